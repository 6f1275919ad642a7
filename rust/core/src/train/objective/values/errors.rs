//! What a model of values keeps of its errors: those in validation, and what its intervals need.

use crate::base::{Activity, Calibration, Side, log_loss};
use crate::train::run::Run;
use crate::train::stage::Sgd;
use crate::view::{Chunk, Sample};
use crate::{Context, Result};

/// The validation errors, by how many training entries the user has.
pub fn activity(run: &Run, sgd: Sgd, cx: &Context) -> Result<Vec<Activity>> {
    let (scale, factors) = (sgd.scale(run, false), run.tuned());
    let grid = run.data.grid();
    let stats = &run.data.train_stats;
    let [users, items] = &run.data.axes;
    let least = |bin: u32| bin.checked_sub(1).map_or(0, |power| 1 << power);
    let mut bins: Vec<_> =
        (0..=32).map(|bin| Activity { least: least(bin), ..Activity::default() }).collect();
    let (low, high) = scale.standard_range();
    let unit = f64::from(scale.unit);
    let mut chunk = Chunk::default();
    let mean = (stats.values.mean - f64::from(scale.offset)) / unit;
    for block in (0..grid.users.len()).flat_map(|stripe| sgd.spared.blocks(grid, stripe)) {
        cx.check()?;
        let (user_stripe, item_stripe) = grid.stripes_of(block);
        let (counts, present) =
            (&stats.users[users.rows(user_stripe)], &stats.items[items.rows(item_stripe)]);
        run.workspace.predict_block(factors, block, scale, &mut chunk, |chunk, predictions, _| {
            for (((user, item, value), prediction), &weight) in
                chunk.iter().zip(predictions).zip(chunk.weights())
            {
                let weight = f64::from(weight);
                let bin = &mut bins[(32 - counts[user].leading_zeros()) as usize];
                bin.count += 1;
                if chunk.has_weights() {
                    *bin.weight.get_or_insert(0.0) += weight;
                }
                let score = prediction.clamp(low, high);
                let (error, of_mean, losses) = if scale.logistic {
                    let losses = [score, 0.0].map(|score| log_loss(scale.unclipped(score), value));
                    (f64::from(value - scale.predict(score)), f64::from(value - scale.mean), losses)
                } else {
                    let error = f64::from(value - score) * unit;
                    (error, (f64::from(value) - mean) * unit, [error.abs(), f64::from(value.abs()) * unit])
                };
                bin.squared_errors += weight * error.powi(2);
                bin.squared_errors_of_mean += weight * of_mean.powi(2);
                bin.losses += weight * losses[0];
                bin.baseline_losses += weight * losses[1];
                bin.unseen += u64::from(counts[user] == 0 || !present[item]);
            }
        })?;
    }
    bins.retain(|bin| bin.count > 0);
    Ok(bins)
}

/// Also gives, by side, the misfit of each id that the model has.
pub fn calibration(
    run: &Run,
    sgd: Sgd,
    refitted: bool,
    cx: &Context,
) -> Result<(Calibration, [Vec<f32>; 2])> {
    let (tuned, scale) = (run.tuned(), sgd.scale(run, false));
    let mut misfits = run.misfits(tuned, scale, sgd.spared, cx)?;
    let mut calibration = run.calibrate(tuned, scale, sgd.spared, &misfits, cx)?;
    let (factors, spared) = if refitted { (&run.workspace.live, Sample::NONE) } else { (tuned, Sample::ALL) };
    if spared != sgd.spared {
        drop(misfits);
        misfits = run.misfits(factors, sgd.scale(run, refitted), spared, cx)?;
    }
    calibration.mean_error = misfits.mean;
    Ok((calibration, Side::BOTH.map(|side| misfits.of_known(side))))
}
