//! The one training loop: tune, then refit, with checkpoints between passes.

pub mod checkpoint;
pub mod cluster;
mod data;
mod engine;
mod factors;
mod finish;
mod plan;
mod recipe;
mod state;
mod workspace;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use checkpoint::Identity;
pub use data::Data;
pub use engine::{Engine, Local};
pub use factors::{Factors, MeanRow, Side};
pub use plan::Plan;
pub use recipe::{Limits, Recipe};
use state::{Event, MAX_HALVINGS, Phase, Record, State};
pub use workspace::{Pass, Probe, Workspace};

use crate::context::Status;
use crate::kernel::MAX_RANK;
use crate::model::Scale;
use crate::random::{self, Purpose};
use crate::tuner::{Preset, Rates, Stop, Tuner};
use crate::view::{Census, Moments, View};
use crate::{Context, Error, Result};

/// A pass has diverged if its RMSE is this many times that of predicting zero.
const BLOW_UP: f64 = 30.0;
/// Checkpoints are spaced so as to take about a twentieth of the time.
const CHECKPOINT_SPACING: u32 = 20;

pub struct Run {
    pub data: Data,
    pub workspace: Workspace,
    recipe: Recipe,
    limits: Limits,
    state: State,
    began: Instant,
    /// Spent before the checkpoint that this run went on from.
    earlier_seconds: f64,
    next_checkpoint: Instant,
    last_pass: Duration,
    /// False while the live factors, which are then the best, are being copied.
    best_is_whole: bool,
}

impl Run {
    /// Sets the data up, and starts fresh factors or those of the checkpoint.
    pub fn new(
        train: &View,
        validation: Option<&View>,
        recipe: Recipe,
        limits: Limits,
        cx: &Context,
    ) -> Result<Self> {
        let began = Instant::now();
        if !(1..=MAX_RANK).contains(&recipe.rank) || recipe.settings.particles == 0 {
            return Err(Error::Option(format!(
                "rank must be from 1 to {MAX_RANK}, with at least one particle"
            )));
        }
        let finishing = finish::working_bytes(train, validation);
        Plan::check(train, validation, recipe.rank, cx)?;
        let data = Data::new(train, validation, recipe.seed, cx)?;
        let plan = Plan::new(&data.train.entries, data.grid(), recipe.rank, finishing, cx)?;
        let workspace =
            Workspace::new(data.train.entries.clone(), data.validation.clone(), recipe.rank, plan, cx)?;
        let unmeasured = Tuner::new(recipe.settings.clone(), recipe.seed, 0.0);
        let mut run = Self {
            data,
            workspace,
            recipe,
            limits,
            state: State::new(unmeasured),
            began,
            earlier_seconds: 0.0,
            next_checkpoint: began,
            last_pass: Duration::ZERO,
            best_is_whole: true,
        };
        run.rewind(cx)?;
        Ok(run)
    }

    /// Goes back to the checkpoint, or to the start if there is none.
    pub fn rewind(&mut self, cx: &Context) -> Result<()> {
        let resume = |path: &PathBuf| checkpoint::resume(path, &self.identity(), &self.workspace, cx);
        if let Some(state) = self.limits.checkpoint.as_ref().map(resume).transpose()?.flatten() {
            let so_far = self.began.elapsed().as_secs_f64();
            self.earlier_seconds =
                state.history.last().map_or(0.0, |record| (record.seconds - so_far).max(0.0));
            self.state = state;
        } else {
            self.start_factors(&self.data.train_census, cx)?;
            Local.keep_best(&self.workspace, cx)?;
            let start = self.measure(&mut Local, false, cx)?;
            self.state = State::new(Tuner::new(self.recipe.settings.clone(), self.recipe.seed, start));
        }
        self.best_is_whole = true;
        Ok(())
    }

    /// Trains to the end. After an interruption, [`Self::model`] still gives the best so far.
    pub fn train(&mut self, engine: &mut dyn Engine, cx: &Context) -> Result<()> {
        engine.load(&self.workspace, cx)?;
        while !matches!(self.state.phase, Phase::Done { .. }) {
            let out_of_time = self
                .deadline()
                .is_some_and(|deadline| Instant::now() + self.time_to_next_result() > deadline);
            if out_of_time || Instant::now() >= self.next_checkpoint {
                self.save_checkpoint(engine, cx)?;
            }
            let stepped = match self.state.phase {
                _ if out_of_time => Err(Error::OutOfTime),
                Phase::Refit { done, halvings } => self.refit_pass(engine, done, halvings, cx),
                _ => self.tune_pass(engine, cx),
            };
            if let Err(Error::OutOfTime) = stepped {
                // Not saved: with more time, the checkpoint goes on as if there had been no limit.
                (self.state.phase, self.state.stop) =
                    (Phase::Done { refitted: false }, Some(Stop::MaxSeconds));
                return engine.unload(&self.workspace, cx);
            }
            stepped?;
        }
        match self.limits.checkpoint {
            Some(_) => self.save_checkpoint(engine, cx),
            None => engine.unload(&self.workspace, cx),
        }
    }

