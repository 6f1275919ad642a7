//! What a user stripe's file is in any encoding: its columns, its blocks and its writer.

use std::io;

use serde::{Deserialize, Serialize};

use super::arrange::Arranged;
use super::block::Locals;
use super::grid::Grid;
use crate::base::files::{AlignedWriter, Digesting};
use crate::budget::ColumnSet;

/// Which columns a file has, and how wide they are.
#[derive(Clone, Copy)]
pub struct Shape {
    pub wide_users: bool,
    pub wide_items: bool,
    pub columns: ColumnSet,
}

impl Shape {
    pub fn new(grid: &Grid, columns: ColumnSet) -> Self {
        Self {
            wide_users: Locals::need_width(&grid.users),
            wide_items: Locals::need_width(&grid.items),
            columns,
        }
    }

    /// The weights follow the values, and the contexts follow those.
    pub fn context_column(self) -> usize {
        3 + usize::from(self.columns.weight)
    }

    /// The times come last.
    pub fn time_column(self) -> usize {
        self.context_column() + usize::from(self.columns.context)
    }
}

/// Where a block lies in its file.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlockRecord {
    pub entries: u32,
    pub start: u64,
    pub end: u64,
    /// Of the block's bytes in an Arrow file; a Parquet file is summed as a whole.
    pub crc: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FileRecord {
    pub bytes: u64,
    /// Of a whole Parquet file.
    pub crc: u32,
    /// One for each item stripe.
    pub blocks: Vec<BlockRecord>,
}

pub type Sink = Digesting<AlignedWriter>;

pub trait StripeWriter {
    fn write(&mut self, block: Arranged) -> io::Result<BlockRecord>;
    /// The file's length and checksum.
    fn finish(self: Box<Self>) -> io::Result<(u64, u32)>;
}
