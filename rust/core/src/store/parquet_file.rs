//! Parquet files: a row group for each block. Bit-packing and dictionaries make them smaller;
//! a general compressor would gain little on interleaved entries and slow every pass.

use std::io::{self, Write};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{DataType, FloatType, Int32Type, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;

use super::arrange::Arranged;
use super::block::{Block, Locals};
use super::stripe_file::{BlockRecord, Shape, Sink, StripeWriter};
use crate::budget::ColumnSet;

fn to_io(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(cause) => cause.downcast().map_or_else(io::Error::other, |cause| *cause),
        other => io::Error::other(other),
    }
}

pub struct Writer {
    file: SerializedFileWriter<Sink>,
    columns: ColumnSet,
}

impl Writer {
    pub fn new(sink: Sink, shape: Shape) -> io::Result<Self> {
        let weight = if shape.columns.weight { "required float weight;" } else { "" };
        let context = if shape.columns.context { "required int32 context;" } else { "" };
        let time = if shape.columns.time { "required int64 time;" } else { "" };
        let schema = format!(
            "message entries {{ required int32 user; required int32 item; required float value; {weight}{context}{time} }}"
        );
        let mut properties = WriterProperties::builder()
            // The default names the library's version, which would change a store's identity.
            .set_created_by("gmpl".into())
            .set_statistics_enabled(EnabledStatistics::None)
            .set_offset_index_disabled(true)
            .set_dictionary_enabled(false)
            .set_column_dictionary_enabled("value".into(), true)
            .set_column_dictionary_enabled("weight".into(), true)
            .set_dictionary_page_size_limit(1 << 14);
        for column in ["user", "item", "context", "time"] {
            properties = properties.set_column_encoding(column.into(), Encoding::DELTA_BINARY_PACKED);
        }
        let schema = Arc::new(parse_message_type(&schema).map_err(to_io)?);
        let file = SerializedFileWriter::new(sink, schema, Arc::new(properties.build())).map_err(to_io)?;
        Ok(Self { file, columns: shape.columns })
    }
}

fn write_column<T: DataType>(group: &mut SerializedRowGroupWriter<Sink>, values: &[T::T]) -> io::Result<()> {
    let mut column = group.next_column().map_err(to_io)?.ok_or(io::ErrorKind::InvalidInput)?;
    column.typed::<T>().write_batch(values, None, None).map_err(to_io)?;
    column.close().map_err(to_io)
}

impl StripeWriter for Writer {
    fn write(&mut self, block: Arranged) -> io::Result<BlockRecord> {
        let start = self.file.bytes_written() as u64;
        let mut group = self.file.next_row_group().map_err(to_io)?;
        write_column::<Int32Type>(&mut group, bytemuck::cast_slice(&block.users))?;
        write_column::<Int32Type>(&mut group, bytemuck::cast_slice(&block.items))?;
        write_column::<FloatType>(&mut group, &block.values)?;
        if self.columns.weight {
            write_column::<FloatType>(&mut group, &block.extras.weights)?;
        }
        if self.columns.context {
            write_column::<Int32Type>(&mut group, bytemuck::cast_slice(&block.extras.contexts))?;
        }
        if self.columns.time {
            write_column::<Int64Type>(&mut group, &block.extras.times)?;
        }
        group.close().map_err(to_io)?;
        Ok(BlockRecord {
            entries: block.values.len() as u32,
            start,
            end: self.file.bytes_written() as u64,
            crc: 0,
        })
    }

    fn finish(mut self: Box<Self>) -> io::Result<(u64, u32)> {
        self.file.finish().map_err(to_io)?;
        let sink = self.file.inner_mut();
        sink.flush()?;
        Ok((sink.position(), sink.take_crc()))
    }
}

fn read_column<T: DataType>(
    file: &Arc<Bytes>,
    group: &RowGroupMetaData,
    column: usize,
) -> io::Result<Vec<T::T>> {
    let chunk = group.columns().get(column).filter(|chunk| chunk.column_type() == T::get_physical_type());
    let chunk = chunk.ok_or(io::ErrorKind::InvalidData)?;
    let rows = u32::try_from(group.num_rows()).map_err(io::Error::other)? as usize;
    let pages = SerializedPageReader::new(file.clone(), chunk, rows, None).map_err(to_io)?;
    let mut values = Vec::with_capacity(rows.min(1 << 24));
    let mut reader = ColumnReaderImpl::<T>::new(chunk.column_descr_ptr(), Box::new(pages));
    reader.read_records(rows, None, None, &mut values).map_err(to_io)?;
    Ok(values)
}

pub fn decode(
    file: Bytes,
    footer: &OnceLock<ParquetMetaData>,
    group: usize,
    shape: Shape,
    columns: ColumnSet,
) -> io::Result<Block> {
    let footer = match footer.get() {
        Some(footer) => footer,
        None => {
            let parsed = ParquetMetaDataReader::new().parse_and_finish(&file).map_err(to_io)?;
            footer.get_or_init(|| parsed)
        }
    };
    let group = footer.row_groups().get(group).ok_or(io::ErrorKind::InvalidData)?;
    let file = Arc::new(file);
    let rows = |column| -> io::Result<Vec<u32>> {
        Ok(read_column::<Int32Type>(&file, group, column)?.into_iter().map(|row| row as u32).collect())
    };
    Ok(Block {
        users: Locals::Wide(rows(0)?.into()),
        items: Locals::Wide(rows(1)?.into()),
        values: read_column::<FloatType>(&file, group, 2)?.into(),
        weights: if columns.weight { read_column::<FloatType>(&file, group, 3)? } else { Vec::new() }.into(),
        contexts: if columns.context { rows(shape.context_column())? } else { Vec::new() }.into(),
        times: if columns.time {
            read_column::<Int64Type>(&file, group, shape.time_column())?
        } else {
            Vec::new()
        }
        .into(),
    })
}
