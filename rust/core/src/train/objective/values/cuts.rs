//! How the tuned model validates when it is cut back to its largest factors.

use crate::kernel::lanes::{add_product, dot};
use crate::kernel::{Kernel, LEAD, without_denormals};
use crate::train::basis::KeptFactors;
use crate::train::run::Run;
use crate::train::stage::Sgd;
use crate::view::{Chunk, Sample};
use crate::{Context, Result};

/// So many validation entries are enough to compare two cuts.
const ENOUGH: u64 = 30_000;

/// The validation error at each of these falling `ranks`. None if the factors have overflowed.
pub fn cut_errors(run: &Run, sgd: Sgd, ranks: &[usize], cx: &Context) -> Result<Option<Vec<f64>>> {
    let (workspace, factors, rank) = (&run.workspace, run.tuned(), run.recipe.rank);
    let kept = KeptFactors { run, factors, stats: &run.data.train_stats };
    let Some(axes) = kept.principal_axes(cx)? else { return Ok(None) };
    let width = rank.next_multiple_of(8);
    let (axes, scale, grid) = (axes.padded(width), sgd.scale(run, false), workspace.grid());
    let (low, high) = scale.standard_range();
    let enough = Sample::of_at_least(ENOUGH, &run.data.validation);
    let count = |sample: Sample| sample.count(&run.data.validation);
    let sample = if count(enough) < count(sgd.spared) { enough } else { sgd.spared };

    let of_stripes = cx.map(workspace.plan.workers, grid.users.len(), |chunk: &mut Chunk, stripe| {
        let (mut losses, mut weight) = (vec![0.0; ranks.len()], 0.0);
        let (mut turned, mut scores) = ([vec![0.0; width], vec![0.0; width]], vec![Vec::new(); ranks.len()]);
        let mut add = |chunk: &Chunk, predictions: &mut [f32], tables: [&[f32]; 2]| {
            scores.iter_mut().for_each(Vec::clear);
            Kernel::chosen().vectorised(
                #[inline(always)]
                || {
                    for ((user, item, _), &prediction) in chunk.iter().zip(&*predictions) {
                        for ((turned, table), row) in turned.iter_mut().zip(tables).zip([user, item]) {
                            turned.fill(0.0);
                            add_product(turned, &table[row * factors.width() + LEAD..][..rank], &axes);
                        }
                        let [user, item] = &mut turned;
                        let without_factors = prediction - dot(user, item);
                        for (scores, &kept) in scores.iter_mut().zip(ranks) {
                            user[kept.min(rank)..].fill(0.0);
                            scores.push((without_factors + dot(user, item)).clamp(low, high));
                        }
                    }
                },
            );
            for (loss, scores) in losses.iter_mut().zip(&scores) {
                *loss += sgd.loss.weighted_sum(scores, [chunk.values(), chunk.weights()], scale);
            }
            weight += chunk.weights().iter().copied().map(f64::from).sum::<f64>();
        };
        for block in sample.blocks(grid, stripe) {
            cx.check()?;
            without_denormals(|| workspace.predict_block(factors, block, scale, chunk, &mut add))?;
        }
        Ok((losses, weight))
    })?;
    let weight: f64 = of_stripes.iter().map(|(_, weight)| weight).sum();
    let error = |at: usize| {
        let mean = of_stripes.iter().map(|(losses, _)| losses[at]).sum::<f64>() / weight;
        sgd.loss.measure(sgd.loss.relative_error(mean, scale), scale)
    };
    let errors: Vec<f64> = (0..ranks.len()).map(error).collect();
    Ok(errors.iter().all(|error| error.is_finite()).then_some(errors))
}
