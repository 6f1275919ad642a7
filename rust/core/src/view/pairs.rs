//! The distinct pairs among some entries. All entries of a pair lie in one block.

use std::sync::Arc;

use hashbrown::HashTable;

use super::View;
use super::mask::MaskWriter;
use super::reader::Entries;
use crate::base::{Scratch, files, random};
use crate::store::{
    Arranger, Blocks, ColumnSet, Duplicates, Encoding, EntryList, ExtrasRef, GridWriter, Triplet,
};
use crate::{Context, Error, Result};

/// A pair's rows within a block, and a time or zero.
type Key = (u32, u32, i64);

/// The distinct keys of one block's entries.
#[derive(Default)]
struct Keys(HashTable<Key>);

impl Keys {
    fn key(triplet: Triplet, extras: ExtrasRef, at: usize) -> Key {
        (triplet.user, triplet.item, extras.times.get(at).copied().unwrap_or(0))
    }

    fn hash(&(user, item, time): &Key) -> u64 {
        random::mix((u64::from(user) << 32 | u64::from(item)) ^ random::mix(time as u64))
    }

    fn fill(&mut self, entries: &Entries, block: usize, columns: ColumnSet, cx: &Context) -> Result<()> {
        cx.check()?;
        self.0.clear();
        entries.for_each_in(block, columns, |triplet, extras, at| {
            let key = Self::key(triplet, extras, at);
            self.0.entry(Self::hash(&key), |&known| known == key, Self::hash).or_insert(key);
        })
    }

    fn has(&self, key: Key) -> bool {
        self.0.find(Self::hash(&key), |&known| known == key).is_some()
    }
}

impl Entries {
    /// A temporary copy with one entry for each pair, with the sum of its values, its largest weight and no time.
    /// There must be an entry.
    pub fn merged(&self, cx: &Context) -> Result<Self> {
        let (grid, outline) = (self.grid(), self.blocks.outline);
        let workers = cx.workers_within(
            outline.footer_bytes(),
            outline.merging_bytes(),
            "count these entries' repeats",
        )?;
        let scratch = Scratch::new(&cx.resources.scratch)?;
        let (encoding, columns) = (Encoding::Arrow, self.columns().intersection(ColumnSet::WEIGHT));
        let pairs = self.total().saturating_sub(self.blocks.layout.repeats);
        files::require_space(scratch.path(), pairs * (8 + columns.bytes()))?;
        let writer = GridWriter { folder: scratch.path(), grid: grid.clone(), encoding, columns };
        cx.begin("counting repeats", grid.users.len());
        let stripes =
            cx.map(workers, grid.users.len(), |(list, arranger): &mut (EntryList, Arranger), stripe| {
                let written = writer.write_stripe(stripe, |item_stripe| {
                    cx.check()?;
                    list.clear();
                    self.for_each_in(grid.block(stripe, item_stripe), columns, |triplet, extras, at| {
                        list.triplets.push(triplet);
                        list.extras.push(extras, at);
                    })?;
                    arranger
                        .arrange(list, [grid.users[stripe], grid.items[item_stripe]], Duplicates::Sum)
                        .map_err(|_| {
                            Error::damaged(&self.blocks.folder, "store", "its repeats cannot be summed")
                        })
                });
                cx.status().done += 1;
                written
            })?;
        let layout = writer.finish(stripes);
        Ok(Self { blocks: Arc::new(Blocks::temporary(scratch, layout)?), mask: None })
    }

    /// Those of these entries whose pair `other` does not have. Both have the same stripes.
    pub fn without_pairs_of(&self, other: &Self, cx: &Context) -> Result<Self> {
        let (mut keys, mut writer) = (Keys::default(), MaskWriter::new(cx));
        for block in 0..self.grid().blocks() {
            keys.fill(other, block, ColumnSet::NONE, cx)?;
            let mut words = self.words(block)?;
            self.for_each_in(block, ColumnSet::NONE, |triplet, extras, at| {
                if keys.has(Keys::key(triplet, extras, at)) {
                    words[at / 64] &= !(1 << (at % 64));
                }
            })?;
            writer.push(&words)?;
        }
        Ok(Self { blocks: self.blocks.clone(), mask: Some(Arc::new(writer.finish())) })
    }

    /// How many of these entries match one of `other` in their pair and in `columns`, which both have.
    pub fn count_matching(&self, other: &Self, columns: ColumnSet, cx: &Context) -> Result<u64> {
        let (mut keys, mut matching) = (Keys::default(), 0);
        for block in 0..self.grid().blocks() {
            keys.fill(other, block, columns, cx)?;
            self.for_each_in(block, columns, |triplet, extras, at| {
                matching += u64::from(keys.has(Keys::key(triplet, extras, at)));
            })?;
        }
        Ok(matching)
    }
}

impl View {
    /// One entry for each pair, with the sum of its values. Unless the store has no repeats, that is
    /// a temporary copy with no times.
    pub fn merged(&self, cx: &Context) -> Result<Self> {
        if !self.entries.has_repeats() || self.is_empty() {
            return Ok(self.clone());
        }
        let (entries, unmerged) = (self.entries.merged(cx)?, Some(Arc::new(self.clone())));
        Ok(Self {
            store: self.store.clone(),
            length: entries.total(),
            entries,
            unmerged,
            stats: Arc::default(),
        })
    }

    /// The number of distinct pairs.
    pub fn count_pairs(&self, cx: &Context) -> Result<u64> {
        if !self.entries.has_repeats() || self.entries.mask.is_none() {
            return Ok(self.len() - self.entries.blocks.layout.repeats);
        }
        cx.require(self.entries.blocks.outline.merging_bytes(), "count these entries' repeats")?;
        let mut keys = Keys::default();
        let of_block =
            |block| keys.fill(&self.entries, block, ColumnSet::NONE, cx).map(|()| keys.0.len() as u64);
        (0..self.store.grid().blocks()).map(of_block).sum()
    }
}
