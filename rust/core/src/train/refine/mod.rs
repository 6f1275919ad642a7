//! Gibbs sampling of a tuned model's rows, with priors and noise levels that are learnt on the way.

mod described;
mod merge;
mod pattern;
mod prior;
mod trial;

use std::sync::Mutex;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::factors::Factors;
use super::workspace::in_time;
use crate::base::context::lock;
use crate::base::error::At;
use crate::base::random::{self, Purpose};
use crate::base::{Scale, Side};
use crate::budget::RefiningPlan;
use crate::kernel::lanes::add_scaled;
use crate::kernel::{Kernel, LEAD, without_denormals};
use crate::solve::conditional::{Batch, Conditional, Shared, drawn_width};
use crate::solve::normals::Normals;
use crate::solve::slabs::{batches, batches_of};
use crate::solve::{Matrix, Neighbourhood, Rows, Slabs};
use crate::store::Grid;
use crate::{Context, Result};
pub use described::Described;
pub use merge::Merger;
use pattern::{CountScale, FEATURE_WIDTH};
use prior::Sums;
pub use trial::Trial;

/// Added to the factors' prior variances in the first sweeps, or a small start would stay small.
const WIDENING: [f64; 3] = [0.05, 0.033, 0.017];
/// The rows that are drawn together. With fewer, more lanes would be left idle.
const DRAWN_AT_ONCE: usize = 1024;

/// The numbers that pass from one sweep to the next, besides the chain's tables.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub sweeps: usize,
    /// Those whose means are in the average.
    pub averaged: usize,
    /// τ, the inverse of the noise's variance.
    pub noise_precision: f64,
    /// By side: that of the regression on the features.
    ridges: [f64; 2],
}

impl Progress {
    /// `error` is the tuned model's, in deviations of the values.
    pub fn new(error: f64) -> Self {
        Self { sweeps: 0, averaged: 0, noise_precision: (error * error).max(1e-6).recip(), ridges: [10.0; 2] }
    }

    pub fn is_sound(&self) -> bool {
        let numbers = [self.noise_precision, self.ridges[0], self.ridges[1]];
        self.averaged <= self.sweeps && numbers.iter().all(|number| number.is_finite() && *number > 0.0)
    }
}

/// The tables of a chain, by side. A row is an id's factors and then its bias.
pub struct Chain {
    rank: usize,
    pub draws: [Slabs; 2],
    /// Of the conditional means.
    pub averages: [Slabs; 2],
    /// The root of each id's weight, which is low for a noisy id.
    pub roots: [Vec<f32>; 2],
    /// Where the caller gave features.
    pub described: [Option<Described>; 2],
    features: [Slabs; 2],
    /// None until the features are found.
    count_scales: Option<[CountScale; 2]>,
    feature_gramians: [Matrix; 2],
    pub plan: RefiningPlan,
}

/// All that a sweep is given.
pub struct Sweep<'a> {
    pub rows: &'a Rows,
    pub scale: Scale,
    pub seed: u64,
    /// Whether its means go into the average.
    pub is_averaged: bool,
    pub deadline: Option<Instant>,
}

#[derive(Default)]
struct DrawBuffers<'a> {
    conditional: Option<Conditional<'a>>,
    roots: Vec<f32>,
    features: Vec<f32>,
    means: Vec<f32>,
    draws: Vec<f32>,
}

impl Chain {
    pub fn new(grid: &Grid, rank: usize, bytes: u64, workers: usize, cx: &Context) -> Result<Self> {
        let ids = Side::BOTH.map(|side| grid.ids(side));
        let plan = RefiningPlan::new(ids, [drawn_width(rank), FEATURE_WIDTH], workers, bytes);
        let folder = &cx.resources.scratch;
        let tables = |width: usize, on_disk: [bool; 2]| {
            let table = |side: usize| {
                Slabs::new(ids[side] as usize, width, on_disk[side].then_some(folder))
                    .at("make room for refining", folder)
            };
            Ok::<_, crate::Error>([table(0)?, table(1)?])
        };
        Ok(Self {
            rank,
            draws: tables(drawn_width(rank), plan.draws_on_disk)?,
            averages: tables(drawn_width(rank), plan.averages_on_disk)?,
            roots: ids.map(|ids| vec![1.0; ids as usize]),
            features: tables(FEATURE_WIDTH, plan.features_on_disk)?,
            described: [None, None],
            count_scales: None,
            feature_gramians: Default::default(),
            plan,
        })
    }

