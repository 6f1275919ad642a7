//! Writing a grid of blocks into a folder, a file for each user stripe.

use std::fs::File;
use std::path::Path;

use super::arrange::Arranged;
use super::encoding::Encoding;
use super::grid::Grid;
use super::layout::Layout;
use super::stripe_file::{FileRecord, Shape};
use crate::Result;
use crate::base::error::At;
use crate::budget::ColumnSet;

pub struct GridWriter<'a> {
    pub folder: &'a Path,
    pub grid: Grid,
    pub encoding: Encoding,
    pub columns: ColumnSet,
}

pub struct WrittenStripe {
    record: FileRecord,
    repeats: u64,
    context_rows: u32,
    /// Pairs whose last entry was kept, though a later time had another value.
    pub older_kept: u64,
}

impl GridWriter<'_> {
    /// Asks `block_of` for the block of each item stripe in turn.
    pub fn write_stripe(
        &self,
        user_stripe: usize,
        mut block_of: impl FnMut(usize) -> Result<Arranged>,
    ) -> Result<WrittenStripe> {
        let path = self.folder.join(self.encoding.file_name(user_stripe));
        let shape = Shape::new(&self.grid, self.columns);
        let mut writer =
            File::create(&path).and_then(|file| self.encoding.writer(file, shape)).at("write", &path)?;
        let mut blocks = Vec::with_capacity(self.grid.items.len());
        let (mut repeats, mut older_kept, mut context_rows) = (0, 0, 0);
        for item_stripe in 0..self.grid.items.len() {
            let block = block_of(item_stripe)?;
            repeats += block.repeats;
            older_kept += block.older_kept;
            context_rows =
                block.extras.contexts.iter().fold(context_rows, |rows, &context| rows.max(context + 1));
            blocks.push(writer.write(block).at("write", &path)?);
        }
        let (bytes, crc) = writer.finish().at("write", &path)?;
        Ok(WrittenStripe { record: FileRecord { bytes, crc, blocks }, repeats, context_rows, older_kept })
    }

    /// Takes every user stripe, in order.
    pub fn finish(self, stripes: Vec<WrittenStripe>) -> Layout {
        let Self { grid, encoding, columns, .. } = self;
        let repeats = stripes.iter().map(|stripe| stripe.repeats).sum();
        let context_rows = stripes.iter().map(|stripe| stripe.context_rows).max().unwrap_or(0);
        let files = stripes.into_iter().map(|stripe| stripe.record).collect();
        Layout { encoding, grid, columns, files, repeats, symmetric: false, context_rows }
    }
}
