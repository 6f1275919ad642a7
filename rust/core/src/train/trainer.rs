//! What a stage asks of a run and its engine: passes, the best factors, the history and progress.

use std::time::Instant;

use super::engine::{Engine, Task};
use super::run::{Run, StartRow};
use crate::base::context::Status;
use crate::base::{PassRecord, Rates};
use crate::{Context, Result};

/// What the progress display shows of a pass, besides its record.
pub struct Shown {
    /// Those that a whole pass goes over.
    pub entries: u64,
    /// The passes done and to do, in a stage that knows them.
    pub passes: Option<(usize, usize)>,
    pub rates: Option<Rates>,
    /// The best so far.
    pub ndcg: Option<f64>,
}

/// A run on an engine: all that a stage works with.
pub struct Trainer<'a> {
    pub run: &'a mut Run,
    pub engine: &'a mut dyn Engine,
    pub cx: &'a Context,
}

impl Trainer<'_> {
    /// Has the engine work from the run's tables.
    pub fn load(&mut self) -> Result<()> {
        self.engine.load(&self.run.workspace, self.cx)
    }

    /// Brings the run's tables up to date with the engine's.
    pub fn unload(&mut self) -> Result<()> {
        self.engine.unload(&self.run.workspace, self.cx)
    }

    /// Gives the live factors start values: for the ids in training and, in a `refit`, in validation too.
    pub fn restart(&mut self, refit: bool, start_row: impl StartRow) -> Result<()> {
        self.unload()?;
        let data = &self.run.data;
        let merged = refit.then(|| data.train_stats.merge(&data.validation_stats));
        self.run.start_factors(merged.as_ref().unwrap_or(&data.train_stats), start_row, self.cx)?;
        self.load()
    }

    /// Has the engine go over the training entries, within the time limit.
    pub fn pass(&mut self, tasks: &[Task]) -> Result<Vec<f64>> {
        let began = Instant::now();
        self.run.workspace.train.check_unchanged()?;
        let mut sums = Vec::new();
        for task in tasks {
            sums.extend(self.engine.execute(&self.run.workspace, task, self.run.deadline(), self.cx)?);
        }
        self.run.last_pass = began.elapsed();
        Ok(sums)
    }

    /// Has the engine do a task that no time limit cuts short.
    pub fn execute(&mut self, task: &Task) -> Result<Vec<f64>> {
        self.engine.execute(&self.run.workspace, task, None, self.cx)
    }

    /// The live factors, and the passes that led to them, become the best.
    pub fn keep_best(&mut self) -> Result<()> {
        self.run.best_is_whole = false;
        self.run.state.kept = self.run.state.trail.len();
        self.execute(&Task::KeepBest)?;
        self.run.best_is_whole = true;
        Ok(())
    }

    pub fn restore_best(&mut self) -> Result<()> {
        self.run.state.trail.truncate(self.run.state.kept);
        self.execute(&Task::RestoreBest).map(drop)
    }

    /// Adds the last pass to the history and the progress display.
    pub fn note(&mut self, mut record: PassRecord, shown: Shown) {
        let Shown { entries, passes: progress, rates, ndcg } = shown;
        let run = &mut *self.run;
        record.seconds = run.seconds();
        record.pass_seconds = run.last_pass.as_secs_f64() * record.share();
        let passes = run.state.history.iter().map(PassRecord::share).sum::<f64>() + record.share();
        *self.cx.status() = Status {
            stage: if record.refit { "refitting" } else { "tuning" },
            done: progress.map_or(passes.ceil() as usize, |(done, _)| done),
            total: progress.map(|(_, total)| total),
            learning_rate: rates.map(|rates| rates.learning_rate),
            regularization: rates.map(|rates| rates.regularization),
            validation_ndcg: ndcg,
            validation_error: record.validation_error,
            objective: run.recipe.objective,
            entries_per_second: Some(entries as f64 / run.last_pass.as_secs_f64().max(1e-9)),
        };
        run.state.history.push(record);
    }
}
