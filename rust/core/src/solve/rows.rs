//! The entries of a run, by user or by item, within a memory budget: what a row sweep goes over.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::grouped::{Entry, Grouped};
use crate::base::context::cached;
use crate::base::{Moments, Power, Side, Weighting, Weights};
use crate::budget::grouped_bytes;
use crate::store::Grid;
use crate::view::{Chunk, Reader, Sample};
use crate::{Context, Result};

/// Which of a run's entries are swept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    /// Those of the first so many user stripes. Users are dealt by a hash, so they are a sample.
    pub user_stripes: usize,
    pub with_validation: bool,
}

/// How a stripe's entries come to hand. Each way gives a row the same entries in the same order.
enum Access {
    /// Grouped once, and kept.
    Kept(OnceLock<Grouped>),
    /// Grouped anew for each sweep.
    Regrouped,
    /// Too many to group.
    Streamed,
}

pub struct Rows {
    pub scope: Scope,
    pub workers: usize,
    /// The training entries and the validation entries, of which some or all are left out.
    parts: [Arc<Reader>; 2],
    spared: Sample,
    grid: Grid,
    /// By side: the first row of each stripe, and the number of rows.
    starts: [Vec<usize>; 2],
    /// By side: the entries of each id.
    pub counts: [Vec<u32>; 2],
    access: [Vec<Access>; 2],
}

impl Rows {
    /// Counts the entries. Grouping them will take at most `spare` bytes.
    pub fn new(
        readers: [&Arc<Reader>; 2],
        scope: Scope,
        workers: usize,
        spare: u64,
        cx: &Context,
    ) -> Result<Self> {
        let spared = if scope.with_validation { Sample::NONE } else { Sample::ALL };
        Self::sparing(readers, scope, spared, workers, spare, cx)
    }

    /// With the validation entries that are not `spared`.
    pub fn sparing(
        [train, validation]: [&Arc<Reader>; 2],
        scope: Scope,
        spared: Sample,
        workers: usize,
        spare: u64,
        cx: &Context,
    ) -> Result<Self> {
        let grid = validation.entries.grid().clone();
        let starts = Side::BOTH.map(|side| {
            let ends = grid.rows(side).iter().scan(0, |end, &rows| {
                *end += rows as usize;
                Some(*end)
            });
            [0].into_iter().chain(ends).collect()
        });
        let parts = [train, validation].map(Arc::clone);
        let mut rows = Self {
            scope,
            workers,
            parts,
            spared,
            grid,
            starts,
            counts: Default::default(),
            access: Default::default(),
        };
        for side in Side::BOTH {
            rows.counts[side as usize] = rows.count(side, cx)?;
        }
        rows.access = rows.share_out(spare);
        Ok(rows)
    }

    fn count(&self, side: Side, cx: &Context) -> Result<Vec<u32>> {
        let stripes = cx.map(self.workers, self.grid.rows(side).len(), |(): &mut (), stripe| {
            let mut counts = vec![0; self.rows(side, stripe).len()];
            self.scan(side, stripe, cx, |row, _, _| counts[row] += 1).map(|()| counts)
        })?;
        Ok(stripes.concat())
    }

    /// Each worker gets room for the largest stripe that can be grouped, and the rest keeps stripes.
    fn share_out(&self, spare: u64) -> [Vec<Access>; 2] {
        let sizes = Side::BOTH.map(|side| {
            let entries =
                |stripe| self.counts_in(side, stripe).iter().map(|&count| u64::from(count) + 1).sum();
            self.stripes(side)
                .map(entries)
                .map(|entries| grouped_bytes(entries, self.has_weights()))
                .collect::<Vec<_>>()
        });
        // Beside a stripe's entries, a worker holds those of its longest row with their weights.
        let fits = |bytes: u64| 2 * bytes * self.workers as u64 <= spare;
        let largest = sizes.iter().flatten().copied().filter(|&bytes| fits(bytes)).max().unwrap_or(0);
        let mut left = spare - 2 * largest * self.workers as u64;
        sizes.map(|sizes| {
            let access = |bytes: u64| match left.checked_sub(bytes) {
                _ if !fits(bytes) => Access::Streamed,
                Some(rest) => {
                    left = rest;
                    Access::Kept(OnceLock::new())
                }
                None => Access::Regrouped,
            };
            sizes.into_iter().map(access).collect()
        })
    }

    pub(super) fn has_weights(&self) -> bool {
        self.parts.iter().any(|part| part.has_weights())
    }

    /// Those that are in scope.
    pub fn stripes(&self, side: Side) -> Range<usize> {
        0..if side == Side::Users { self.scope.user_stripes } else { self.grid.items.len() }
    }

    pub fn rows(&self, side: Side, stripe: usize) -> Range<usize> {
        self.starts[side as usize][stripe]..self.starts[side as usize][stripe + 1]
    }