    /// Makes the draws those of trained factors, each side's times its factor.
    fn copy_into_draws(&self, trained: &Factors, factors: [f32; 2]) {
        let mut floats = Vec::new();
        for side in Side::BOTH {
            let (table, draws, mut first) = (&trained.tables[side as usize], &self.draws[side as usize], 0);
            for stripe in 0..table.stripes() {
                let stripe = table.read(stripe);
                for batch in batches(0..stripe.len() / trained.width()) {
                    floats.clear();
                    for row in batch.clone().map(|row| &stripe[row * trained.width()..]) {
                        floats.extend(
                            row[LEAD..LEAD + self.rank].iter().map(|float| float * factors[side as usize]),
                        );
                        floats.push(row[side.bias_column()]);
                        floats.resize(floats.len().next_multiple_of(draws.width), 0.0);
                    }
                    draws.write(first, &floats);
                    first += batch.len();
                }
            }
        }
    }

    /// From tuned factors, scaled so that both sides have the same mean square.
    pub fn start(&self, tuned: &Factors, workers: usize, cx: &Context) -> Result<()> {
        self.copy_into_draws(tuned, [1.0; 2]);
        let mean_square = |draws: &Slabs| {
            let gramian = Slabs::gramian(&[draws], |_| true, workers, cx)?;
            Ok::<_, crate::Error>(
                gramian.part(0..self.rank, 0..self.rank).trace() / draws.rows as f64 + 1e-20,
            )
        };
        let balance = (mean_square(&self.draws[1])? / mean_square(&self.draws[0])?).sqrt().sqrt() as f32;
        self.copy_into_draws(tuned, [balance, balance.recip()]);
        Ok(())
    }

    pub fn has_features(&self) -> bool {
        self.count_scales.is_some()
    }

    /// They are of the entries that were swept, so other entries need them found anew.
    pub fn forget_features(&mut self) {
        self.count_scales = None;
    }

    pub fn find_features(&mut self, rows: &Rows, seed: u64, cx: &Context) -> Result<()> {
        let scales =
            pattern::find_features(rows, self.features.each_ref(), self.plan.window_bytes, seed, cx)?;
        for (side, features) in self.features.iter().enumerate() {
            let has_entries = |row: usize| rows.counts[side][row] > 0;
            self.feature_gramians[side] = Slabs::gramian(&[features], has_entries, rows.workers, cx)?;
        }
        self.count_scales = Some(scales);
        for (described, counts) in self.described.iter_mut().zip(&rows.counts) {
            described.iter_mut().for_each(|described| described.find_cases(counts));
        }
        Ok(())
    }

    fn sums(&self, side: Side, rows: &Rows, cx: &Context) -> Result<Sums> {
        let tables = [&self.features[side as usize], &self.draws[side as usize]];
        let has_entries = |row: usize| rows.counts[side as usize][row] > 0;
        let gramian = Slabs::gramian(&tables, has_entries, rows.workers, cx)?;
        Ok(Sums::new(&self.feature_gramians[side as usize], &gramian, self.rank + 1))
    }

    fn count_scale(&self, side: Side) -> CountScale {
        self.count_scales.unwrap_or_default()[side as usize]
    }

    /// Draws the users and then the items.
    pub fn sweep(&mut self, sweep: &Sweep, mut progress: Progress, cx: &Context) -> Result<Progress> {
        progress.averaged = if sweep.is_averaged { progress.averaged + 1 } else { 0 };
        for side in Side::BOTH {
            self.draw_side(side, sweep, &mut progress, cx)?;
        }
        Ok(Progress { sweeps: progress.sweeps + 1, ..progress })
    }

