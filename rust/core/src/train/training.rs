//! The one training loop. It owns checkpoints and the time limit, and knows no stage.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::checkpoint::{self, Checkpoint};
use super::data::Data;
use super::engine::{Engine, Local};
use super::finish;
use super::objective::{self, Objective, Stages, warm};
use super::run::{Limits, Run};
use super::state::State;
use super::trainer::Trainer;
use super::workspace::Workspace;
use crate::base::{Recipe, Side, Stop};
use crate::budget::{Plan, Workload};
use crate::features::Features;
use crate::kernel::{MAX_RANK, row_width};
use crate::model::Model;
use crate::view::{HELD_OUT_SHARE, View};
use crate::{Context, Error, Result};

/// Checkpoints are spaced so as to take about a twentieth of the time.
const CHECKPOINT_SPACING: u32 = 20;

/// A model in the making.
pub struct Training {
    pub(super) run: Run,
    objective: Box<dyn Objective>,
    stages: Box<dyn Stages>,
}

impl Training {
    /// Sets the data up, and starts fresh factors or those of the checkpoint.
    pub fn new(
        train: &View,
        validation: Option<&View>,
        features: [Option<Arc<Features>>; 2],
        recipe: Recipe,
        limits: Limits,
        cx: &Context,
    ) -> Result<Self> {
        Self::starting_from(None, train, validation, features, recipe, limits, cx)
    }

    /// The same, but a `start` model gives the factors and the settings, and nothing is tuned.
    pub fn starting_from(
        start: Option<&Model>,
        train: &View,
        validation: Option<&View>,
        features: [Option<Arc<Features>>; 2],
        mut recipe: Recipe,
        limits: Limits,
        cx: &Context,
    ) -> Result<Self> {
        let began = Instant::now();
        if let Some(model) = start {
            warm::adopt(&mut recipe, model, train)?;
            cx.hold(warm::start_bytes(model, train, cx));
        }
        if !(1..=MAX_RANK).contains(&recipe.rank) || recipe.settings.particles == 0 {
            return Err(Error::Option(format!(
                "rank must be from 1 to {MAX_RANK}, with at least one particle"
            )));
        }
        recipe.symmetric = train.store.is_symmetric();
        if validation.is_some_and(|view| view.store.is_symmetric() != recipe.symmetric) {
            return Err(Error::Option(
                "only one of the training and the validation entries is symmetric; read both with symmetric=True (--symmetric), or neither".into(),
            ));
        }
        [recipe.user_features, recipe.item_features] =
            features.each_ref().map(|it| it.as_ref().map(|it| it.fingerprint()));
        for (side, features) in Side::BOTH.into_iter().zip(&features) {
            let ids = train.store.axis(side).ids.len();
            cx.hold(
                features.as_ref().map_or(0, |features| features.learning_bytes(ids, row_width(recipe.rank))),
            );
        }
        let refines = recipe.refines(train.len() + validation.map_or(0, View::len));
        let work = Workload { refines, ..Workload::new(recipe.objective, recipe.rank) };
        let outline = train.store.outline();
        let other = validation.filter(|view| !Arc::ptr_eq(&view.store, &train.store));
        let share =
            validation.map_or(HELD_OUT_SHARE, |view| view.len() as f64 / train.store.entries() as f64);
        Plan::check(outline, other.map(|view| view.store.outline()), share, work, cx)?;
        let mut objective = objective::named(recipe.objective);
        let data = Data::new(train, validation, objective.intake(train, cx)?, &recipe, cx)?;
        if start.is_none() {
            objective.survey(&data, cx)?;
        }
        let work = Workload { weight_unit: data.weight_unit, symmetric: recipe.symmetric, ..work };
        let rows = [&data.grid().users[..], &data.grid().items];
        // Events can be too many to list where their pairs are not.
        let listed =
            finish::listed_at_once(train, validation, cx).max(finish::listed_at_once(&data.train, None, cx));
        let plan = Plan::new(outline, rows, data.train.len(), listed, work, cx)?;
        let workspace = Workspace::new(
            [data.train.entries.clone(), data.validation.clone()],
            data.grid(),
            work,
            plan,
            cx,
        )?;
        let mut run = Run {
            data,
            workspace,
            state: State::default(),
            recipe,
            features,
            best_is_whole: true,
            limits,
            began,
            earlier_seconds: 0.0,
            next_checkpoint: began,
            last_pass: Duration::ZERO,
        };
        if let Some(model) = start {
            objective = warm::objective(model, &run, cx)?;
        }
        let stages = resume_or_start(&mut run, &*objective, cx)?;
        Ok(Self { run, objective, stages })
    }

