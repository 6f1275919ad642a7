//! Training by SGD: the swarm tunes its rates pass by pass, and a refit replays the kept ones.

use super::Stage;
use crate::base::random::{self, Purpose};
use crate::base::{Event, Loss, Part, PassRecord, Scale, Stop};
use crate::train::Run;
use crate::train::engine::Task;
use crate::train::state::{MAX_HALVINGS, Phase, State};
use crate::train::trainer::Trainer;
use crate::train::tuner::{Tuner, Verdict};
use crate::train::workspace::{Pass, Probe};
use crate::view::Sample;
use crate::{Error, Result};

/// A pass has diverged if its error is this many times that of predicting zero.
const BLOW_UP: f64 = 30.0;
/// The mean size of standardised normal values, and a size that keeps pulls from vanishing.
const START_ERROR: f64 = 0.8;
const LEAST_ERROR: f64 = 1e-4;

/// Each particle in turn makes one pass over the same factors.
pub struct Tune(pub Loss);

/// The kept passes again, from fresh factors, on the validation entries too.
pub struct Refit(pub Loss);

/// Makes the planned pass, in the `order`-th order of blocks. It gets no training error if it diverged.
pub(super) fn descend(
    trainer: &mut Trainer,
    loss: Loss,
    planned: PassRecord,
    order: usize,
) -> Result<PassRecord> {
    let PassRecord { rates, refit, part, .. } = planned;
    let (scale, values) = (trainer.run.scale(refit), trainer.run.values(refit));
    let annealing = trainer.run.state.annealing.as_ref();
    let typical_error =
        planned.typical_error.or_else(|| (loss == Loss::Absolute).then(|| trainer.run.least_error()));
    let pass = Pass {
        seed: random::derive(trainer.run.recipe.seed, Purpose::Pass, order),
        loss,
        typical_error: typical_error.unwrap_or(1.0),
        non_negative: trainer.run.recipe.non_negative,
        rates,
        scale,
        bound: annealing.map_or(Scale::FINITE, |annealing| annealing.bound(rates.learning_rate)),
        part: part.unwrap_or(Part::WHOLE),
        spared: if refit { Sample::NONE } else { trainer.run.spared() },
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

impl Run {
    /// The lowest validation error so far, standardised.
    fn least_error(&self) -> f64 {
        let unit = f64::from(self.scale(false).unit);
        let errors = self.state.history.iter().filter_map(|record| record.validation_error);
        errors.map(|error| error / unit).fold(START_ERROR, f64::min).max(LEAST_ERROR)
    }
}

/// The live factors' relative validation error, or the size of their interaction.
pub(super) fn measure(trainer: &mut Trainer, loss: Loss, interaction: bool) -> Result<f64> {
    // Raw predictions start below the values' range, where clipping would hide all progress.
    let clip = trainer.run.rules().standardise;
    let sample = trainer.run.judged();
    let probe = Probe { loss, scale: trainer.run.scale(false), sample, clip, interaction };
    let sum: f64 = trainer.execute(&Task::Measure(probe))?.iter().sum();
    let mean = sum / sample.count(&trainer.run.data.validation) as f64;
    Ok(if interaction { mean.sqrt() } else { loss.relative_error(mean, probe.scale) })
}

/// The validation error after a pass, unless it diverged, and the interaction if that is `wanted`.
pub(super) fn judge(
    trainer: &mut Trainer,
    loss: Loss,
    record: &PassRecord,
    wanted: bool,
) -> Result<(Option<f64>, Option<f64>)> {
    let mut measure_if = |wanted: bool, interaction| -> Result<Option<f64>> {
        let found = wanted.then(|| measure(trainer, loss, interaction)).transpose()?;
        Ok(found.filter(|found| found.is_finite()))
    };
    let error = measure_if(record.train_error.is_some(), false)?;
    Ok((error, measure_if(error.is_some() && wanted, true)?))
}

/// Records a pass of tuning, and does as the tuner says.
pub(super) fn follow(
    trainer: &mut Trainer,
    loss: Loss,
    mut record: PassRecord,
    error: Option<f64>,
    verdict: Verdict,
) -> Result<()> {
    record.validation_error = error.map(|error| loss.measure(error, trainer.run.scale(false)));
    record.event = error.map_or(Some(Event::Diverged), |_| verdict.restore.then_some(Event::Stall));
    let diverged = Error::Diverged(record.rates.learning_rate);
    trainer.run.state.trail.push(trainer.run.state.history.len());
    trainer.note(record, None);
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

impl Stage for Tune {
    fn begin(&self, trainer: &mut Trainer) -> Result<()> {
        if trainer.run.state.annealing.is_some() {
            return Ok(());
        }
        trainer.run.start_factors(&trainer.run.data.train_stats, trainer.cx)?;
        trainer.keep_best()?;
        let start = measure(trainer, self.0, false)?;
        let Run { state, recipe, .. } = trainer.run;
        state.tuner = Tuner::new(recipe.settings.clone(), recipe.seed, start).suited_to(self.0);
        Ok(())
    }

    fn is_under_way(&self, phase: &Phase) -> bool {
        *phase == Phase::Tune
    }

    fn step(&self, trainer: &mut Trainer) -> Result<()> {
        let number = trainer.run.state.history.len();
        let record = descend(trainer, self.0, trainer.run.state.tuner.turn(), number)?;
        let wants_interaction = trainer.run.state.tuner.wants_interaction();
        let (error, interaction) = judge(trainer, self.0, &record, wants_interaction)?;
        let mut verdict = match error {
            Some(error) => trainer.run.state.tuner.tell(error, interaction),
            None => trainer.run.state.tuner.tell_diverged(),
        };
        let at_limit = trainer.run.recipe.max_passes.is_some_and(|limit| number + 1 >= limit);
        verdict.stop = verdict.stop.or(at_limit.then_some(Stop::MaxPasses));
        follow(trainer, self.0, record, error, verdict)?;
        if verdict.stop.is_some() {
            trainer.run.state.phase = Phase::Done { refitted: false };
        }
        Ok(())
    }
}

fn start_refit(trainer: &mut Trainer, halvings: u32) -> Result<()> {
    if halvings > MAX_HALVINGS {
        trainer.run.state.phase = Phase::Done { refitted: false };
        return Ok(());
    }
    trainer.restart(true)?;
    advance_refit(&mut trainer.run.state, 0, halvings);
    Ok(())
}

fn advance_refit(state: &mut State, done: usize, halvings: u32) {
    let is_over = done == state.kept << halvings;
    state.phase = if is_over { Phase::Done { refitted: true } } else { Phase::Refit { done, halvings } };
}

impl Stage for Refit {
    fn begin(&self, trainer: &mut Trainer) -> Result<()> {
        let is_refitted = trainer.run.state.phase == Phase::Done { refitted: true };
        if trainer.run.wants_refit() && !is_refitted { start_refit(trainer, 0) } else { Ok(()) }
    }

    fn is_under_way(&self, phase: &Phase) -> bool {
        matches!(phase, Phase::Refit { .. })
    }

    fn step(&self, trainer: &mut Trainer) -> Result<()> {
        let state = &trainer.run.state;
        let Phase::Refit { done, halvings } = state.phase else { return Ok(()) };
        let replayed = state.trail[done >> halvings];
        let PassRecord { mut rates, part, typical_error, .. } = state.history[replayed];
        rates.learning_rate /= f64::from(1 << halvings);
        let order = replayed - part.map_or(0, |part| part.index) + ((done % (1 << halvings)) << 24);
        let planned = PassRecord { refit: true, rates, part, typical_error, ..Default::default() };
        let mut record = descend(trainer, self.0, planned, order)?;
        let diverged = record.train_error.is_none();
        record.event = diverged.then_some(Event::Diverged);
        trainer.note(record, Some((done + 1, trainer.run.state.kept << halvings)));
        if diverged {
            return start_refit(trainer, halvings + 1);
        }
        advance_refit(&mut trainer.run.state, done + 1, halvings);
        Ok(())
    }

    fn passes_to_result(&self, run: &Run) -> u32 {
        let Phase::Refit { done, halvings } = run.state.phase else { return 1 };
        let shares =
            run.state.trail[done >> halvings..run.state.kept].iter().map(|&at| run.state.history[at].share());
        (shares.sum::<f64>().ceil() as u32) << halvings
    }
}
