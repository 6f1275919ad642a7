//! Half a sweep of the ranking objective: every row of one side, given the rows of the other.

use super::conjugate::{Descent, PASSES};
use super::gramian::Axes;
use super::grouped::{Entry, Grouped};
use super::rows::Rows;
use crate::base::{Penalty, Side, Weights};
use crate::kernel::{Kernel, without_denormals};
use crate::sys::Striped;
use crate::view::Chunk;
use crate::{Context, Result};

/// Other rows are fetched about this many floats ahead of their use.
const FLOATS_AHEAD: usize = 1024;
/// A row whose entries name more floats than this no longer has them in the cache for its next pass.
const FLOATS_IN_CACHE: usize = 1 << 16;

pub struct SideSolver<'a> {
    pub rows: &'a Rows,
    /// By side.
    pub tables: &'a [Striped; 2],
    pub rank: usize,
    pub width: usize,
    pub side: Side,
    pub weights: Weights,
}

/// What the rows of one half sweep have in common.
struct Equations {
    axes: Axes,
    penalty: Penalty,
    /// Each other id's part of its entries' weights.
    damping: Vec<f32>,
}

#[derive(Default)]
struct Buffers {
    grouped: Grouped,
    weighted: Vec<Entry>,
    floats: Vec<f32>,
}

/// So many floats of a buffer, from the start of a cache line. A vector that spans two is slow to read back.
fn aligned(buffer: &mut Vec<f32>, floats: usize) -> &mut [f32] {
    const LINE: usize = 64;
    buffer.resize(floats + LINE / size_of::<f32>(), 0.0);
    let start = buffer.as_ptr().addr().wrapping_neg() % LINE / size_of::<f32>();
    &mut buffer[start..start + floats]
}

impl SideSolver<'_> {
    /// Turns the other side's table, and turns and solves the chosen `stripes` of this side.
    /// `may_go_on` is asked before each.
    pub fn run(
        &self,
        stripes: &[usize],
        may_go_on: &(dyn Fn() -> Result<()> + Sync),
        cx: &Context,
    ) -> Result<()> {
        let Self { rows, side, weights, .. } = *self;
        let (own, others) = (&self.tables[side as usize], &self.tables[side.other() as usize]);
        let exposure = weights.position.exposure(side.other());
        let exposures = |stripe| rows.counts_in(side.other(), stripe).iter().map(|&count| exposure.of(count));
        let axes = Axes::of(
            others,
            rows.stripes(side.other()),
            [self.rank, self.width],
            exposures,
            rows.workers,
            cx,
        )?;
        cx.map(rows.workers, rows.stripes(side.other()).len(), |scratch, stripe| {
            axes.turn(&mut others.write(stripe), scratch);
            Ok(())
        })?;
        let damping = rows.damping(&weights.position, side.other());
        let equations = Equations { axes, penalty: weights.penalty(side), damping };
        let resident = others.read_all();
        cx.map(rows.workers, stripes.len(), |Buffers { grouped, weighted, floats }, index| {
            may_go_on()?;
            let stripe = stripes[index];
            let mut own = own.write(stripe);
            equations.axes.turn(&mut own, floats);
            let grouped = if resident.is_some() { rows.grouped(side, stripe, grouped, cx)? } else { None };
            without_denormals(|| match grouped.zip(resident.as_deref()) {
                Some((grouped, others)) => {
                    self.row_by_row(&mut own, grouped, others, &equations, (weighted, floats), cx)
                }
                None => self.block_by_block(&mut own, stripe, &equations, floats, cx),
            })
        })
        .map(drop)
    }

    /// Solves each row in turn, while the rows that it meets are in the cache.
    fn row_by_row(
        &self,
        own: &mut [f32],
        grouped: &Grouped,
        others: &[f32],
        equations: &Equations,
        (weighted, state): (&mut Vec<Entry>, &mut Vec<f32>),
        cx: &Context,
    ) -> Result<()> {
        let state = aligned(state, Descent::floats(self.width));
        for (local, row) in own.chunks_exact_mut(self.width).enumerate() {
            let entries = grouped.of(local);
            if entries.is_empty() {
                continue;
            }
            cx.check()?;
            weighted.clear();
            weighted.extend(entries.iter().map(|&(other, _)| (other, equations.damping[other as usize])));
            if self.weights.position.value_gain > 0.0 {
                let weights = self.weights;
                let pairs = weighted.iter_mut().zip(entries);
                Kernel::chosen().vectorised(|| {
                    pairs.for_each(|(weighted, entry)| weighted.1 *= weights.of_value(entry.1))
                });
            }
            weighted.iter_mut().zip(grouped.weights_of(local)).for_each(|(entry, weight)| entry.1 *= weight);
            let upcoming = grouped.from(local).get(FLOATS_AHEAD / self.width..).unwrap_or_default();
            let mut descent = Descent { row, state };
            descent.begin(&equations.axes.spectrum, equations.penalty.of(entries.len() as u32));
            for pass in 0..PASSES {
                let fetches = pass == 0 || entries.len() * self.width > FLOATS_IN_CACHE;
                descent.add(pass, others, weighted, if fetches { upcoming } else { &[] });
                descent.end(pass);
            }
        }
        Ok(())
    }

    /// Solves a stripe's rows together, holding one block and one stripe of the other side at a time.
    fn block_by_block(
        &self,
        own: &mut [f32],
        stripe: usize,
        equations: &Equations,
        state: &mut Vec<f32>,
        cx: &Context,
    ) -> Result<()> {
        let Self { rows, side, width, .. } = *self;
        let counts = rows.counts_in(side, stripe);
        let state = aligned(state, counts.len() * Descent::floats(width));
        let pieces = own.chunks_exact_mut(width).zip(state.chunks_exact_mut(Descent::floats(width)));
        let mut descents: Vec<_> = pieces.map(|(row, state)| Descent { row, state }).collect();
        for (descent, &count) in descents.iter_mut().zip(counts) {
            descent.begin(&equations.axes.spectrum, equations.penalty.of(count));
        }
        let mut chunk = Chunk::default();
        for pass in 0..PASSES {
            for other in rows.stripes(side.other()) {
                let others = self.tables[side.other() as usize].read(other);
                let damping = &equations.damping[rows.rows(side.other(), other)];
                rows.scan_block(side, [stripe, other], &mut chunk, cx, |row, (other, value), weight| {
                    let weight = damping[other as usize] * self.weights.of_value(value) * weight;
                    descents[row].add(pass, &others, &[(other, weight)], &[]);
                })?;
            }
            descents
                .iter_mut()
                .zip(counts)
                .filter(|&(_, &count)| count > 0)
                .for_each(|(descent, _)| descent.end(pass));
        }
        Ok(())
    }
}