    fn draw_side(&mut self, side: Side, sweep: &Sweep, progress: &mut Progress, cx: &Context) -> Result<()> {
        let (own, rows, width) = (side as usize, sweep.rows, drawn_width(self.rank));
        let seed = random::derive(sweep.seed, Purpose::Draws, 2 * progress.sweeps + own);
        self.described[own].iter().for_each(|described| described.shift(&self.draws[own], -1.0));
        let sums = self.sums(side, rows, cx)?;
        let blank = sums.without_pattern(progress.ridges[own], self.count_scale(side)).0.padded(width);
        let mut prior = sums.regress(progress.ridges[own]);
        let generator = &mut random::stream(seed, Purpose::Draws, 0);
        progress.ridges[own] = prior.draw(generator);
        let widening = WIDENING.get(progress.sweeps).copied().unwrap_or(0.0);
        (0..self.rank).for_each(|at| prior.covariance[(at, at)] += widening);
        let shared =
            Shared::new(&prior.coefficients, &prior.covariance, progress.noise_precision, sweep.scale);
        if let Some(described) = &mut self.described[own] {
            described.draw(
                [&self.draws[own], &self.features[own]],
                &prior.coefficients.padded(width),
                &prior.covariance,
                generator,
            );
        }
        let add_effects = self.described[own].as_ref().map(|described| described.adder(1.0));

        let [users, items] = &mut self.roots;
        let (own_roots, other_roots) = if side == Side::Users { (users, &*items) } else { (items, &*users) };
        let own_roots = Mutex::new(own_roots);
        let averaged = progress.averaged;
        let others = &self.draws[side.other() as usize];
        let entries = Neighbourhood { rows, side, others, window_bytes: self.plan.window_bytes };
        let errors = entries.for_each_stripe(cx, |scratch: &mut DrawBuffers, stripe, mut cursor| {
            let DrawBuffers { conditional, roots, features, means, draws } = scratch;
            let conditional = conditional.get_or_insert_with(|| Conditional::new(&shared));
            let normals = &mut Normals::new(random::derive(seed, Purpose::Draws, 1 + stripe));
            let mut errors = 0.0;
            for span in batches_of(DRAWN_AT_ONCE, rows.rows(side, stripe)) {
                cx.check().and(in_time(sweep.deadline))?;
                self.features[own].read(span.clone(), features);
                self.draws[own].read(span.clone(), draws);
                means.clear();
                means.resize(draws.len(), 0.0);
                if let Some(add) = &add_effects {
                    span.clone().zip(means.chunks_exact_mut(width)).for_each(|(id, mean)| add(id, mean));
                }
                roots.clear();
                roots.resize(span.len(), 1.0);
                let mut batch = Batch { features, means, draws, roots, errors: &mut errors, normals };
                without_denormals(|| {
                    Kernel::chosen().vectorised(
                        #[inline(always)]
                        || {
                            for (place, &count) in rows.counts[own][span.clone()].iter().enumerate() {
                                if count == 0 {
                                    let floats = place * width..(place + 1) * width;
                                    add_scaled(&mut batch.means[floats.clone()], 1.0, &blank[..width]);
                                    batch.draws[floats.clone()].copy_from_slice(&batch.means[floats]);
                                    continue;
                                }
                                conditional.begin(count as usize);
                                cursor.take(
                                    count,
                                    #[inline(always)]
                                    |neighbours| conditional.add(neighbours, other_roots),
                                )?;
                                conditional.end(place, &mut batch);
                            }
                            conditional.finish(&mut batch);
                            Ok::<_, crate::Error>(())
                        },
                    )
                })?;
                self.draws[own].write(span.start, draws);
                lock(&own_roots)[span.clone()].copy_from_slice(roots);
                if averaged > 0 {
                    add_to_average(&self.averages[own], span.start, means, averaged, draws);
                }
            }
            Ok(errors)
        })?;
        progress.noise_precision = (rows.entries() as f64 + 1.0) / (errors.iter().sum::<f64>() + 1.0);
        Ok(())
    }
}

/// `means` are the `count`-th of the rows from `first` on.
fn add_to_average(averages: &Slabs, first: usize, means: &[f32], count: usize, floats: &mut Vec<f32>) {
    if count == 1 {
        return averages.write(first, means);
    }
    let share = (count as f32).recip();
    averages.read(first..first + means.len() / averages.width, floats);
    floats.iter_mut().zip(means).for_each(|(average, mean)| *average += share * (mean - *average));
    averages.write(first, floats);
}
