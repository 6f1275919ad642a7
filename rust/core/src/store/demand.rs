//! The memory and disk that building a store will take, checked as soon as each can be known.

use std::path::Path;

use super::{BuildOptions, Encoding, Spill};
use crate::forecast::{BYTES_PER_BLOCK, Need, Outline};
use crate::ids::{Dictionary, Tally};
use crate::{Context, Error, Result, files};

/// Assumed before any entry is read: the ids of each side, and the entries of a stream.
const GUESSED_IDS: u64 = 50_000;
const GUESSED_ENTRIES: u64 = 1 << 28;
/// From about this size on, a spill takes an eighth of whatever memory there is.
const LARGE_SPILL: u64 = 1 << 30;

pub struct Demand {
    encoding: Encoding,
    timed: bool,
    /// What the spill holds before it grows with the budget.
    least_spill: u64,
}

impl Demand {
    pub fn new(options: &BuildOptions, spill: &Spill) -> Self {
        Self { encoding: options.encoding, timed: options.timed, least_spill: spill.bytes() }
    }

    /// To build the store, and then to use it as intended.
    fn need(&self, entries: u64, tallies: &[Tally; 2], dictionaries: u64, cx: &Context) -> Need {
        let outline = Outline::estimate(entries, tallies, self.encoding);
        let sorting = outline.to_sort(1.0, self.timed) + outline.blocks * BYTES_PER_BLOCK;
        let building = dictionaries + self.least_spill + (entries / 32).min(32 << 20) + sorting;
        let Need { sure, safe } = Need::exactly(building).max(outline.to_use(cx.intent));
        // A larger budget is partly spent on larger batches, and on the spill.
        Need { sure, safe: safe + safe / if self.is_large(entries) { 4 } else { 15 } }
    }

    fn is_large(&self, entries: u64) -> bool {
        entries * Spill::entry_bytes(self.timed) >= LARGE_SPILL
    }

    fn estimate(&self, entries: u64, tallies: &[Tally; 2], cx: &Context) -> Need {
        self.need(entries, tallies, tallies.iter().map(Dictionary::most_bytes).sum(), cx)
    }

    pub fn check_before_reading(&self, expected: Option<u64>, cx: &Context) -> Result<()> {
        let guess = |entries: u64| {
            let (entries, ids) = (entries.min(1 << 48), entries.min(GUESSED_IDS));
            self.estimate(entries, &[(); 2].map(|()| Tally::guess(entries, ids)), cx)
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

    pub fn check_before_sorting(&self, entries: u64, sides: [&Dictionary; 2], cx: &Context) -> Result<()> {
        let held = sides.iter().map(|side| side.bytes()).sum();
        let mut need = self.need(entries, &sides.map(Dictionary::tally), held, cx);
        need.sure += if self.is_large(entries) { cx.spare() / 8 } else { 0 };
        cx.require_ahead(need, "work on these entries")
    }

    /// For ids that outgrew the budget, and have since been counted to the end.
    pub fn refusal(&self, entries: u64, tallies: &[Tally; 2], cx: &Context) -> Error {
        cx.refusal(self.estimate(entries, tallies, cx).safe, "work on this many distinct ids")
    }

    /// The least that a store of so many entries takes, were none repeated.
    pub fn stored_bytes(&self, entries: u64) -> u64 {
        let each = Spill::entry_bytes(self.timed) - 4;
        entries.saturating_mul(if self.encoding == Encoding::Arrow { each } else { each / 3 })
    }

    /// The spill lives until the store is whole, so one disk must hold both.
    pub fn check_space(&self, entries: u64, folder: &Path, cx: &Context) -> Result<()> {
        let (scratch, stored) = (&cx.resources.scratch, self.stored_bytes(entries));
        let beside = if files::share_a_disk(scratch, folder) { stored } else { 0 };
        files::require_space(
            scratch,
            entries.saturating_mul(Spill::entry_bytes(self.timed)).saturating_add(beside),
        )?;
        files::require_space(folder, stored)
    }
}
