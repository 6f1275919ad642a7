//! An id's features: how many entries it has, and where it lies in the pattern of who has what.

use rand::RngExt;

use crate::base::Side;
use crate::base::random::{self, Purpose};
use crate::kernel::lanes::{add_product, add_scaled, dot};
use crate::kernel::{Kernel, without_denormals};
use crate::solve::slabs::batches;
use crate::solve::{Matrix, Neighbourhood, Rows, Slabs};
use crate::{Context, Result};

/// A row of features is a place in the pattern, the standardised log of the count, a 1 and padding.
pub const PATTERN: usize = 24;
pub const COUNT: usize = PATTERN;
pub const INTERCEPT: usize = PATTERN + 1;
pub const FEATURES: usize = PATTERN + 2;
pub const FEATURE_WIDTH: usize = FEATURES.next_multiple_of(8);
/// Of subspace iteration.
const ROUNDS: usize = 4;

/// How the log of a count is standardised.
#[derive(Clone, Copy, Default)]
pub struct CountScale {
    pub mean: f64,
    pub deviation: f64,
}

impl CountScale {
    fn of(counts: &[u32]) -> Self {
        let logs = counts.iter().filter(|&&count| count > 0).map(|&count| libm::log(count.into()));
        let ids = logs.clone().count().max(1) as f64;
        let mean = logs.clone().sum::<f64>() / ids;
        // Counts that hardly differ must not make a count of 1 lie far out.
        Self { mean, deviation: (logs.map(|log| (log - mean).powi(2)).sum::<f64>() / ids).sqrt().max(0.5) }
    }

    pub fn feature(self, count: u32) -> f64 {
        (libm::log(count.max(1).into()) - self.mean) / self.deviation
    }
}

/// Fills both sides' features. The places are rows of the leading singular vectors of the matrix
/// with `1 / √(n_u·n_i)` at each known pair, scaled to unit length.
pub fn find_features(
    rows: &Rows,
    tables: [&Slabs; 2],
    window_bytes: usize,
    seed: u64,
    cx: &Context,
) -> Result<[CountScale; 2]> {
    let ids = rows.counts.each_ref().map(|counts| counts.iter().filter(|&&count| count > 0).count());
    let vectors = PATTERN.min(ids[0].min(ids[1]) / 4).max(1);
    let whitening = |side: Side| {
        let gramian = Slabs::gramian(&[tables[side as usize]], |_| true, rows.workers, cx)?;
        Ok::<_, crate::Error>(gramian.part(0..vectors, 0..vectors).with_jitter(1e-6).cholesky().whitening())
    };
    let (mut generator, mut floats) = (random::stream(seed, Purpose::Pattern, 0), Vec::new());
    for batch in batches(0..tables[1].rows) {
        floats.clear();
        floats.resize(batch.len() * FEATURE_WIDTH, 0.0);
        for row in floats.chunks_exact_mut(FEATURE_WIDTH) {
            row[..vectors].fill_with(|| generator.random::<f32>() - 0.5);
        }
        tables[1].write(batch.start, &floats);
    }
    for side in Side::BOTH.repeat(ROUNDS) {
        let entries = Neighbourhood { rows, side, others: tables[side.other() as usize], window_bytes };
        project(&entries, &whitening(side.other())?, tables[side as usize], cx)?;
    }
    let scales = rows.counts.each_ref().map(|counts| CountScale::of(counts));
    for side in Side::BOTH {
        let (table, whitening) = (tables[side as usize], whitening(side)?.padded(PATTERN));
        let (counts, scale) = (&rows.counts[side as usize], scales[side as usize]);
        cx.map(rows.workers, rows.stripes(side).len(), |floats: &mut Vec<f32>, stripe| {
            for batch in batches(rows.rows(side, stripe)) {
                cx.check()?;
                table.read(batch.clone(), floats);
                Kernel::chosen().vectorised(
                    #[inline(always)]
                    || {
                        for (row, &count) in
                            floats.chunks_exact_mut(FEATURE_WIDTH).zip(&counts[batch.clone()])
                        {
                            let mut place = [0.0; FEATURE_WIDTH];
                            add_product(&mut place[..PATTERN], &row[..PATTERN], &whitening);
                            let length = dot(&place, &place).sqrt().max(1e-15);
                            row.iter_mut().zip(place).for_each(|(float, along)| *float = along / length);
                            (row[COUNT], row[INTERCEPT]) = (scale.feature(count) as f32, 1.0);
                        }
                    },
                );
                table.write(batch.start, floats);
            }
            Ok(())
        })?;
    }
    Ok(scales)
}

/// Multiplies the other side's vectors, made orthonormal, by the pattern's matrix.
fn project(entries: &Neighbourhood, whitening: &Matrix, table: &Slabs, cx: &Context) -> Result<()> {
    let Neighbourhood { rows, side, .. } = *entries;
    let weight = |count: u32| (count.max(1) as f32).sqrt().recip();
    let weights: Vec<f32> = rows.counts[side.other() as usize].iter().copied().map(weight).collect();
    let whitening = whitening.padded(PATTERN);
    let projected = entries.for_each_stripe(cx, |floats: &mut Vec<f32>, stripe, mut cursor| {
        for batch in batches(rows.rows(side, stripe)) {
            cx.check()?;
            floats.clear();
            floats.resize(batch.len() * FEATURE_WIDTH, 0.0);
            let counts = &rows.counts[side as usize][batch.clone()];
            without_denormals(|| {
                Kernel::chosen().vectorised(
                    #[inline(always)]
                    || {
                        for (row, &count) in floats.chunks_exact_mut(FEATURE_WIDTH).zip(counts) {
                            let mut sum = [0.0; PATTERN];
                            cursor.take(
                                count,
                                #[inline(always)]
                                |neighbours| {
                                    // A copy stays in registers.
                                    let mut running = sum;
                                    let all = neighbours.with_rows(0..neighbours.count, FEATURE_WIDTH);
                                    for ((other, _), vectors) in all {
                                        add_scaled(
                                            &mut running,
                                            weights[other as usize],
                                            &vectors[..PATTERN],
                                        );
                                    }
                                    sum = running;
                                },
                            )?;
                            let own = weight(count);
                            sum.iter_mut().for_each(|sum| *sum *= own);
                            add_product(&mut row[..PATTERN], &sum, &whitening);
                        }
                        Ok::<_, crate::Error>(())
                    },
                )
            })?;
            table.write(batch.start, floats);
        }
        Ok(())
    });
    projected.map(drop)
}
