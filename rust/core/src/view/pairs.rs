//! The distinct pairs among some entries. All entries of a pair lie in one block.

use std::sync::Arc;

use hashbrown::HashTable;

use super::View;
use super::copy::BlockCopy;
use super::mask::MaskWriter;
use super::reader::Entries;
use crate::base::random;
use crate::store::{ColumnSet, Duplicates, ExtrasRef, Triplet};
use crate::{Context, Result};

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
        let columns = self.columns().intersection(ColumnSet::WEIGHT);
        let copy = BlockCopy {
            stage: "counting repeats",
            task: "count these entries' repeats",
            entries: self.total().saturating_sub(self.blocks.layout.repeats),
            worker_bytes: self.blocks.outline.merging_bytes(),
            columns,
            duplicates: Duplicates::Sum,
            symmetric: self.is_symmetric(),
        };
        copy.write_all(self, cx)
    }

    /// A temporary copy of symmetric entries, with each pair in both directions.
    fn mirrored(&self, cx: &Context) -> Result<Self> {
        let (grid, columns) = (self.grid(), self.columns());
        let copy = BlockCopy {
            stage: "mirroring",
            task: "mirror these entries",
            entries: 2 * self.total(),
            worker_bytes: self.blocks.outline.merging_bytes(),
            columns,
            duplicates: Duplicates::Keep,
            symmetric: false,
        };
        copy.write(self, cx, |[user_stripe, item_stripe], list| {
            self.for_each_in(grid.block(user_stripe, item_stripe), columns, |triplet, extras, at| {
                list.triplets.push(triplet);
                list.extras.push(extras, at);
            })?;
            self.for_each_in(grid.block(item_stripe, user_stripe), columns, |triplet, extras, at| {
                if (user_stripe, triplet.user) != (item_stripe, triplet.item) {
                    list.triplets.push(Triplet { user: triplet.item, item: triplet.user, ..triplet });
                    list.extras.push(extras, at);
                }
            })
        })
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
        Ok(self.copied_as(self.entries.merged(cx)?))
    }

    /// Symmetric entries with each pair in both directions, as a temporary copy. Others as they are.
    pub fn both_ways(&self, cx: &Context) -> Result<Self> {
        if !self.entries.is_symmetric() || self.is_empty() {
            return Ok(self.clone());
        }
        Ok(self.copied_as(self.entries.mirrored(cx)?))
    }

    fn copied_as(&self, entries: Entries) -> Self {
        let original = Some(Arc::new(self.clone()));
        Self { length: entries.total(), entries, original, stats: Arc::default(), ..self.clone() }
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