    fn tune_pass(&mut self, engine: &mut dyn Engine, cx: &Context) -> Result<()> {
        let (number, tuner) = (self.state.history.len(), &self.state.tuner);
        let rates = tuner.propose();
        let turn = (Some(tuner.iteration()), Some(tuner.particle() + 1), Some(tuner.bounds()));
        let mut record = self.pass(engine, rates, number, false, cx)?;
        (record.iteration, record.particle, record.bounds) = turn;
        let rmse = record
            .train_rmse
            .map(|_| self.measure(engine, false, cx))
            .transpose()?
            .filter(|rmse| rmse.is_finite());
        let wanted = rmse.filter(|_| self.state.tuner.wants_interaction());
        let interaction =
            wanted.map(|_| self.measure(engine, true, cx)).transpose()?.filter(|rms| rms.is_finite());
        let verdict = match rmse {
            Some(rmse) => self.state.tuner.tell(rmse, interaction),
            None => self.state.tuner.tell_diverged(),
        };
        record.validation_rmse = rmse.map(|rmse| rmse * f64::from(self.scale(false).unit));
        record.event =
            if rmse.is_none() { Some(Event::Diverged) } else { verdict.restore.then_some(Event::Stall) };
        self.state.trail.push(number);
        self.note(record, None, cx);
        if verdict.keep {
            (self.best_is_whole, self.state.kept) = (false, self.state.trail.len());
            engine.keep_best(&self.workspace, cx)?;
            self.best_is_whole = true;
        }
        if verdict.restore {
            engine.restore_best(&self.workspace, cx)?;
            self.state.trail.truncate(self.state.kept);
        }
        let at_limit = self.recipe.max_passes.is_some_and(|limit| self.state.history.len() >= limit);
        self.state.stop = verdict.stop.or(at_limit.then_some(Stop::MaxPasses));
        match self.state.stop {
            None => Ok(()),
            Some(Stop::Diverged) if self.state.kept == 0 => Err(Error::Option(format!(
                "training diverged at a learning rate of {:.3e}; give a smaller one, rescale the values, or leave the tuning to the default preset",
                rates.learning_rate
            ))),
            Some(_) if self.recipe.refit.unwrap_or(self.data.wants_refit()) => {
                self.start_refit(engine, 0, cx)
            }
            Some(_) => {
                self.state.phase = Phase::Done { refitted: false };
                Ok(())
            }
        }
    }

    fn start_refit(&mut self, engine: &mut dyn Engine, halvings: u32, cx: &Context) -> Result<()> {
        if halvings > MAX_HALVINGS {
            self.state.phase = Phase::Done { refitted: false };
            return Ok(());
        }
        engine.unload(&self.workspace, cx)?;
        self.start_factors(&self.data.train_census.merge(&self.data.validation_census), cx)?;
        self.state.phase = if self.state.kept == 0 {
            Phase::Done { refitted: true }
        } else {
            Phase::Refit { done: 0, halvings }
        };
        engine.load(&self.workspace, cx)
    }

    fn refit_pass(
        &mut self,
        engine: &mut dyn Engine,
        done: usize,
        halvings: u32,
        cx: &Context,
    ) -> Result<()> {
        let (replayed, repeat) = (self.state.trail[done >> halvings], done % (1 << halvings));
        let mut rates = self.state.history[replayed].rates;
        rates.learning_rate /= f64::from(1 << halvings);
        let mut record = self.pass(engine, rates, replayed + (repeat << 24), true, cx)?;
        let (diverged, total) = (record.train_rmse.is_none(), self.state.kept << halvings);
        record.event = diverged.then_some(Event::Diverged);
        self.note(record, Some((done + 1, total)), cx);
        if diverged {
            return self.start_refit(engine, halvings + 1, cx);
        }
        self.state.phase = if done + 1 == total {
            Phase::Done { refitted: true }
        } else {
            Phase::Refit { done: done + 1, halvings }
        };
        Ok(())
    }

