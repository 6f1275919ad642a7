//! One stripe's entries, grouped by user or by item.

use crate::base::Side;
use crate::budget::grouped_bytes;
use crate::view::{Chunk, View};
use crate::{Context, Result};

/// Rows whose outer products are summed at once.
pub const BATCH: usize = 128;

/// An entry's row on the store's other axis, and its value.
pub type Entry = (u32, f32);

#[derive(Default)]
pub struct Grouped {
    /// One more than the stripe has rows.
    starts: Vec<usize>,
    entries: Vec<Entry>,
    /// One for each entry, or none.
    weights: Vec<f32>,
}

impl Grouped {
    /// Takes the entries of the rows that are `wanted`, counted from the start of the stripe.
    pub fn read(view: &View, side: Side, stripe: usize, wanted: &[bool], cx: &Context) -> Result<Self> {
        let mut counts = vec![0; wanted.len()];
        scan(view, side, stripe, cx, |row, _, _| counts[row] += u32::from(wanted[row]))?;
        let total = counts.iter().copied().map(u64::from).sum();
        let has_weights = view.entries.columns().weight;
        cx.require(
            grouped_bytes(total, has_weights) + view.entries.blocks.block_bytes(),
            "group these entries",
        )?;
        let mut grouped = Self::default();
        grouped.make_room(&counts, has_weights);
        scan(view, side, stripe, cx, |row, entry, weight| {
            if wanted[row] {
                grouped.push(row, entry, weight);
            }
        })?;
        Ok(grouped)
    }

    /// Empties it. Each row must then be given exactly its count of entries.
    pub(super) fn make_room(&mut self, counts: &[u32], has_weights: bool) {
        // While it fills, a row's end is where its next entry goes.
        let mut total = 0;
        self.starts.clear();
        self.starts.push(0);
        for &count in counts {
            self.starts.push(total);
            total += count as usize;
        }
        if total > self.entries.len() {
            self.entries = Vec::new();
            self.entries = vec![(0, 0.0); total];
        }
        if has_weights && total > self.weights.len() {
            self.weights = Vec::new();
            self.weights = vec![0.0; total];
        }
    }

    #[inline]
    pub(super) fn push(&mut self, row: usize, entry: Entry, weight: f32) {
        let end = &mut self.starts[row + 1];
        self.entries[*end] = entry;
        if let Some(cell) = self.weights.get_mut(*end) {
            *cell = weight;
        }
        *end += 1;
    }

    /// A row's entries and those of all later rows.
    pub(super) fn from(&self, row: usize) -> &[Entry] {
        &self.entries[self.starts[row]..self.starts[self.starts.len() - 1]]
    }

    /// Those of [`Self::from`], or none.
    pub(super) fn weights_from(&self, row: usize) -> &[f32] {
        self.weights.get(self.starts[row]..self.starts[self.starts.len() - 1]).unwrap_or_default()
    }

    /// The most that reading a stripe of either side takes.
    pub fn most_bytes(view: &View) -> u64 {
        let of_side = |side| {
            let count =
                |stripe| blocks(view, side, stripe).map(|block| u64::from(view.entries.count(block))).sum();
            (0..view.store.axis(side).stripes()).map(count).max().unwrap_or(0)
        };
        grouped_bytes(of_side(Side::Users).max(of_side(Side::Items)), view.entries.columns().weight)
            + view.entries.blocks.block_bytes()
    }

    pub fn of(&self, row: usize) -> &[Entry] {
        &self.entries[self.starts[row]..self.starts[row + 1]]
    }

    /// Those of [`Self::of`], or none.
    pub fn weights_of(&self, row: usize) -> &[f32] {
        self.weights.get(self.starts[row]..self.starts[row + 1]).unwrap_or_default()
    }

    /// A row's entries, each with its weight, or with 1.
    pub fn weighted(&self, row: usize) -> impl Iterator<Item = (Entry, f32)> {
        with_weights(self.of(row), self.weights_of(row))
    }
}

/// Each entry with its weight, or with 1 if there are no `weights`.
pub(super) fn with_weights<'a>(
    entries: &'a [Entry],
    weights: &'a [f32],
) -> impl Iterator<Item = (Entry, f32)> + 'a {
    entries.iter().copied().zip(weights.iter().copied().chain(std::iter::repeat(1.0)))
}

/// [`with_weights`], in batches whose outer products are summed at once.
pub(super) fn weighted_batches<'a>(
    entries: &'a [Entry],
    weights: &'a [f32],
) -> impl Iterator<Item = impl Iterator<Item = (Entry, f32)> + 'a> + 'a {
    let weights = weights.chunks(BATCH).chain(std::iter::repeat(&[][..]));
    entries.chunks(BATCH).zip(weights).map(|(entries, weights)| with_weights(entries, weights))
}

/// A stripe's blocks, in the order of the other side's stripes.
fn blocks(view: &View, side: Side, stripe: usize) -> impl Iterator<Item = usize> {
    (0..view.store.axis(side.other()).stripes()).map(move |other| match side {
        Side::Users => view.store.grid().block(stripe, other),
        Side::Items => view.store.grid().block(other, stripe),
    })
}

fn scan(
    view: &View,
    side: Side,
    stripe: usize,
    cx: &Context,
    mut visit: impl FnMut(usize, Entry, f32),
) -> Result<()> {
    let mut chunk = Chunk::default();
    for (other, block) in blocks(view, side, stripe).enumerate() {
        let first = view.store.axis(side.other()).rows(other).start as u32;
        view.entries.select(block)?.scan(&mut chunk, |chunk| {
            chunk
                .seen_from(side)
                .for_each(|(row, (other, value), weight)| visit(row, (first + other, value), weight));
            cx.check()
        })?;
    }
    Ok(())
}
