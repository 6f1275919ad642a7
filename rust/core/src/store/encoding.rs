//! The interface behind which a user stripe's file is Arrow IPC or Parquet.

use std::fs::File;
use std::io;
use std::sync::OnceLock;

use bytes::Bytes;
use parquet::file::metadata::ParquetMetaData;
use serde::{Deserialize, Serialize};

use super::block::Block;
use super::stripe_file::{Shape, StripeWriter};
use super::{ipc, parquet_file};
use crate::base::files::{AlignedWriter, Digesting};
use crate::budget::ColumnSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Encoding {
    Arrow,
    Parquet,
}

impl Encoding {
    pub fn file_name(self, user_stripe: usize) -> String {
        let suffix = if self == Self::Arrow { "arrow" } else { "parquet" };
        format!("entries-{user_stripe:03}.{suffix}")
    }

    pub fn writer(self, file: File, shape: Shape) -> io::Result<Box<dyn StripeWriter>> {
        let sink = Digesting::new(AlignedWriter::new(file, 1 << 17));
        Ok(match self {
            Self::Arrow => Box::new(ipc::Writer::new(sink, shape)?),
            Self::Parquet => Box::new(parquet_file::Writer::new(sink, shape)?),
        })
    }
}

/// Decodes blocks of one file from its mapped bytes.
pub struct Decoder {
    encoding: Encoding,
    shape: Shape,
    footer: OnceLock<ParquetMetaData>,
}

impl Decoder {
    pub fn new(encoding: Encoding, shape: Shape) -> Self {
        Self { encoding, shape, footer: OnceLock::new() }
    }

    /// `bytes` are the block's for Arrow, and the whole file's for Parquet.
    pub fn decode(&self, bytes: Bytes, item_stripe: usize, wanted: ColumnSet) -> io::Result<Block> {
        let columns = wanted.intersection(self.shape.columns);
        match self.encoding {
            Encoding::Arrow => ipc::decode(bytes, self.shape, columns),
            Encoding::Parquet => parquet_file::decode(bytes, &self.footer, item_stripe, self.shape, columns),
        }
    }
}