    /// Goes back to the checkpoint, or to the start if there is none. Returns the passes made up to there.
    pub fn rewind(&mut self, cx: &Context) -> Result<usize> {
        // The stages' tables must go before new ones are made.
        self.stages.stop();
        self.stages = resume_or_start(&mut self.run, &*self.objective, cx)?;
        Ok(self.run.state.history.len())
    }

    /// Trains to the end. After an interruption, [`Self::model`] still gives the best so far.
    pub fn train(&mut self, engine: &mut dyn Engine, cx: &Context) -> Result<()> {
        let (trainer, stages) = (&mut Trainer { run: &mut self.run, engine, cx }, &mut *self.stages);
        trainer.load()?;
        while !stages.is_done() {
            let run = &trainer.run;
            // What a stage has half done is of use only if a checkpoint keeps it.
            let passes = if run.limits.checkpoint.is_some() { 1 } else { stages.passes_to_result(run) };
            let is_late = run.deadline().is_some_and(|end| Instant::now() + run.last_pass * passes > end);
            if is_late || Instant::now() >= run.next_checkpoint {
                save_checkpoint(trainer, stages)?;
            }
            let stepped = if is_late { Err(Error::OutOfTime) } else { stages.step(trainer) };
            if let Err(Error::OutOfTime) = stepped {
                // Not saved: with more time, the checkpoint goes on as if there had been no limit.
                stages.stop();
                trainer.run.state.stop = Some(Stop::MaxSeconds);
                return trainer.unload();
            }
            stepped?;
        }
        save_checkpoint(trainer, stages)?;
        trainer.unload()
    }

    /// The result of a finished run; of an unfinished one, the best factors so far.
    pub fn model(&self, cx: &Context) -> Result<Model> {
        self.run.model(&*self.stages, cx)
    }

    /// The model from before the refit, or None if there was none. The run's own model is then that one too.
    pub fn model_before_refit(&mut self, cx: &Context) -> Result<Option<Model>> {
        if !self.stages.is_refitted() {
            return Ok(None);
        }
        self.stages.discard_refit();
        self.model(cx).map(Some)
    }

    /// The validation errors of the tuned model, cut back to each of these falling ranks. None for
    /// lists, or if they are not finite.
    pub fn cut_errors(&self, ranks: &[usize], cx: &Context) -> Result<Option<Vec<f64>>> {
        self.stages.cut_errors(&self.run, ranks, cx)
    }

    /// Where workers can be lost, a run needs a checkpoint even if the caller wants none.
    /// Until `first_after` has passed, starting over is cheap enough.
    pub fn ensure_checkpoint(&mut self, path: PathBuf, first_after: Duration) {
        if self.run.limits.checkpoint.is_none() {
            self.run.limits.checkpoint = Some(path);
            self.run.next_checkpoint = Instant::now() + first_after;
        }
    }
}

fn resume_or_start(run: &mut Run, objective: &dyn Objective, cx: &Context) -> Result<Box<dyn Stages>> {
    let path = run.limits.checkpoint.clone();
    let Some(checkpoint) = path.map(|path| Checkpoint::open(&path, run)).transpose()?.flatten() else {
        run.state = State::default();
        return objective.start(&mut Trainer { run, engine: &mut Local, cx });
    };
    let stages = objective.resume(run, &checkpoint, cx)?;
    checkpoint.restore(run, cx).map(|()| stages)
}

fn save_checkpoint(trainer: &mut Trainer, stages: &dyn Stages) -> Result<()> {
    let Some(path) = trainer.run.limits.checkpoint.clone() else { return Ok(()) };
    let began = Instant::now();
    trainer.unload()?;
    let version = stages.format_version(&trainer.run.recipe);
    checkpoint::save(&path, version, trainer.run, trainer.cx, |writer| stages.save(writer))?;
    trainer.run.next_checkpoint = Instant::now() + began.elapsed() * CHECKPOINT_SPACING;
    Ok(())
}
