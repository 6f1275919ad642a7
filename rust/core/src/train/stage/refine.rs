//! The last stage for values: the tuned model is mixed with an average over its posterior.
//!
//! The chain first runs without the validation entries, which then choose the average's share. If
//! the run refits, it goes on with them for a second average.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::sgd::Sgd;
use crate::base::context::Status;
use crate::base::{LearntPrior, RefinementRecord, Scale, Side};
use crate::train::checkpoint::{Checkpoint, CheckpointWriter};
use crate::train::refine::{Chain, Described, Merger, Progress, Sweep, Trial};
use crate::train::run::Run;
use crate::train::trainer::Trainer;
use crate::view::Sample;
use crate::{Context, Error, Result};

/// The sweeps of one average: all of them, and those at the start that are left out of it.
#[derive(Clone, Copy)]
struct Leg {
    sweeps: usize,
    settling: usize,
}

/// The chain starts from the tuned factors, so it needs few sweeps to settle.
const ONLY: Leg = Leg { sweeps: 30, settling: 6 };
const BEFORE_REFIT: Leg = Leg { sweeps: 9, settling: 4 };
const AFTER_REFIT: Leg = Leg { sweeps: 22, settling: 1 };
/// In a run that goes on to average its rows with an earlier model's.
const AGAIN: Leg = Leg { sweeps: 8, settling: 2 };
/// The average before a refit is of so few draws that the one after it deserves this much more.
const SHORT_AVERAGE: f64 = 1.15;

#[derive(Serialize, Deserialize)]
pub struct Refine {
    progress: Progress,
    /// Once the best factors have had an average.
    pub record: Option<RefinementRecord>,
    /// By side: of the best factors, and of the refitted ones. None unless they have had an average.
    pub priors: [Option<[LearntPrior; 2]>; 2],
    /// Whether an earlier run chose the share, so that only the live factors get an average.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_again: bool,
    /// While the stage is under way. A checkpoint has it in sections.
    #[serde(skip)]
    chain: Option<Chain>,
}

impl Refine {
    pub fn is_sound(&self, run: &Run) -> bool {
        self.progress.is_sound()
            && self.progress.sweeps <= BEFORE_REFIT.sweeps + AFTER_REFIT.sweeps
            && self.record.is_none_or(|record| (0.0..=1.0).contains(&record.share))
            && self.priors.iter().flatten().flatten().all(|prior| prior.is_sound(run.recipe.rank))
    }

    pub fn begin(trainer: &mut Trainer, sgd: Sgd) -> Result<Self> {
        // From here on, this process's tables are the run's, whatever the engine.
        trainer.unload()?;
        let Trainer { run, cx, .. } = trainer;
        let chain = new_chain(run, cx)?;
        chain.start(&run.workspace.best, run.workspace.plan.workers, cx)?;
        let errors = run.state.history.iter().filter_map(|record| record.validation_error);
        let error =
            errors.fold(run.values(false).deviation(), f64::min) / f64::from(sgd.scale(run, false).unit);
        let progress = Progress::new(error);
        Ok(Self { progress, record: None, priors: [None, None], is_again: false, chain: Some(chain) })
    }

    /// For the live factors alone, with the share and the noise in an `earlier` run's record.
    pub fn begin_again(trainer: &mut Trainer, sgd: Sgd, earlier: RefinementRecord) -> Result<Self> {
        trainer.unload()?;
        let Trainer { run, cx, .. } = trainer;
        let chain = new_chain(run, cx)?;
        chain.start(&run.workspace.live, run.workspace.plan.workers, cx)?;
        let progress = Progress::new(earlier.tuned_rmse / f64::from(sgd.scale(run, true).unit));
        Ok(Self { progress, record: Some(earlier), priors: [None, None], is_again: true, chain: Some(chain) })
    }

    /// The legs for the best factors, and for the live ones.
    fn legs(&self, refitted: bool) -> [Leg; 2] {
        let none = Leg { sweeps: 0, settling: 0 };
        match (self.is_again, refitted) {
            (true, _) => [none, AGAIN],
            (false, true) => [BEFORE_REFIT, AFTER_REFIT],
            (false, false) => [ONLY, none],
        }
    }

    /// `refitted` says that the run has refitted, and so that the live factors are to get an average too.
    pub fn step(&mut self, trainer: &mut Trainer, sgd: Sgd, refitted: bool) -> Result<Outcome> {
        // A sweep that is cut short spoils the chain, so it is put back only after a whole one.
        let Some(mut chain) = self.chain.take() else {
            return Err(Error::Engine("internal error (refining has not begun)".into()));
        };
        if sweep_and_merge(trainer.run, &mut chain, self, (sgd, refitted), trainer.cx)? {
            self.chain = Some(chain);
            return Ok(Outcome::GoesOn);
        }
        trainer.run.workspace.forget_rows();
        Ok(Outcome::Over { refitted })
    }

    pub fn drop_chain(&mut self) {
        self.chain = None;
    }

