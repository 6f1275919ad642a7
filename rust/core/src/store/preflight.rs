//! The memory and disk that building a store will take, checked as soon as each can be known.

use std::path::Path;

use super::encoding::Encoding;
use super::grid;
use super::spill::Spill;
use crate::base::context::Need;
use crate::base::files;
use crate::budget::{ColumnSet, Outline, is_large_spill, spilled_bytes};
use crate::ids::{BUCKETS, Dictionary, Tally};
use crate::{Context, Error, Result, sys};

/// Assumed before any entry is read: the ids of each side, and the entries of a stream.
const GUESSED_IDS: u64 = 50_000;
const GUESSED_ENTRIES: u64 = 1 << 28;

impl Outline {
    /// Of the store that these users, items and any contexts would make.
    pub fn estimate(entries: u64, tallies: &[Tally], encoding: Encoding) -> Self {
        let (users, items, has_contexts) = (&tallies[0], &tallies[1], tallies.len() > 2);
        let (partitions, user_stripes, item_stripes) =
            grid::shape(entries, users.ids() as usize, items.ids() as usize);
        let largest = |tally: &Tally, stripes| {
            let dealt = grid::deal(&tally.loads, partitions, stripes);
            let load = |buckets: &Vec<usize>| buckets.iter().map(|&bucket| tally.loads[bucket]).sum::<u64>();
            let buckets = dealt.iter().map(Vec::len).max().unwrap_or(0) as u64;
            (
                tally.ids().div_ceil(BUCKETS as u64) * buckets * 9 / 8,
                dealt.iter().map(load).max().unwrap_or(0),
            )
        };
        let (users_largest, items_largest) = (largest(users, user_stripes), largest(items, item_stripes));
        let item_share = items_largest.1 as f64 / entries.max(1) as f64;
        Self {
            compressed: encoding == Encoding::Parquet,
            has_repeats: has_contexts,
            is_symmetric: false,
            has_weights: false,
            has_contexts,
            partitions: partitions as u64,
            blocks: (user_stripes * item_stripes) as u64,
            ids: users.ids() + items.ids(),
            items: items.ids(),
            entries,
            id_bytes: tallies.iter().map(Tally::stored_bytes).sum(),
            stripe_rows: users_largest.0.max(items_largest.0),
            stripe_entries: users_largest.1,
            block_entries: (users_largest.1 as f64 * item_share * 1.25) as u64,
        }
    }
}

pub struct Preflight {
    encoding: Encoding,
    columns: ColumnSet,
    /// What the spill holds before it grows with the budget.
    least_spill: u64,
}

impl Preflight {
    pub fn new(encoding: Encoding, columns: ColumnSet, spill: &Spill) -> Self {
        Self { encoding, columns, least_spill: spill.bytes() }
    }

    /// To build the store, and then to use it as intended.
    fn need(&self, entries: u64, tallies: &[Tally], dictionaries: u64, cx: &Context) -> Need {
        let outline = Outline {
            has_weights: self.columns.weight,
            ..Outline::estimate(entries, tallies, self.encoding)
        };
        outline.to_build(entries, self.columns, dictionaries + self.least_spill, cx.intent)
    }

    fn estimate(&self, entries: u64, tallies: &[Tally], cx: &Context) -> Need {
        self.need(entries, tallies, tallies.iter().map(Dictionary::most_bytes).sum(), cx)
    }

    pub fn check_before_reading(&self, expected: Option<u64>, cx: &Context) -> Result<()> {
        let guess = |entries: u64| {
            let (entries, ids) = (entries.min(1 << 48), entries.min(GUESSED_IDS));
            self.estimate(
                entries,
                &vec![Tally::guess(entries, ids); 2 + usize::from(self.columns.context)],
                cx,
            )
        };
        let need = match expected {
            Some(entries) => guess(entries),
            None => Need { sure: guess(1).sure, safe: guess(GUESSED_ENTRIES).safe },
        };
        let task = match expected {
            Some(..=GUESSED_IDS) => "work on these entries",
            _ => "work on these entries (if they have at most 100,000 distinct ids)",
        };
        cx.require_ahead(need, task)
    }

    /// `ids` are the users, the items and any contexts.
    pub fn check_before_sorting(&self, entries: u64, ids: &[&Dictionary], cx: &Context) -> Result<()> {
        let held = ids.iter().map(|ids| ids.bytes()).sum();
        let tallies: Vec<_> = ids.iter().map(|ids| ids.tally()).collect();
        let mut need = self.need(entries, &tallies, held, cx);
        need.sure += if is_large_spill(entries, self.columns) { cx.spare() / 8 } else { 0 };
        cx.require_ahead(need, "work on these entries")
    }

    /// For ids that outgrew the budget, and have since been counted to the end.
    pub fn refusal(&self, entries: u64, tallies: &[Tally], cx: &Context) -> Error {
        cx.refusal(self.estimate(entries, tallies, cx).safe, "work on this many distinct ids")
    }

    /// The least that a store of so many entries takes, were none repeated.
    pub fn stored_bytes(&self, entries: u64) -> u64 {
        let each = spilled_bytes(self.columns) - 4;
        entries.saturating_mul(if self.encoding == Encoding::Arrow { each } else { each / 3 })
    }

    /// The spill lives until the store is whole, so one disk must hold both.
    pub fn check_space(&self, entries: u64, folder: &Path, cx: &Context) -> Result<()> {
        let (scratch, stored) = (&cx.resources.scratch, self.stored_bytes(entries));
        let beside = if sys::share_a_disk(scratch, folder) { stored } else { 0 };
        files::require_space(
            scratch,
            entries.saturating_mul(spilled_bytes(self.columns)).saturating_add(beside),
        )?;
        files::require_space(folder, stored)
    }
}
