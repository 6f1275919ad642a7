//! A view: all of a store's entries, or the part of them that a split chose.

mod copy;
mod histories;
mod hold_out;
mod lately;
mod mask;
mod pairs;
mod parts;
mod reader;
mod sample;
mod split;
mod spread;
mod stats;
#[cfg(test)]
mod tests;
mod time_split;
mod timing;
mod weight_sums;

use std::sync::{Arc, OnceLock};

pub use histories::{Event, Histories};
pub(crate) use hold_out::HELD_OUT_SHARE;
pub use hold_out::{HoldOut, held_out_share, is_worth_refit};
pub(crate) use lately::WINDOWS;
pub(crate) use mask::{Mask, MaskWriter};
pub use reader::CHUNK;
pub(crate) use reader::{Chunk, Entries, Reader, relative_weight};
pub(crate) use sample::Sample;
pub use split::{Rule, SplitBy};
pub(crate) use spread::Spread;
pub use stats::Stats;
pub use timing::Timing;
pub(crate) use weight_sums::WeightSums;

use crate::base::random;
use crate::store::{ColumnSet, Extras, ExtrasRef, Store, Triplet};
use crate::{Context, Result};

/// Entries to train on, split or evaluate. Copies share the store.
#[derive(Clone)]
pub struct View {
    /// Where they lie.
    pub store: Arc<Store>,
    pub(crate) entries: Entries,
    /// If the entries are a copy, merged or mirrored, the view that they were copied from.
    original: Option<Arc<Self>>,
    length: u64,
    stats: Arc<OnceLock<Stats>>,
    /// That of the store, which all its views share.
    timing: Arc<OnceLock<Timing>>,
}

/// Entries column by column, with rows of the store's axes for ids.
#[derive(Default)]
pub struct Listing {
    /// Rows of the store's users.
    pub users: Vec<u32>,
    /// Rows of its items.
    pub items: Vec<u32>,
    /// One for each entry.
    pub values: Vec<f32>,
    /// Those that were asked for.
    pub extras: Extras,
}

impl Listing {
    /// Adds an entry of the block whose stripes begin at these rows.
    #[inline]
    fn push(&mut self, [first_user, first_item]: [usize; 2], triplet: Triplet, extras: ExtrasRef, at: usize) {
        self.users.push(first_user as u32 + triplet.user);
        self.items.push(first_item as u32 + triplet.item);
        self.values.push(triplet.value);
        self.extras.push(extras, at);
    }
}

impl View {
    /// Every entry of a store.
    pub fn whole(store: Store) -> Self {
        let entries = Entries { blocks: store.blocks.clone(), mask: None };
        Self {
            store: Arc::new(store),
            original: None,
            length: entries.total(),
            entries,
            stats: Arc::default(),
            timing: Arc::default(),
        }
    }

    fn with_mask(&self, mask: Mask) -> Self {
        let entries = Entries { blocks: self.entries.blocks.clone(), mask: Some(Arc::new(mask)) };
        Self { length: entries.total(), entries, stats: Arc::default(), ..self.clone() }
    }

    /// The number of entries.
    pub fn len(&self) -> u64 {
        self.length
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// Whether it has all of its store's entries.
    pub fn is_whole(&self) -> bool {
        self.entries.mask.is_none() && self.original.as_ref().is_none_or(|view| view.is_whole())
    }

    /// Equal for views of the same entries.
    pub fn fingerprint(&self) -> u64 {
        let source = self.original.as_ref().map_or(self.store.fingerprint, |view| view.fingerprint());
        random::mix(source) ^ self.entries.mask.as_ref().map_or(0, |mask| mask.fingerprint)
    }

    /// Scans the entries on first use.
    pub fn stats(&self, cx: &Context) -> Result<&Stats> {
        if let Some(stats) = self.stats.get() {
            return Ok(stats);
        }
        let stats = Stats::scan(&self.entries, &self.store.users, &self.store.items, cx)?;
        Ok(self.stats.get_or_init(|| stats))
    }

    /// The user, the item and the value of an entry that is neither 0 nor 1, if there is one.
    pub fn find_non_binary(&self, cx: &Context) -> Result<Option<(String, String, f32)>> {
        let Store { users, items, .. } = &*self.store;
        let mut found = None;
        for stripe in 0..users.stripes() {
            self.entries.scan_stripe(stripe, |item_stripe, chunk| {
                let stray = chunk.iter().find(|&(.., value)| value != 0.0 && value != 1.0);
                if let Some((user, item, value)) = stray.filter(|_| found.is_none()) {
                    let (user, item) =
                        (users.rows(stripe).start + user, items.rows(item_stripe).start + item);
                    found = Some((users.ids.get(user).to_string(), items.ids.get(item).to_string(), value));
                }
                cx.check()
            })?;
            if found.is_some() {
                break;
            }
        }
        Ok(found)
    }

    /// Calls `visit` with the entries of a user stripe, up to `most` of them at a time.
    pub(crate) fn for_each_batch(
        &self,
        stripe: usize,
        columns: ColumnSet,
        most: usize,
        mut visit: impl FnMut(&Listing) -> Result<()>,
    ) -> Result<()> {
        let (grid, mut batch, mut visited) = (self.store.grid(), Listing::default(), Ok(()));
        for item_stripe in 0..grid.items.len() {
            let firsts = [self.store.users.rows(stripe).start, self.store.items.rows(item_stripe).start];
            self.entries.for_each_in(grid.block(stripe, item_stripe), columns, |triplet, extras, at| {
                if visited.is_ok() {
                    batch.push(firsts, triplet, extras, at);
                }
                if batch.values.len() == most {
                    visited = visit(&std::mem::take(&mut batch));
                }
            })?;
            std::mem::replace(&mut visited, Ok(()))?;
        }
        if batch.values.is_empty() { Ok(()) } else { visit(&batch) }
    }

    /// The entries of some user stripes, in memory.
    pub fn list(&self, stripes: std::ops::Range<usize>, columns: ColumnSet, cx: &Context) -> Result<Listing> {
        let (grid, mut listing) = (self.store.grid(), Listing::default());
        for block in grid.block(stripes.start, 0)..grid.block(stripes.end.min(grid.users.len()), 0) {
            cx.check()?;
            let (user_stripe, item_stripe) = grid.stripes_of(block);
            let firsts = [self.store.users.rows(user_stripe).start, self.store.items.rows(item_stripe).start];
            self.entries.for_each_in(block, columns, |triplet, extras, at| {
                listing.push(firsts, triplet, extras, at)
            })?;
        }
        Ok(listing)
    }
}
