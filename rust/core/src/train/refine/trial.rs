//! Choosing the average's share, on entries that neither it nor the SGD model has seen.

use std::collections::BTreeMap;

use super::{Chain, Merger};
use crate::base::{RefinementRecord, Scale, Side};
use crate::kernel::Kernel;
use crate::kernel::lanes::dot;
use crate::train::workspace::Workspace;
use crate::view::{Chunk, Sample};
use crate::{Context, Result};

/// The share that is best on most data, and how far the best share typically lies from it.
const USUAL_SHARE: f64 = 0.7;
const SHARE_DEVIATION: f64 = 0.2;
/// An average whose best share is lower gains too little to be sure of.
const LEAST_SHARE: f64 = 0.2;
/// Of the squared errors. A short average may lose this much where a longer one gains.
const HARMLESS: f64 = 0.004;
/// Disagreement is wild if it rests on fewer entries than this, and on fewer than one in as many.
const FEW: f64 = 100.0;
/// A gain is significant if this cautious share gains so many standard errors.
const CAUTIOUS_SHARE: f64 = 0.3;
const SIGNIFICANT: f64 = 3.0;

/// The entries whose `d` is of one size, to within a quarter.
#[derive(Default)]
struct Bin {
    count: f64,
    ed: f64,
}

/// Sums over the entries, where `e` is the SGD model's error and `d` what the average adds to its
/// prediction. Both are times the root of the entry's weight.
#[derive(Default)]
pub struct Trial {
    unit: f64,
    count: f64,
    weight: f64,
    ee: f64,
    ed: f64,
    dd: f64,
    /// These three tell how much the best share owes to chance.
    eedd: f64,
    eddd: f64,
    dddd: f64,
    /// By the leading bits of the size of `d`.
    bins: BTreeMap<u64, Bin>,
}

#[derive(Default)]
struct Buffers {
    chunk: Chunk,
    order: Vec<u32>,
    /// By side, a row for each entry of the chunk.
    rows: [Vec<f32>; 2],
}

impl Trial {
    /// Of the average, or of the model that a `merger` makes of it.
    pub fn of(
        chain: &Chain,
        merger: Option<&Merger>,
        workspace: &Workspace,
        spared: Sample,
        scale: Scale,
        cx: &Context,
    ) -> Result<Self> {
        let grid = workspace.grid();
        let of_stripes =
            cx.map(workspace.plan.workers, grid.users.len(), |buffers: &mut Buffers, stripe| {
                let mut trial = Self::default();
                for block in spared.blocks(grid, stripe) {
                    cx.check()?;
                    trial.add_block(block, (chain, merger), workspace, scale, buffers)?;
                }
                Ok(trial)
            })?;
        Ok(of_stripes.into_iter().fold(Self { unit: scale.unit.into(), ..Self::default() }, Self::joined))
    }

    fn add_block(
        &mut self,
        block: usize,
        (chain, merger): (&Chain, Option<&Merger>),
        workspace: &Workspace,
        scale: Scale,
        Buffers { chunk, order, rows }: &mut Buffers,
    ) -> Result<()> {
        let (grid, width) = (workspace.grid(), chain.averages[0].width);
        let first_row = |side: Side, stripe: usize| grid.rows(side)[..stripe].iter().sum::<u32>();
        let (user_stripe, item_stripe) = grid.stripes_of(block);
        let firsts = [first_row(Side::Users, user_stripe), first_row(Side::Items, item_stripe)];
        let ((low, high), bias) = (scale.standard_range(), if merger.is_some() { 0 } else { chain.rank });
        let (mut merged, trained_width) = (vec![0.0; width], workspace.best.width());
        workspace.predict_block(&workspace.best, block, scale, chunk, |chunk, predictions, trained| {
            for (side, locals) in [chunk.pairs().users, chunk.pairs().items].into_iter().enumerate() {
                rows[side].resize(locals.len() * width, 0.0);
                chain.averages[side].gather(
                    |place| firsts[side] + locals[place as usize],
                    order,
                    &mut rows[side],
                );
                let Some(merger) = merger else { continue };
                Kernel::chosen().vectorised(
                    #[inline(always)]
                    || {
                        for (row, &local) in rows[side].chunks_exact_mut(width).zip(locals) {
                            let trained = &trained[side][local as usize * trained_width..];
                            merger.merge_row(Side::BOTH[side], row, trained, &mut merged);
                            row.copy_from_slice(&merged);
                        }
                    },
                );
            }
            let pairs = rows[0].chunks_exact(width).zip(rows[1].chunks_exact(width));
            let entries = chunk.values().iter().zip(chunk.weights());
            for (((user, item), (value, &weight)), by_sgd) in pairs.zip(entries).zip(predictions) {
                let averaged = dot(user, item) - user[bias] * item[bias] + user[bias] + item[bias];
                let by_sgd = by_sgd.clamp(low, high);
                let root = f64::from(weight).sqrt();
                self.weight += f64::from(weight);
                self.add(
                    root * f64::from(value - by_sgd),
                    root * f64::from(averaged.clamp(low, high) - by_sgd),
                );
            }
        })
    }