    pub fn save_chain(&self, writer: &mut CheckpointWriter) -> Result<()> {
        let Some(chain) = &self.chain else { return Ok(()) };
        writer.tables("draws", chain.draws.each_ref().map(|table| &table.floats))?;
        writer.tables("averages", chain.averages.each_ref().map(|table| &table.floats))?;
        for side in Side::BOTH {
            writer.floats("roots", side, &chain.roots[side as usize])?;
            if let Some(Described { effects, .. }) = &chain.described[side as usize] {
                writer.floats("effects", side, &effects.coefficients)?;
                writer.floats("ridges", side, &effects.ridges)?;
            }
        }
        Ok(())
    }

    pub fn restore_chain(&mut self, run: &Run, checkpoint: &Checkpoint, cx: &Context) -> Result<()> {
        let chain = self.chain.insert(new_chain(run, cx)?);
        checkpoint.fill_tables("draws", chain.draws.each_ref().map(|table| &table.floats), cx)?;
        checkpoint.fill_tables("averages", chain.averages.each_ref().map(|table| &table.floats), cx)?;
        for side in Side::BOTH {
            checkpoint.fill_floats("roots", side, &mut chain.roots[side as usize])?;
            if let Some(Described { effects, .. }) = &mut chain.described[side as usize] {
                checkpoint.fill_floats("effects", side, &mut effects.coefficients)?;
                checkpoint.fill_floats("ridges", side, &mut effects.ridges)?;
            }
        }
        Ok(())
    }
}

fn new_chain(run: &Run, cx: &Context) -> Result<Chain> {
    let workspace = &run.workspace;
    let mut chain =
        Chain::new(workspace.grid(), run.recipe.rank, workspace.for_grouping, workspace.plan.workers, cx)?;
    let width = chain.draws[0].width;
    chain.described = [0, 1].map(|side| {
        run.features[side].as_ref().map(|features| Described::new(features, &run.data.axes[side].ids, width))
    });
    Ok(chain)
}

/// Makes a sweep, and merges the average if that ends a leg. Says whether there is more to do.
fn sweep_and_merge(
    run: &mut Run,
    chain: &mut Chain,
    state: &mut Refine,
    (sgd, refitted): (Sgd, bool),
    cx: &Context,
) -> Result<bool> {
    let began = Instant::now();
    // The averages of successive runs add up to a longer one only if their draws differ.
    let seed = run.recipe.seed ^ if state.is_again { run.values(true).count } else { 0 };
    let [first, second] = state.legs(refitted);
    let total = first.sweeps + second.sweeps;
    let (is_second, leg, done) = match state.progress.sweeps.checked_sub(first.sweeps) {
        Some(done) => (true, second, done),
        None => (false, first, state.progress.sweeps),
    };
    *cx.status() =
        Status { stage: "refining", done: state.progress.sweeps, total: Some(total), ..Status::default() };
    let workspace = &run.workspace;
    workspace.train.entries.blocks.check_unchanged()?;
    let grouping_bytes = chain.plan.grouping_bytes;
    let rows_in = |is_second| {
        workspace.rows_sparing(if is_second { Sample::NONE } else { sgd.spared }, grouping_bytes, cx)
    };
    if !chain.has_features() {
        chain.find_features(&*rows_in(is_second)?, seed, cx)?;
    }
    let (rows, scale): (_, Scale) = (rows_in(is_second)?, sgd.scale(run, is_second));
    let sweep =
        Sweep { rows: &rows, scale, seed, is_averaged: done >= leg.settling, deadline: run.deadline() };
    state.progress = chain.sweep(&sweep, state.progress, cx)?;
    if !state.progress.is_sound() {
        // Values so wild that a draw overflowed. The tuned model stands.
        state.progress = Progress::new(1.0);
        return Ok(false);
    }
    if done + 1 < leg.sweeps {
        run.last_pass = began.elapsed();
        return Ok(true);
    }

    let trial = |merger: Option<&Merger>| Trial::of(chain, merger, workspace, sgd.spared, scale, cx);
    let mut record = match state.record {
        Some(record) => record,
        None => trial(None)?.choose_share(if refitted { SHORT_AVERAGE } else { 1.0 }),
    };
    let factors = if is_second { &workspace.live } else { &workspace.best };
    let find_merger = || chain.merger(factors, record.share, &rows, &state.progress, cx);
    if let Some(merger) = (record.share > 0.0).then(find_merger).transpose()?.flatten() {
        // Cutting the mixture back to the rank can lose more than mixing gained.
        if !is_second && trial(Some(&merger))?.does_harm() {
            record.share = 0.0;
        } else {
            chain.merge_into(factors, &merger, &rows, cx);
            state.priors[usize::from(is_second)] = Some(merger.priors);
        }
    }
    record.sweeps = state.progress.sweeps;
    record.noise = state.progress.noise_precision.sqrt().recip() * f64::from(scale.unit);
    record.seconds = run.seconds();
    state.record = Some(record);
    chain.forget_features();
    Ok(record.share > 0.0 && state.progress.sweeps < total)
}
