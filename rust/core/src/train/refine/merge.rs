//! Mixing the chain's average with the SGD model, and cutting the mixture back to the rank.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::{Chain, Progress};
use crate::base::{LearntPrior, Side};
use crate::kernel::lanes::add_product;
use crate::kernel::{Kernel, LEAD, without_denormals};
use crate::solve::slabs::{GRAMIAN_PARTS, batches};
use crate::solve::{Matrix, OuterSums, Rows, eigen};
use crate::train::factors::Factors;
use crate::{Context, Result};

/// Keeps the Gramian of two sets of factors invertible where they are nearly the same.
const JITTER: f64 = 1e-6;

/// A new row is solved as if the other side's rows were certain. Their doubt counts as more noise.
const NOISE_FACTOR: f64 = 2.0;

/// A truncated SVD of the product of two tables with `2 × rank` factors, from their Gramians. Gives,
/// for each side, the matrix that projects its rows onto the `rank` factors that are kept.
fn truncation([users, items]: &[Matrix; 2], rank: usize) -> [Matrix; 2] {
    let root = items.with_jitter(JITTER).cholesky();
    let (squares, vectors) = eigen::decompose(root.transposed().times(users).times(&root).cells(), 2 * rank);
    let mut order: Vec<usize> = (0..2 * rank).collect();
    order.sort_by(|&a, &b| squares[b].total_cmp(&squares[a]));
    // Each side gets the root of a singular value.
    let size = |factor: usize| squares[order[factor]].max(1e-8 * squares[order[0]]).max(1e-40).sqrt().sqrt();
    let vector = |at: usize, factor: usize| f64::from(vectors[order[factor] * 2 * rank + at]);
    [
        root.times(&Matrix::from_fn(2 * rank, rank, |at, factor| vector(at, factor) / size(factor))),
        root.whitening()
            .times(&Matrix::from_fn(2 * rank, rank, |at, factor| vector(at, factor) * size(factor))),
    ]
}

/// How the average and the trained factors become one model.
pub struct Merger {
    /// By side, in padded rows: what makes a bias and factors of an averaged row and a trained one.
    maps: [Vec<f32>; 2],
    /// By side, in the merged model's terms.
    pub priors: [LearntPrior; 2],
}

impl Merger {
    /// Fills `merged`, which is as wide as `average`, with a bias and then the factors.
    #[inline(always)]
    pub fn merge_row(&self, side: Side, average: &[f32], trained: &[f32], merged: &mut [f32]) {
        let (rank, map) = (self.priors[0].unseen.len() - 1, &self.maps[side as usize]);
        let (of_average, of_trained) = map.split_at(map.len() / 2);
        merged.fill(0.0);
        add_product(merged, &average[..=rank], of_average);
        add_product(merged, &trained[LEAD..LEAD + rank], of_trained);
        add_product(merged, &[trained[side.bias_column()]], &of_trained[rank * merged.len()..]);
    }
}

impl Chain {
    /// What gives `trained` this `share` of the average. None if a draw has overflowed.
    pub fn merger(
        &self,
        trained: &Factors,
        share: f64,
        rows: &Rows,
        progress: &Progress,
        cx: &Context,
    ) -> Result<Option<Merger>> {
        let rank = self.rank;
        let roots = [share.sqrt(), (1.0 - share).sqrt()];
        let moments = |side: Side| self.joint_moments(side, trained, rows, cx);
        let [(user_means, users), (item_means, items)] = [moments(Side::Users)?, moments(Side::Items)?];
        let (means, gramians) = ([user_means, item_means], [users, items]);
        let scaled = |gramian: &Matrix| {
            Matrix::from_fn(2 * rank, 2 * rank, |a, b| gramian[(a, b)] * roots[a / rank] * roots[b / rank])
        };
        let cuts = truncation(&gramians.each_ref().map(scaled), rank);
        // Each makes a model's bias and factors of an averaged row and a trained one, end to end.
        let maps = cuts.map(|cut| {
            Matrix::from_fn(2 * (rank + 1), rank + 1, |from, to| {
                match (from / (rank + 1), from % (rank + 1), to) {
                    (model, from, 0) if from == rank => roots[model].powi(2),
                    (model, from, 1..) if from < rank => roots[model] * cut[(model * rank + from, to - 1)],
                    _ => 0.0,
                }
            })
        });
        let prior = |side: Side| {
            let (own, sums) = (side as usize, self.sums(side, rows, cx)?);
            let (line, covariance) = sums.without_pattern(progress.ridges[own], self.count_scale(side));
            Ok::<_, crate::Error>(learnt_prior(
                &means[own],
                &line,
                &covariance,
                &gramians[own],
                &maps[own],
                progress,
            ))
        };
        let priors = [prior(Side::Users)?, prior(Side::Items)?];
        let is_finite = maps.iter().flat_map(Matrix::cells).all(|cell| cell.abs() < 1e15);
        if !(is_finite && priors.iter().all(|prior| prior.is_sound(rank))) {
            return Ok(None);
        }
        Ok(Some(Merger { maps: maps.map(|map| map.padded(self.averages[0].width)), priors }))
    }

