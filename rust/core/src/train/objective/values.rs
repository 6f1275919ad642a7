//! Predicting the known values under one of the losses, by SGD.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::Objective;
use crate::base::random::Generator;
use crate::base::{Activity, Loss, Moments, Scale, Side, log_loss};
use crate::kernel::LEAD;
use crate::model::{Header, UnseenRow};
use crate::train::Run;
use crate::train::data::Data;
use crate::train::factors::Factors;
use crate::train::stage::{Anneal, Refine, Refit, Stage, Tune};
use crate::view::{Chunk, SplitBy, Spread};
use crate::{Context, Result};

pub struct Values(pub Loss);

impl Objective for Values {
    fn stages(&self) -> &'static [&'static dyn Stage] {
        use Loss::{Absolute, Logistic, Squared};
        match self.0 {
            Squared => &[&Anneal(Squared), &Tune(Squared), &Refit(Squared), &Refine],
            Absolute => &[&Anneal(Absolute), &Tune(Absolute), &Refit(Absolute)],
            Logistic => &[&Anneal(Logistic), &Tune(Logistic), &Refit(Logistic)],
        }
    }

    fn spread(&self, data: &Data, cx: &Context) -> Result<Option<Spread>> {
        (self.0 == Loss::Absolute).then(|| Spread::of(&data.train.entries, cx)).transpose()
    }

    fn scale(&self, run: &Run, values: &Moments) -> Scale {
        if self.0 == Loss::Logistic {
            return Scale::of_probabilities(values);
        }
        let by_moments = Scale::new(values, run.rules().standardise);
        run.spread.map_or(by_moments, |Spread { median, deviation }| Scale {
            offset: median,
            unit: if deviation > 1e-30 { deviation } else { by_moments.unit },
            ..by_moments
        })
    }

    /// A probability says by itself how sure it is.
    fn has_intervals(&self) -> bool {
        self.0 != Loss::Logistic
    }

    fn holds_out_by(&self) -> SplitBy {
        SplitBy::Random
    }

    fn start_row(&self, run: &Run, side: Side, row: &mut [f32], generator: Option<Generator>) {
        let (scale, rules) = (run.start_scale() as f32, run.rules());
        row[side.constant_column()] = f32::from(rules.biases);
        let Some(mut generator) = generator else { return };
        row[LEAD..LEAD + run.recipe.rank].fill_with(|| {
            scale
                * if rules.normal_start {
                    generator.sample(StandardNormal)
                } else {
                    generator.random::<f32>()
                }
        });
        if run.recipe.non_negative {
            // With half of them at zero, the factors differ enough to find different parts.
            row.iter_mut().for_each(|float| *float = float.max(0.0));
        }
    }

    fn unseen_row<'a>(&self, run: &'a Run, side: Side) -> UnseenRow<'a> {
        let priors = run.state.priors(run.state.is_refitted());
        UnseenRow::of_values(run.rules().biases, priors.map(|priors| &priors[side as usize]))
    }

    fn describe(&self, run: &Run, tuned: &Factors, header: &mut Header, cx: &Context) -> Result<()> {
        let is_merged = run.state.priors(run.state.is_refitted()).is_some();
        header.biases = run.rules().biases || is_merged;
        // A refit that was stopped before it got its average has none, whatever share was chosen.
        let record = run.state.refining.as_ref().and_then(|refining| refining.record);
        header.training.refinement = record.filter(|record| is_merged || record.share == 0.0);
        if !run.rules().biases && run.state.priors(false).is_none() {
            tuned.average_into_unseen(&run.data.axes, &run.data.train_stats);
        }
        header.training.validation = activity(run, tuned, cx)?;
        Ok(())
    }
}

/// The validation errors, by how many training entries the user has.
fn activity(run: &Run, factors: &Factors, cx: &Context) -> Result<Vec<Activity>> {
    let scale = run.scale(false);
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
    for block in (0..grid.users.len()).flat_map(|stripe| run.spared().blocks(grid, stripe)) {
        cx.check()?;
        let (user_stripe, item_stripe) = grid.stripes_of(block);
        let (counts, present) =
            (&stats.users[users.rows(user_stripe)], &stats.items[items.rows(item_stripe)]);
        run.workspace.predict_block(factors, block, scale, &mut chunk, |chunk, predictions, _| {
            for ((user, item, value), prediction) in chunk.iter().zip(predictions) {
                let bin = &mut bins[(32 - counts[user].leading_zeros()) as usize];
                bin.count += 1;
                let score = prediction.clamp(low, high);
                let (error, of_mean, losses) = if scale.logistic {
                    let losses = [score, 0.0].map(|score| log_loss(scale.unclipped(score), value));
                    (f64::from(value - scale.predict(score)), f64::from(value - scale.mean), losses)
                } else {
                    let error = f64::from(value - score) * unit;
                    (error, (f64::from(value) - mean) * unit, [error.abs(), f64::from(value.abs()) * unit])
                };
                bin.squared_errors += error.powi(2);
                bin.squared_errors_of_mean += of_mean.powi(2);
                bin.losses += losses[0];
                bin.baseline_losses += losses[1];
                bin.unseen += u64::from(counts[user] == 0 || !present[item]);
            }
        })?;
    }
    bins.retain(|bin| bin.count > 0);
    Ok(bins)
}
