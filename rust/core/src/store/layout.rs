//! Where a folder's blocks lie, and what columns they have.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::encoding::Encoding;
use super::grid::Grid;
use super::stripe_file::{BlockRecord, FileRecord};
use crate::base::Side;
use crate::budget::{ColumnSet, Outline};
use crate::{Error, Result};

/// All that is needed to find a folder's blocks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layout {
    pub encoding: Encoding,
    pub grid: Grid,
    #[serde(flatten)]
    pub columns: ColumnSet,
    pub files: Vec<FileRecord>,
    /// Entries that repeat the pair of another, in whatever context. A store without any keeps the
    /// text, and so the fingerprint, that version 1 gave it.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub repeats: u64,
    /// Whether both sides have the same ids, and each entry stands for its pair in both directions.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub symmetric: bool,
    /// One more than the largest of the entries' contexts, or zero if they have none.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub context_rows: u32,
}

fn is_zero(count: &(impl Copy + Into<u64>)) -> bool {
    (*count).into() == 0
}

impl Layout {
    /// `folder` is only for messages.
    pub fn check(&self, folder: &Path) -> Result<()> {
        self.is_sound()
            .then_some(())
            .ok_or_else(|| Error::damaged(folder, "store", "its manifest contradicts itself"))
    }

    fn is_sound(&self) -> bool {
        // Distinct pairs cannot be packed into less than a bit each, nor repeats into much less.
        let most_in_a_byte = if self.repeats == 0 { 8 } else { 256 };
        let sound = |file: &FileRecord| {
            let fits = |block: &BlockRecord| {
                block.start <= block.end
                    && block.end <= file.bytes
                    && u64::from(block.entries) / most_in_a_byte <= block.end - block.start
            };
            file.blocks.len() == self.grid.items.len() && file.blocks.iter().all(fits)
        };
        self.repeats < self.entries()
            && self.grid.is_sound()
            && (!self.symmetric || self.grid.users == self.grid.items)
            && self.files.len() == self.grid.users.len()
            && self.files.iter().all(sound)
    }

    pub fn record(&self, block: usize) -> BlockRecord {
        let (user_stripe, item_stripe) = self.grid.stripes_of(block);
        self.files[user_stripe].blocks[item_stripe]
    }

    pub fn counts(&self) -> impl Iterator<Item = u32> {
        self.files.iter().flat_map(|file| &file.blocks).map(|block| block.entries)
    }

    pub fn entries(&self) -> u64 {
        self.counts().map(u64::from).sum()
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.bytes).sum()
    }
}

impl Outline {
    pub fn of(layout: &Layout, id_bytes: u64) -> Self {
        let rows = || layout.grid.users.iter().chain(&layout.grid.items).map(|&rows| u64::from(rows));
        let stripes = layout
            .files
            .iter()
            .map(|file| file.blocks.iter().map(|block| u64::from(block.entries)).sum::<u64>());
        // Such entries are worked on as a copy with both directions.
        let directions = 1 + u64::from(layout.symmetric);
        Self {
            is_symmetric: layout.symmetric,
            compressed: layout.encoding == Encoding::Parquet,
            has_repeats: layout.repeats > 0,
            has_weights: layout.columns.weight,
            has_contexts: layout.columns.context,
            partitions: layout.grid.partitions as u64,
            blocks: layout.grid.blocks() as u64,
            ids: rows().sum(),
            id_bytes,
            items: layout.grid.ids(Side::Items),
            entries: layout.counts().map(u64::from).sum(),
            stripe_rows: rows().max().unwrap_or(0),
            stripe_entries: directions * stripes.max().unwrap_or(0),
            block_entries: directions * u64::from(layout.counts().max().unwrap_or(0)),
        }
    }
}
