//! Arrow IPC files: a record batch for each block, read in place. Also the files of ids.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Int64Type, UInt16Type, UInt32Type};
use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch, UInt16Array, UInt32Array};
use arrow_buffer::Buffer;
use arrow_ipc::reader::{FileDecoder, FileReader};
use arrow_ipc::writer::FileWriter;
use arrow_ipc::{Block as Location, MetadataVersion};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use bytes::Bytes;

use super::arrange::Arranged;
use super::block::{Block, Locals};
use super::stripe_file::{BlockRecord, Shape, Sink, StripeWriter};
use crate::base::files::{Digest, Digesting};
use crate::budget::ColumnSet;
use crate::ids::Ids;

fn to_io(error: ArrowError) -> io::Error {
    if let ArrowError::IoError(_, error) = error { error } else { io::Error::other(error) }
}

fn schema(shape: Shape) -> SchemaRef {
    let rows = |name, wide| Field::new(name, if wide { DataType::UInt32 } else { DataType::UInt16 }, false);
    let mut fields = vec![
        rows("user", shape.wide_users),
        rows("item", shape.wide_items),
        Field::new("value", DataType::Float32, false),
    ];
    fields.extend(shape.columns.weight.then(|| Field::new("weight", DataType::Float32, false)));
    fields.extend(shape.columns.context.then(|| Field::new("context", DataType::UInt32, false)));
    fields.extend(shape.columns.time.then(|| Field::new("time", DataType::Int64, false)));
    Arc::new(Schema::new(fields))
}

pub struct Writer {
    file: FileWriter<Sink>,
    shape: Shape,
}

impl Writer {
    pub fn new(sink: Sink, shape: Shape) -> io::Result<Self> {
        Ok(Self { file: FileWriter::try_new(sink, &schema(shape)).map_err(to_io)?, shape })
    }
}

impl StripeWriter for Writer {
    fn write(&mut self, block: Arranged) -> io::Result<BlockRecord> {
        let rows = |rows: Vec<u32>, wide| -> ArrayRef {
            if wide {
                Arc::new(UInt32Array::from(rows))
            } else {
                Arc::new(UInt16Array::from_iter_values(rows.iter().map(|&row| row as u16)))
            }
        };
        let entries = block.values.len() as u32;
        let mut columns =
            vec![rows(block.users, self.shape.wide_users), rows(block.items, self.shape.wide_items)];
        columns.push(Arc::new(Float32Array::from(block.values)));
        if self.shape.columns.weight {
            columns.push(Arc::new(Float32Array::from(block.extras.weights)));
        }
        if self.shape.columns.context {
            columns.push(Arc::new(UInt32Array::from(block.extras.contexts)));
        }
        if self.shape.columns.time {
            columns.push(Arc::new(Int64Array::from(block.extras.times)));
        }
        let batch = RecordBatch::try_new(self.file.schema().clone(), columns).map_err(to_io)?;
        let start = self.file.get_mut().digest().bytes;
        self.file.write(&batch).map_err(to_io)?;
        let Digest { bytes: end, crc } = self.file.get_mut().digest();
        Ok(BlockRecord { entries, start, end, crc })
    }

    fn finish(self: Box<Self>) -> io::Result<(u64, u32)> {
        let mut sink = self.file.into_inner().map_err(to_io)?;
        sink.flush()?;
        Ok((sink.position(), 0))
    }
}

/// Decodes one record batch: a marker, the metadata's length, the metadata and the body.
pub fn decode(bytes: Bytes, shape: Shape, columns: ColumnSet) -> io::Result<Block> {
    let metadata = bytes.get(4..8).map(|length| bytemuck::pod_read_unaligned::<u32>(length) as usize + 8);
    let metadata = metadata.filter(|&length| length <= bytes.len()).ok_or(io::ErrorKind::UnexpectedEof)?;
    let location = Location::new(0, metadata as i32, (bytes.len() - metadata) as i64);
    // Without this, arrow would silently copy a misaligned buffer.
    let decoder = FileDecoder::new(schema(shape), MetadataVersion::V5).with_require_alignment(true);
    let batch = decoder.read_record_batch(&location, &Buffer::from(bytes)).map_err(to_io)?;
    let batch = batch.ok_or(io::ErrorKind::InvalidData)?;
    let rows = |column: &ArrayRef| match column.as_primitive_opt::<UInt16Type>() {
        Some(rows) => Locals::Narrow(rows.values().clone()),
        None => Locals::Wide(column.as_primitive::<UInt32Type>().values().clone()),
    };
    Ok(Block {
        users: rows(batch.column(0)),
        items: rows(batch.column(1)),
        values: batch.column(2).as_primitive::<Float32Type>().values().clone(),
        weights: if columns.weight {
            batch.column(3).as_primitive::<Float32Type>().values().clone()
        } else {
            Vec::new().into()
        },
        contexts: if columns.context {
            batch.column(shape.context_column()).as_primitive::<UInt32Type>().values().clone()
        } else {
            Vec::new().into()
        },
        times: if columns.time {
            batch.column(shape.time_column()).as_primitive::<Int64Type>().values().clone()
        } else {
            Vec::new().into()
        },
    })
}

pub fn write_ids(file: File, ids: &Ids) -> io::Result<Digest> {
    let batch = RecordBatch::try_from_iter([("id", ids.to_array())]).map_err(to_io)?;
    let mut writer =
        FileWriter::try_new(Digesting::new(BufWriter::new(file)), &batch.schema()).map_err(to_io)?;
    writer.write(&batch).map_err(to_io)?;
    let mut sink = writer.into_inner().map_err(to_io)?;
    sink.flush()?;
    Ok(sink.digest())
}

pub fn read_ids(file: File) -> io::Result<Ids> {
    let batch = FileReader::try_new(file, None).map_err(to_io)?.next().transpose().map_err(to_io)?;
    let ids = batch.and_then(|batch| Ids::from_array(batch.columns().first()?));
    ids.ok_or_else(|| io::Error::other("it holds no column of ids"))
}
