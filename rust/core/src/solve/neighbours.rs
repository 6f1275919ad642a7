//! Going through a stripe row by row, with the other side's row at hand for each entry.
//!
//! If the entries cannot be grouped or the other table is in a file, they are fetched a window at
//! a time. A row meets the same entries in the same order either way.

use std::ops::Range;

use super::grouped::{Entry, Grouped};
use super::{Rows, Slabs};
use crate::base::Side;
use crate::budget::grouped_bytes;
use crate::kernel::prefetch;
use crate::{Context, Result};

/// Other rows are fetched this many entries ahead of their use.
const AHEAD: usize = 12;

/// Some of one row's entries.
#[derive(Clone, Copy)]
pub struct Neighbours<'a> {
    /// These and all later entries that are at hand.
    entries: &'a [Entry],
    /// One for each of those, or none.
    weights: &'a [f32],
    pub count: usize,
    /// The other side's table or, if `is_gathered`, a row for each entry.
    floats: &'a [f32],
    is_gathered: bool,
}

impl<'a> Neighbours<'a> {
    /// Entries that name rows of a table.
    #[cfg(test)]
    pub fn of(entries: &'a [Entry], floats: &'a [f32]) -> Self {
        Self { entries, weights: &[], count: entries.len(), floats, is_gathered: false }
    }

    /// Those of some of the entries, or none.
    #[inline(always)]
    pub fn weights(&self, span: Range<usize>) -> &'a [f32] {
        self.weights.get(span).unwrap_or_default()
    }

    /// Some of the entries, each with its row of the other side, whose rows have this `width`.
    #[inline(always)]
    pub fn with_rows(self, span: Range<usize>, width: usize) -> impl Iterator<Item = (Entry, &'a [f32])> {
        let Self { entries, floats, is_gathered, .. } = self;
        let later = if is_gathered { &[] } else { entries.get(span.start + AHEAD..).unwrap_or_default() };
        entries[span.clone()].iter().enumerate().map(
            #[inline(always)]
            move |(at, &entry)| {
                if let Some(&(other, _)) = later.get(at) {
                    let row = floats.as_ptr().wrapping_add(other as usize * width);
                    prefetch(row.cast());
                    prefetch(row.wrapping_add(width - 1).cast());
                }
                let first = if is_gathered { span.start + at } else { entry.0 as usize } * width;
                (entry, &floats[first..first + width])
            },
        )
    }
}

/// What a worker keeps from one stripe to the next.
#[derive(Default)]
pub struct Buffers {
    grouped: Grouped,
    window: Window,
}

#[derive(Default)]
struct Window {
    /// Counted among the stripe's entries, row after row.
    span: Range<usize>,
    entries: Vec<Entry>,
    weights: Vec<f32>,
    floats: Vec<f32>,
    places: Vec<u32>,
}

/// The entries of one side, with the table of the other.
pub struct Neighbourhood<'a> {
    pub rows: &'a Rows,
    pub side: Side,
    pub others: &'a Slabs,
    /// What a worker may take for a window.
    pub window_bytes: usize,
}

/// A place among a stripe's entries.
pub struct Cursor<'a> {
    of: &'a Neighbourhood<'a>,
    stripe: usize,
    grouped: Option<(&'a [Entry], &'a [f32])>,
    resident: Option<&'a [f32]>,
    window: &'a mut Window,
    position: usize,
    cx: &'a Context,
}

impl Neighbourhood<'_> {
    /// Calls `visit` for each stripe, on the workers' threads, and returns its results in order.
    pub fn for_each_stripe<S: Default, T: Send>(
        &self,
        cx: &Context,
        visit: impl Fn(&mut S, usize, Cursor) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let resident = self.others.floats.read_all();
        let stripes = self.rows.stripes(self.side).len();
        cx.map(self.rows.workers, stripes, |(state, buffers): &mut (S, Buffers), stripe| {
            let Buffers { grouped, window } = buffers;
            let grouped = self
                .rows
                .grouped(self.side, stripe, grouped, cx)?
                .map(|grouped| (grouped.from(0), grouped.weights_from(0)));
            window.span = 0..0;
            visit(
                state,
                stripe,
                Cursor { of: self, stripe, grouped, resident: resident.as_deref(), window, position: 0, cx },
            )
        })
    }
}

impl Cursor<'_> {
    /// Gives the next row's `count` entries to `visit`, in one or more pieces.
    #[inline(always)]
    pub fn take(&mut self, count: u32, mut visit: impl FnMut(Neighbours)) -> Result<()> {
        let (end, width) = (self.position + count as usize, self.of.others.width);
        while self.position < end {
            let neighbours = if let Some(((entries, weights), floats)) = self.grouped.zip(self.resident) {
                let (entries, weights) =
                    (&entries[self.position..], weights.get(self.position..).unwrap_or_default());
                Neighbours { entries, weights, count: end - self.position, floats, is_gathered: false }
            } else {
                if self.position == self.window.span.end {
                    self.move_window()?;
                }
                let Window { span, entries, weights, floats, .. } = &*self.window;
                let at = self.position - span.start;
                Neighbours {
                    entries: &entries[at..],
                    weights: weights.get(at..).unwrap_or_default(),
                    count: end.min(span.end) - self.position,
                    floats: self.resident.unwrap_or_else(|| &floats[at * width..]),
                    is_gathered: self.resident.is_none(),
                }
            };
            self.position += neighbours.count;
            visit(neighbours);
        }
        Ok(())
    }

    fn move_window(&mut self) -> Result<()> {
        self.cx.check()?;
        let Neighbourhood { rows, side, others, window_bytes } = *self.of;
        let Window { span, entries, weights, floats, places } = self.window;
        let counts = rows.counts_in(side, self.stripe);
        let total: usize = counts.iter().map(|&count| count as usize).sum();
        let gathered = if self.resident.is_some() { 0 } else { 4 + 4 * others.width };
        let bytes_each = grouped_bytes(1, rows.has_weights()) as usize + gathered;
        *span = self.position..total.min(self.position + (window_bytes / bytes_each).max(1));
        entries.clear();
        weights.clear();
        if let Some((all_entries, all_weights)) = self.grouped {
            entries.extend_from_slice(&all_entries[span.clone()]);
            weights.extend_from_slice(all_weights.get(span.clone()).unwrap_or_default());
        } else {
            entries.resize(span.len(), (0, 0.0));
            weights.resize(if rows.has_weights() { span.len() } else { 0 }, 0.0);
            let mut start = 0;
            let mut next: Vec<usize> = counts
                .iter()
                .map(|&count| {
                    start += count as usize;
                    start - count as usize
                })
                .collect();
            rows.scan(side, self.stripe, self.cx, |row, entry, weight| {
                if span.contains(&next[row]) {
                    entries[next[row] - span.start] = entry;
                    if let Some(cell) = weights.get_mut(next[row] - span.start) {
                        *cell = weight;
                    }
                }
                next[row] += 1;
            })?;
        }
        if self.resident.is_none() {
            floats.resize(entries.len() * others.width, 0.0);
            others.gather(|place| entries[place as usize].0, places, floats);
        }
        Ok(())
    }
}