    fn joined(mut self, other: Self) -> Self {
        self.count += other.count;
        self.weight += other.weight;
        self.ee += other.ee;
        self.ed += other.ed;
        self.dd += other.dd;
        self.eedd += other.eedd;
        self.eddd += other.eddd;
        self.dddd += other.dddd;
        for (size, Bin { count, ed }) in other.bins {
            let bin = self.bins.entry(size).or_default();
            bin.count += count;
            bin.ed += ed;
        }
        self
    }

    fn add(&mut self, e: f64, d: f64) {
        self.count += 1.0;
        self.ee += e * e;
        self.ed += e * d;
        self.dd += d * d;
        self.eedd += e * e * d * d;
        self.eddd += e * d * d * d;
        self.dddd += d * d * d * d;
        let bin = self.bins.entry(d.abs().to_bits() >> (f64::MANTISSA_DIGITS - 3)).or_default();
        bin.count += 1.0;
        bin.ed += e * d;
    }

    /// Whether what was tried is clearly worse than the SGD model.
    pub fn does_harm(&self) -> bool {
        self.dd - 2.0 * self.ed > HARMLESS * self.ee
    }

    /// On heavy-tailed values the two models differ at a few entries, by so much that those decide
    /// the error. The next few would decide otherwise.
    fn is_wild(&self) -> bool {
        let deciding_entries = self.dd.powi(2) / self.dddd;
        deciding_entries < FEW.min(self.count / FEW)
    }

    /// A t-test of the entries' gains. A few wild ones add as much to its spread as to its sum.
    fn gains_significantly(&self) -> bool {
        // An entry gains in proportion to `e·d − half·d²`.
        let half = CAUTIOUS_SHARE / 2.0;
        let squares = self.eedd - 2.0 * half * self.eddd + half * half * self.dddd;
        self.ed - half * self.dd > SIGNIFICANT * squares.sqrt()
    }

    /// The best share if, at the one entry in [`FEW`] where the models differ most, the average
    /// added only noise.
    fn pessimistic_share(&self) -> f64 {
        let (mut tame_left, mut ed) = (self.count - self.count / FEW, 0.0);
        for bin in self.bins.values() {
            ed += bin.ed * (tame_left / bin.count).clamp(0.0, 1.0);
            tame_left -= bin.count;
        }
        ed / self.dd
    }

    fn is_trusted(&self) -> bool {
        !self.is_wild() || self.gains_significantly() || self.pessimistic_share() >= LEAST_SHARE
    }

    /// The share with the least squared error, drawn towards the usual one as far as it is uncertain.
    /// The average that is used in the end deserves `factor` times the share of this one.
    pub fn choose_share(&self, factor: f64) -> RefinementRecord {
        let best = self.ed / self.dd;
        let variance =
            (self.eedd - 2.0 * best * self.eddd + best * best * self.dddd).max(0.0) / self.dd.powi(2);
        let trust = SHARE_DEVIATION.powi(2) / (SHARE_DEVIATION.powi(2) + variance);
        let best = best * factor;
        let drawn_in = (USUAL_SHARE + trust * (best - USUAL_SHARE)).clamp(0.0, 1.0);
        // Up to twice the best share still gains. Not a number means that the two predict alike.
        let share = if best >= LEAST_SHARE && self.is_trusted() { drawn_in.min(1.5 * best) } else { 0.0 };
        let tuned_rmse = (self.ee / self.weight.max(f64::MIN_POSITIVE)).sqrt() * self.unit;
        RefinementRecord { share, tuned_rmse, ..RefinementRecord::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share(entries: usize, best: f64) -> f64 {
        let mut trial = Trial::default();
        for at in 0..entries {
            let (d, noise) = ([0.2, -0.2][at % 2], [1.0, -1.0][at / 2 % 2]);
            trial.add(best * d + noise, d);
        }
        trial.choose_share(1.0).share
    }

    #[test]
    fn many_entries_choose_the_share_and_few_lean_on_the_usual_one() {
        assert!((share(400_000, 0.4) - 0.4).abs() < 0.01);
        assert!((share(40, 1.0) - USUAL_SHARE).abs() < 0.03);
        assert_eq!([share(40, 0.1), share(400_000, -1.0), share(0, 0.5)], [0.0; 3]);
    }

    #[test]
    fn a_gain_that_rests_on_a_few_wild_entries_is_not_trusted() {
        let mut trial = Trial::default();
        (0..20_000).for_each(|_| trial.add(0.1, 0.2));
        assert!(trial.choose_share(1.0).share > 0.4);
        (0..5).for_each(|_| trial.add(50.0, 100.0));
        assert_eq!(trial.choose_share(1.0).share, 0.0);
    }

    #[test]
    fn wild_entries_that_agree_are_trusted() {
        let mut trial = Trial::default();
        (0..20_000).for_each(|_| trial.add(0.1, 0.2));
        (0..40).for_each(|_| trial.add(50.0, 100.0));
        assert!(trial.is_wild() && trial.pessimistic_share() < LEAST_SHARE);
        assert!(trial.choose_share(1.0).share > 0.4);
    }

    #[test]
    fn a_wild_entry_does_not_veto_what_the_rest_gain() {
        let mut trial = Trial::default();
        (0..2000).for_each(|_| trial.add(1.0, 1.0));
        trial.add(-20.0, 40.0);
        assert!(trial.is_wild() && !trial.gains_significantly());
        assert!(trial.choose_share(1.0).share > 0.3);
    }
}