    /// The record has no training error if the pass diverged.
    fn pass(
        &mut self,
        engine: &mut dyn Engine,
        rates: Rates,
        order: usize,
        refit: bool,
        cx: &Context,
    ) -> Result<Record> {
        let (began, scale, values) = (Instant::now(), self.scale(refit), self.values(refit));
        let pass = Pass { seed: random::derive(self.recipe.seed, Purpose::Pass, order), rates, scale, refit };
        let squares: f64 = engine.pass(&self.workspace, &pass, self.deadline(), cx)?.iter().sum();
        self.last_pass = began.elapsed();
        let rmse = (squares / values.count as f64).sqrt() * f64::from(scale.unit);
        let of_zero = values.deviation().hypot(values.mean - f64::from(scale.offset)).max(scale.unit.into());
        Ok(Record {
            refit,
            iteration: None,
            particle: None,
            rates,
            bounds: None,
            train_rmse: (rmse <= BLOW_UP * of_zero).then_some(rmse),
            validation_rmse: None,
            event: None,
            seconds: 0.0,
            pass_seconds: self.last_pass.as_secs_f64(),
        })
    }

    /// The live factors' validation RMSE, or the size of their interaction, in the trained units.
    fn measure(&self, engine: &mut dyn Engine, interaction: bool, cx: &Context) -> Result<f64> {
        // Raw predictions start below the values' range, where clipping would hide all progress.
        let probe = Probe {
            scale: self.scale(false),
            clip: self.recipe.settings.preset == Preset::Default,
            interaction,
        };
        let squares: f64 = engine.measure(&self.workspace, &probe, cx)?.iter().sum();
        Ok((squares / self.data.validation_census.values.count as f64).sqrt())
    }

    /// Adds a pass to the history and the progress display.
    fn note(&mut self, mut record: Record, refit: Option<(usize, usize)>, cx: &Context) {
        record.seconds = self.earlier_seconds + self.began.elapsed().as_secs_f64();
        *cx.status() = Status {
            stage: if record.refit { "refitting" } else { "tuning" },
            done: refit.map_or(self.state.history.len() + 1, |(done, _)| done),
            total: refit.map(|(_, total)| total),
            learning_rate: Some(record.rates.learning_rate),
            regularization: Some(record.rates.regularization),
            validation_rmse: record.validation_rmse,
            entries_per_second: Some(self.values(record.refit).count as f64 / record.pass_seconds.max(1e-9)),
        };
        self.state.history.push(record);
    }

    fn save_checkpoint(&mut self, engine: &mut dyn Engine, cx: &Context) -> Result<()> {
        let Some(path) = &self.limits.checkpoint else { return Ok(()) };
        let began = Instant::now();
        engine.unload(&self.workspace, cx)?;
        checkpoint::save(path, &self.identity(), &self.state, &self.workspace, cx)?;
        self.next_checkpoint = Instant::now() + began.elapsed() * CHECKPOINT_SPACING;
        Ok(())
    }

    /// When training must end for the model to be made within `max_seconds`.
    fn deadline(&self) -> Option<Instant> {
        let limit = Duration::try_from_secs_f64(self.limits.max_seconds?).ok()?;
        let finishing = (self.last_pass * finish::cost_in_passes(&self.data)).min(limit / 2);
        self.began.checked_add(limit - finishing)
    }

    /// A refit is of use only once it is whole, unless a checkpoint keeps the part that is done.
    fn time_to_next_result(&self) -> Duration {
        match self.state.phase {
            Phase::Refit { done, halvings } if self.limits.checkpoint.is_none() => {
                self.last_pass * ((self.state.kept << halvings) - done) as u32
            }
            _ => self.last_pass,
        }
    }

    fn start_factors(&self, census: &Census, cx: &Context) -> Result<()> {
        let Recipe { settings, seed, .. } = &self.recipe;
        self.workspace.live.start(&self.data.axes, census, settings, *seed, self.workspace.plan.workers, cx)
    }

    fn values(&self, refit: bool) -> Moments {
        let validation = if refit { self.data.validation_census.values } else { Moments::default() };
        self.data.train_census.values.merge(validation)
    }

    fn scale(&self, refit: bool) -> Scale {
        Scale::new(&self.values(refit), self.recipe.settings.preset == Preset::Default)
    }

    fn identity(&self) -> Identity {
        Identity { data: self.data.fingerprint, recipe: self.recipe.clone() }
    }
}