    pub fn counts_in(&self, side: Side, stripe: usize) -> &[u32] {
        &self.counts[side as usize][self.rows(side, stripe)]
    }

    pub fn entries(&self) -> u64 {
        self.counts[0].iter().copied().map(u64::from).sum()
    }

    /// Calls `visit` with the row in the stripe, the entry and its weight, for each of a stripe's entries.
    pub fn scan(
        &self,
        side: Side,
        stripe: usize,
        cx: &Context,
        mut visit: impl FnMut(usize, Entry, f32),
    ) -> Result<()> {
        let mut chunk = Chunk::default();
        for other in self.stripes(side.other()).filter(|_| self.stripes(side).contains(&stripe)) {
            let first = self.rows(side.other(), other).start as u32;
            self.scan_block(side, [stripe, other], &mut chunk, cx, |row, (other, value), weight| {
                visit(row, (first + other, value), weight)
            })?;
        }
        Ok(())
    }

    /// As [`Self::scan`], for one stripe of the other side, from whose start its rows are counted.
    pub(super) fn scan_block(
        &self,
        side: Side,
        [own, other]: [usize; 2],
        chunk: &mut Chunk,
        cx: &Context,
        mut visit: impl FnMut(usize, Entry, f32),
    ) -> Result<()> {
        let block =
            if side == Side::Users { self.grid.block(own, other) } else { self.grid.block(other, own) };
        let is_spared = self.spared.has(&self.grid, own, other);
        let [train, _] = &self.parts;
        let parts = if is_spared { std::slice::from_ref(train) } else { &self.parts };
        parts.iter().try_for_each(|part| {
            part.get(block)?.scan(chunk, |chunk| {
                chunk.seen_from(side).for_each(|(row, entry, weight)| visit(row, entry, weight));
                cx.check()
            })
        })
    }

    /// A stripe's entries by row, in `scratch` unless they are kept. `None` if they are too many.
    pub(super) fn grouped<'a>(
        &'a self,
        side: Side,
        stripe: usize,
        scratch: &'a mut Grouped,
        cx: &Context,
    ) -> Result<Option<&'a Grouped>> {
        let fill = |grouped: &mut Grouped| {
            grouped.make_room(self.counts_in(side, stripe), self.has_weights());
            self.scan(side, stripe, cx, |row, entry, weight| grouped.push(row, entry, weight))
        };
        match &self.access[side as usize][stripe] {
            Access::Streamed => Ok(None),
            Access::Regrouped => fill(scratch).map(|()| Some(&*scratch)),
            Access::Kept(kept) => {
                let mut grouped = Grouped::default();
                cached(kept, || fill(&mut grouped).map(|()| grouped)).map(Some)
            }
        }
    }

    /// Each id's part of its entries' weights.
    pub(super) fn damping(&self, position: &Weighting, side: Side) -> Vec<f32> {
        let power = position.damping(side);
        self.counts[side as usize].iter().map(|&count| power.of(count)).collect()
    }

    /// The ranking objective's weights at a position, on these entries, which have these values.
    pub fn weights(&self, position: Weighting, values: &Moments, cx: &Context) -> Result<Weights> {
        let ids = self
            .counts
            .each_ref()
            .map(|counts| counts.iter().filter(|&&count| count > 0).count().max(1) as f64);
        let mean = |power: Power, side: Side| {
            let sum: f64 = self.counts[side as usize].iter().map(|&count| f64::from(power.of(count))).sum();
            sum / ids[side as usize]
        };
        let entries = self.entries() as f64;
        let unknown = libm::exp2(position.unknown_weight) * entries / (ids[0] * ids[1]);
        let regularization = libm::exp2(position.regularization) * entries / (ids[0] * ids[1]).sqrt();
        let exposures = Side::BOTH.map(|side| mean(position.exposure(side), side));
        let mut weights = Weights {
            position,
            unknown: unknown / (exposures[0] * exposures[1]),
            regularization: Side::BOTH
                .map(|side| regularization / mean(Power::new(position.regularization_growth), side)),
            confidence: 1.0,
            lowest_value: values.min,
            value_span: ((values.mean - f64::from(values.min)) as f32).max(f32::MIN_POSITIVE),
        };
        let [users, items] = Side::BOTH.map(|side| self.damping(&position, side));
        let sums = cx.map(self.workers, self.scope.user_stripes, |(): &mut (), stripe| {
            let users = &users[self.rows(Side::Users, stripe)];
            let mut sum = 0.0;
            self.scan(Side::Users, stripe, cx, |user, (item, value), weight| {
                sum += f64::from(users[user] * items[item as usize] * weights.of_value(value) * weight);
            })?;
            Ok(sum)
        })?;
        weights.confidence = entries / sums.iter().sum::<f64>();
        Ok(weights)
    }
}
