//! What the stages that train by SGD share: the scale, the start, a pass and its measure.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::base::random::{self, Purpose};
use crate::base::{Event, Loss, Part, PassRecord, Scale, Stop};
use crate::kernel::LEAD;
use crate::train::engine::Task;
use crate::train::run::{Run, StartRow};
use crate::train::trainer::{Shown, Trainer};
use crate::train::tuner::Verdict;
use crate::train::workspace::{Pass, Probe};
use crate::view::{Sample, Spread};
use crate::{Error, Result};

/// A pass has diverged if its error is this many times that of predicting zero.
const BLOW_UP: f64 = 30.0;
/// The mean size of standardised normal values, and a size that keeps pulls from vanishing.
const START_ERROR: f64 = 0.8;
const LEAST_ERROR: f64 = 1e-4;
/// Rows that fit a standardised value of 1 / η swing ever wider. After a divergence, values are cut
/// back to this share of that, so that a few wild ones do not cost all the rest their high η.
const STEADY: f64 = 0.3;

/// How one run's passes are made and measured.
#[derive(Clone, Copy)]
pub struct Sgd {
    pub loss: Loss,
    /// Of the training values, if they are scaled by it and not by their moments.
    pub spread: Option<Spread>,
    /// The validation entries that tuning is judged on.
    pub judged: Sample,
    /// The validation entries that the best factors were not trained on.
    pub spared: Sample,
    /// Multiplies the start values.
    pub start_factor: f64,
    /// Whether wild values are cut back, as [`STEADY`] says.
    pub clips_values: bool,
}

impl Sgd {
    pub fn new(loss: Loss) -> Self {
        Self {
            loss,
            spread: None,
            judged: Sample::ALL,
            spared: Sample::ALL,
            start_factor: 1.0,
            clips_values: false,
        }
    }

    /// How values are scaled for training, and how a score becomes a prediction.
    pub fn scale(self, run: &Run, refit: bool) -> Scale {
        let values = &run.values(refit || self.spared != Sample::ALL);
        if self.loss == Loss::Logistic {
            return Scale::of_probabilities(values);
        }
        let by_moments = Scale::new(values, run.is_extended());
        self.spread.map_or(by_moments, |Spread { median, deviation }| Scale {
            offset: median,
            unit: if deviation > 1e-30 { deviation } else { by_moments.unit },
            ..by_moments
        })
    }

    pub fn start_row(self) -> impl StartRow {
        move |recipe, side, row, generator| {
            let (scale, is_extended) =
                ((recipe.settings.start_scale * self.start_factor) as f32, recipe.settings.is_extended());
            row[side.constant_column()] = f32::from(is_extended);
            let Some(mut generator) = generator else { return };
            let mut draw = || {
                if is_extended { generator.sample(StandardNormal) } else { generator.random::<f32>() }
            };
            row[LEAD..LEAD + recipe.rank].fill_with(|| scale * draw());
            if recipe.non_negative {
                // With half of them at zero, the factors differ enough to find different parts.
                row.iter_mut().for_each(|float| *float = float.max(0.0));
            }
        }
    }

    /// The size that standardised values are cut back to at this η.
    fn bound(self, learning_rate: f64) -> f32 {
        if self.clips_values { ((STEADY / learning_rate) as f32).min(Scale::FINITE) } else { Scale::FINITE }
    }

    /// The lowest validation error so far, standardised.
    fn least_error(self, run: &Run) -> f64 {
        let unit = f64::from(self.scale(run, false).unit);
        let errors = run.state.history.iter().filter_map(|record| record.validation_error);
        errors.map(|error| error / unit).fold(START_ERROR, f64::min).max(LEAST_ERROR)
    }
}