    /// Nothing interrupts it, so the factors are never half merged.
    pub fn merge_into(&self, trained: &Factors, merger: &Merger, rows: &Rows, cx: &Context) {
        for side in Side::BOTH {
            let (stripes, next) = (trained.tables[side as usize].stripes(), AtomicUsize::new(0));
            cx.together(rows.workers.min(stripes), |_| {
                let taken = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
                for stripe in taken.take_while(|&stripe| stripe < stripes) {
                    self.merge_stripe(side, stripe, trained, merger, rows);
                }
            });
        }
    }

    /// The mean averaged row and the mean trained one, end to end, and the Gramian of their factors
    /// side by side. Each id is weighted by its entries.
    fn joint_moments(
        &self,
        side: Side,
        trained: &Factors,
        rows: &Rows,
        cx: &Context,
    ) -> Result<(Matrix, Matrix)> {
        let (rank, table, averages) =
            (self.rank, &trained.tables[side as usize], &self.averages[side as usize]);
        // A joined row has both rows and then a 1, whose products are the means.
        let (size, entries) = (rank + 1, rows.entries() as f32);
        let (width, parts) = ((2 * size + 1).next_multiple_of(8), GRAMIAN_PARTS.min(table.stripes()));
        let sums = cx.map(rows.workers, parts, |(floats, joined): &mut (Vec<f32>, Vec<f32>), part| {
            let mut sums = OuterSums::new(width);
            for stripe in (part..table.stripes()).step_by(parts) {
                let (span, stripe) = (rows.rows(side, stripe), table.read(stripe));
                for batch in batches(span.clone()) {
                    cx.check()?;
                    averages.read(batch.clone(), floats);
                    joined.clear();
                    for (id, average) in batch.zip(floats.chunks_exact(averages.width)) {
                        let root = (rows.counts[side as usize][id] as f32 / entries).sqrt();
                        let row = &stripe[(id - span.start) * trained.width()..];
                        joined.extend(average[..size].iter().map(|float| float * root));
                        joined.extend(row[LEAD..LEAD + rank].iter().map(|float| float * root));
                        joined.extend([row[side.bias_column()] * root, root]);
                        joined.resize(joined.len().next_multiple_of(width), 0.0);
                    }
                    without_denormals(|| sums.add(joined));
                }
            }
            Ok(sums)
        })?;
        let sums = OuterSums::total(&sums, width);
        let column = |factor: usize| factor / rank * size + factor % rank;
        let gramian = Matrix::from_fn(2 * rank, 2 * rank, |a, b| sums[(column(a), column(b))]);
        Ok((sums.part(2 * size..2 * size + 1, 0..2 * size), gramian))
    }

    fn merge_stripe(&self, side: Side, stripe: usize, trained: &Factors, merger: &Merger, rows: &Rows) {
        let (rank, averages) = (self.rank, &self.averages[side as usize]);
        let (span, mut stripe) = (rows.rows(side, stripe), trained.tables[side as usize].write(stripe));
        let (mut floats, mut mapped) = (Vec::new(), vec![0.0; averages.width]);
        for batch in batches(span.clone()) {
            averages.read(batch.clone(), &mut floats);
            let counts = &rows.counts[side as usize][batch.clone()];
            let rows =
                stripe[(batch.start - span.start) * trained.width()..].chunks_exact_mut(trained.width());
            without_denormals(|| {
                Kernel::chosen().vectorised(
                    #[inline(always)]
                    || {
                        for ((row, average), &count) in
                            rows.zip(floats.chunks_exact(averages.width)).zip(counts)
                        {
                            if count == 0 {
                                mapped[..=rank].copy_from_slice(&merger.priors[side as usize].unseen);
                            } else {
                                merger.merge_row(side, average, row, &mut mapped);
                            }
                            (row[side.bias_column()], row[side.constant_column()]) = (mapped[0], 1.0);
                            row[LEAD..LEAD + rank].copy_from_slice(&mapped[1..=rank]);
                        }
                    },
                )
            });
        }
    }
}

/// A prior of the chain's rows, for those of the merged model.
fn learnt_prior(
    means: &Matrix,
    line: &Matrix,
    covariance: &Matrix,
    gramian: &Matrix,
    map: &Matrix,
    progress: &Progress,
) -> LearntPrior {
    let (size, rank) = (map.columns, map.columns - 1);
    // A trained row is taken to be what a regression on the averaged one gives.
    let regression = gramian
        .part(0..rank, 0..rank)
        .with_jitter(1e-3)
        .inverse()
        .times(&gramian.part(0..rank, rank..2 * rank));
    let to_trained =
        Matrix::from_fn(
            size,
            size,
            |a, b| if a.max(b) < rank { regression[(a, b)] } else { f64::from(a == b) },
        );
    let of_average = map.part(0..size, 0..size);
    let to_model = of_average.plus(1.0, &to_trained.times(&map.part(size..2 * size, 0..size)));
    let precision = to_model.transposed().times(covariance).times(&to_model).with_jitter(1e-4).inverse();
    let single = |matrix: &Matrix| matrix.padded(size);
    LearntPrior {
        // An unseen id is not taken for a rare one: it may be a launch, with many entries to come.
        unseen: single(&means.times(map)),
        line: single(&line.times(&to_model)),
        stiffness: precision
            .cells()
            .iter()
            .map(|cell| (NOISE_FACTOR * cell / progress.noise_precision) as f32)
            .collect(),
    }
}