/// Makes the planned pass, in the `order`-th order of blocks. It gets no training error if it diverged.
pub fn descend(trainer: &mut Trainer, sgd: Sgd, planned: PassRecord, order: usize) -> Result<PassRecord> {
    let loss = sgd.loss;
    let PassRecord { rates, refit, part, .. } = planned;
    let (scale, values) = (sgd.scale(trainer.run, refit), trainer.run.values(refit));
    let typical_error =
        planned.typical_error.or_else(|| (loss == Loss::Absolute).then(|| sgd.least_error(trainer.run)));
    let pass = Pass {
        seed: random::derive(trainer.run.recipe.seed, Purpose::Pass, order),
        loss,
        typical_error: typical_error.unwrap_or(1.0),
        non_negative: trainer.run.recipe.non_negative,
        rates,
        scale,
        bound: sgd.bound(rates.learning_rate),
        part: part.unwrap_or(Part::WHOLE),
        spared: if refit { Sample::NONE } else { sgd.spared },
    };
    let sum: f64 = trainer.pass(&[Task::Pass(pass)])?.iter().sum();
    // What is left to do is reckoned in whole passes.
    trainer.run.last_pass *= pass.part.parts as u32;
    let entries = trainer.run.workspace.entries_in(&pass).max(1);
    let error = loss.measure(loss.relative_error(sum / entries as f64, scale), scale);
    let blown_up = match loss {
        Loss::Squared => {
            let error_of_zero = libm::hypot(values.deviation(), values.mean - f64::from(scale.offset));
            BLOW_UP * error_of_zero.max(scale.unit.into())
        }
        _ => loss.measure(BLOW_UP, scale),
    };
    Ok(PassRecord { train_error: (error <= blown_up).then_some(error), typical_error, ..planned })
}

/// The live factors' relative validation error, or the size of their interaction.
pub(super) fn measure(trainer: &mut Trainer, sgd: Sgd, interaction: bool) -> Result<f64> {
    // Raw predictions start below the values' range, where clipping would hide all progress.
    let clip = trainer.run.is_extended();
    let Sgd { loss, judged: sample, .. } = sgd;
    let probe = Probe { loss, scale: sgd.scale(trainer.run, false), sample, clip, interaction };
    let sum: f64 = trainer.execute(&Task::Measure(probe))?.iter().sum();
    let data = &trainer.run.data;
    Ok(if interaction {
        (sum / sample.count(&data.validation) as f64).sqrt()
    } else {
        loss.relative_error(sum / data.validation_weight(sample), probe.scale)
    })
}

/// The validation error after a pass, unless it diverged, and the interaction if that is `wanted`.
pub(super) fn judge(
    trainer: &mut Trainer,
    sgd: Sgd,
    record: &PassRecord,
    wanted: bool,
) -> Result<(Option<f64>, Option<f64>)> {
    let mut measure_if = |wanted: bool, interaction| -> Result<Option<f64>> {
        let found = wanted.then(|| measure(trainer, sgd, interaction)).transpose()?;
        Ok(found.filter(|found| found.is_finite()))
    };
    let error = measure_if(record.train_error.is_some(), false)?;
    Ok((error, measure_if(error.is_some() && wanted, true)?))
}

/// Records a pass of tuning, and does as the tuner says. At most `passes_left` follow, if that is known.
pub(super) fn follow(
    trainer: &mut Trainer,
    sgd: Sgd,
    mut record: PassRecord,
    error: Option<f64>,
    verdict: Verdict,
    passes_left: Option<usize>,
) -> Result<()> {
    record.validation_error = error.map(|error| sgd.loss.measure(error, sgd.scale(trainer.run, false)));
    record.event = error.map_or(Some(Event::Diverged), |_| verdict.restore.then_some(Event::Stall));
    let diverged = Error::Diverged(record.rates.learning_rate);
    trainer.run.state.trail.push(trainer.run.state.history.len());
    let done =
        trainer.run.state.history.iter().chain([&record]).map(PassRecord::share).sum::<f64>().ceil() as usize;
    note(trainer, record, passes_left.map(|left| (done, done + left)));
    if verdict.keep {
        trainer.keep_best()?;
    }
    if verdict.restore {
        trainer.restore_best()?;
    }
    let state = &mut trainer.run.state;
    state.stop = verdict.stop;
    if state.stop == Some(Stop::Diverged) && state.kept == 0 { Err(diverged) } else { Ok(()) }
}

/// Adds a pass to the history. `passes` are those done and to do, if the stage knows them.
pub fn note(trainer: &mut Trainer, record: PassRecord, passes: Option<(usize, usize)>) {
    let shown = Shown {
        entries: trainer.run.values(record.refit).count,
        passes,
        rates: Some(record.rates),
        ndcg: None,
    };
    trainer.note(record, shown);
}
