//! Searching the weights of the ranking loss: each particle in turn makes a few sweeps from the best
//! factors, and is judged by its lists.

use std::time::Instant;

use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::Outcome;
use crate::base::random::Generator;
use crate::base::{PassRecord, RankingRecord, Recipe, Side, Stop, Weighting, Weights};
use crate::solve::Scope;
use crate::train::engine::Task;
use crate::train::run::Run;
use crate::train::state::State;
use crate::train::trainer::{Shown, Trainer};
use crate::train::tuner::RankingTuner;
use crate::train::workspace::HalfSweep;
use crate::{Context, Result};

/// The first particle's sweeps, from the start values. With fewer, any later one would beat it.
const FIRST_SWEEPS: usize = 6;
/// Every other particle's. One would favour weights that pay at once and lose later.
const SWEEPS_EACH: usize = 2;
/// On very sparse pairs, sweeps overfit at any weights. So a last turn makes a few from new factors.
const SWEEPS_AFTER_RESTART: usize = 4;
/// The users outside a sample need about this many sweeps over all entries to get useful factors.
const SWEEPS_TO_LEAVE_SAMPLE: f64 = 4.0;
/// Up to about this many entries, tuning sweeps them all.
const LEAST_SAMPLE: u64 = 3_000_000;
/// A larger sample aims at this many entries for each item, but has at most an eighth of them all.
const SAMPLED_PER_ITEM: u64 = 100;

#[derive(Serialize, Deserialize)]
pub struct Search {
    pub(super) tuner: RankingTuner,
    /// The entries that the swarm sweeps.
    pub(super) sample: Scope,
    /// Those of the sweeps under way.
    pub(super) weights: Weights,
    /// Those that led to the best factors.
    pub best_weights: Weights,
    pub(super) record: RankingRecord,
}

/// How far the particle whose turn it is has come.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ParticleTurn {
    sweeps: usize,
}

impl ParticleTurn {
    pub fn is_sound(self, state: &State) -> bool {
        self.sweeps <= state.history.len()
    }
}

impl Search {
    pub fn begin(trainer: &mut Trainer) -> Result<Self> {
        let (run, cx) = (&*trainer.run, trainer.cx);
        let values = run.values(false);
        let Recipe { settings, objective, rank_search, .. } = &run.recipe;
        let known = rank_search.as_ref().and_then(|search| search.weights);
        let mut tuner = RankingTuner::new(settings, values.min < values.max, known);
        // Of the weights that the trials of ranks found, only λ depends much on the rank.
        if known.is_some() && settings.has_preset_schedule(*objective) {
            tuner.leave_out_swarm(settings);
        }
        let sample = sample_of(run);
        let weights = weights_at(trainer, tuner.propose(), sample)?;
        let rows = run.workspace.rows(sample, cx)?;
        let judges = run.workspace.judges(&rows, cx)?;
        let (users, baseline_ndcg) = judges.of_popular(&rows);
        let windows = match &run.data.given {
            Some(given) => given.lately_before_validation(&run.data.axes[1], cx)?,
            None => Vec::new(),
        };
        let record = RankingRecord {
            users,
            ndcg: 0.0,
            baseline_ndcg,
            lately_ndcg: windows.into_iter().map(|counts| judges.of_counts(&counts, &rows)).reduce(f64::max),
            tuned_entries: rows.entries(),
            is_timed: run.data.train.store.columns().time,
            validation_entries: run.data.validation.total(),
        };
        run.start_factors(&run.data.train_stats, start_row, cx)?;
        trainer.keep_best()?;
        Ok(Self { tuner, sample, weights, best_weights: weights, record })
    }

    pub fn is_sound(&self, run: &Run) -> bool {
        self.tuner.is_sound(&run.recipe.settings)
            && (1..=run.data.grid().users.len()).contains(&self.sample.user_stripes)
            && self.weights.is_sound()
            && self.best_weights.is_sound()
    }

    /// One sweep, and if that ends the turn, its judging.
    pub fn step(&mut self, turn: &mut ParticleTurn, trainer: &mut Trainer) -> Result<Outcome> {
        let mut record = sweep(trainer, self.sample, self.weights)?;
        (record.iteration, record.particle) = (Some(self.tuner.iteration), Some(self.tuner.particle + 1));
        let Recipe { settings, seed, max_passes, .. } = trainer.run.recipe.clone();
        let earlier_sweeps = trainer.run.state.history.len();
        let (is_first_turn, is_last_turn) = (earlier_sweeps == turn.sweeps, self.tuner.is_over(&settings));
        let at_limit = max_passes.is_some_and(|limit| earlier_sweeps + 1 >= limit);
        let later_length = if is_last_turn { SWEEPS_AFTER_RESTART } else { SWEEPS_EACH };
        let length = if is_first_turn { FIRST_SWEEPS } else { later_length };
        let later_sweeps = self.tuner.turns_left(&settings) * SWEEPS_EACH + SWEEPS_AFTER_RESTART;
        let turn_end = earlier_sweeps - turn.sweeps + length.max(turn.sweeps + 1);
        let planned = turn_end + if is_last_turn { 0 } else { later_sweeps };
        let passes = (earlier_sweeps + 1, planned.min(max_passes.unwrap_or(planned)));
        if turn.sweeps + 1 < length && !at_limit {
            trainer.note(record, self.shown(passes));
            turn.sweeps += 1;
            if is_first_turn {
                // A run that is stopped this early keeps its sweeps, and not the start values.
                trainer.keep_best()?;
            }
            return Ok(Outcome::GoesOn);
        }

        let ndcg = self.mean_ndcg(&trainer.execute(&Task::Judge(self.sample))?);
        let is_best =
            if is_last_turn { ndcg > self.record.ndcg } else { self.tuner.tell(ndcg, &settings, seed) };
        if is_best {
            (self.best_weights, self.record.ndcg) = (self.weights, ndcg);
        }
        let restarts = self.tuner.is_over(&settings);
        let next = if restarts { self.tuner.consensus() } else { self.tuner.propose() };
        trainer.note(PassRecord { validation_ndcg: Some(ndcg), ..record }, self.shown(passes));
        if is_best { trainer.keep_best() } else { trainer.restore_best() }?;
        self.weights = weights_at(trainer, next, self.sample)?;

        let is_late = self.must_leave_sample(trainer.run);
        let stops =
            [(is_last_turn, Stop::Converged), (at_limit, Stop::MaxPasses), (is_late, Stop::MaxSeconds)];
        let stop = stops.into_iter().find_map(|(holds, stop)| holds.then_some(stop));
        (trainer.run.state.stop, *turn) = (stop, ParticleTurn::default());
        if stop.is_none() && restarts {
            trainer.restart(false, start_row)?;
        }
        Ok(Outcome::of_tuning(stop.is_some()))
    }

    /// For the model. A run that was stopped within the first turn has its factors judged now.
    pub fn final_record(&self, run: &Run, cx: &Context) -> Result<RankingRecord> {
        if run.state.history.iter().any(|sweep| sweep.validation_ndcg.is_some()) {
            return Ok(self.record);
        }
        // Before any sweep the users have no factors, so their lists are the popular ones.
        if run.state.kept == 0 {
            return Ok(RankingRecord { ndcg: self.record.baseline_ndcg, ..self.record });
        }
        let stripes = Vec::from_iter(0..self.sample.user_stripes);
        let sums = run.workspace.judge_factors(run.tuned(), self.sample, &stripes, cx)?;
        Ok(RankingRecord { ndcg: self.mean_ndcg(&sums), ..self.record })
    }

    fn mean_ndcg(&self, sums: &[f64]) -> f64 {
        sums.iter().sum::<f64>() / self.record.users.max(1) as f64
    }

    /// `passes` are the sweeps done and planned.
    pub(super) fn shown(&self, passes: (usize, usize)) -> Shown {
        let ndcg = Some(self.record.ndcg).filter(|&ndcg| ndcg > 0.0);
        Shown { entries: self.record.tuned_entries, passes: Some(passes), rates: None, ndcg }
    }

    /// Whether the time left is just enough for the users outside the sample to get factors. A
    /// checkpoint lets a later run do that, as if there had been no limit.
    fn must_leave_sample(&self, run: &Run) -> bool {
        let scale = run.data.train.len() as f64 / self.record.tuned_entries.max(1) as f64;
        let settling = run.last_pass.mul_f64(scale * SWEEPS_TO_LEAVE_SAMPLE);
        let is_late = run.deadline().is_some_and(|deadline| Instant::now() + settling > deadline);
        scale > 1.0 && is_late && run.limits.checkpoint.is_none()
    }
}

/// The first user stripes that hold enough entries to tune on.
fn sample_of(run: &Run) -> Scope {
    let (entries, stripes) = (run.data.train.len(), run.data.grid().users.len());
    let wanted = (SAMPLED_PER_ITEM * run.data.grid().ids(Side::Items)).min(entries / 8).max(LEAST_SAMPLE);
    let mut taken = 0;
    let is_enough = |&stripe: &usize| {
        taken += run.data.train.entries.stripe_count(stripe);
        taken >= wanted
    };
    let user_stripes = (0..stripes).find(is_enough).map_or(stripes, |last| last + 1);
    Scope { user_stripes, with_validation: false }
}

/// The users are solved for first, so they need no start.
pub fn start_row(recipe: &Recipe, side: Side, row: &mut [f32], generator: Option<Generator>) {
    let deviation = (recipe.settings.start_scale / (recipe.rank as f64).sqrt()) as f32;
    if let Some(mut generator) = generator.filter(|_| side == Side::Items) {
        row[..recipe.rank].fill_with(|| deviation * generator.sample::<f32, _>(StandardNormal));
    }
}

pub fn weights_at(trainer: &Trainer, position: Weighting, scope: Scope) -> Result<Weights> {
    let Trainer { run, cx, .. } = trainer;
    run.workspace.rows(scope, cx)?.weights(position, &run.values(scope.with_validation), cx)
}

/// Solves the users and then the items. Returns the sweep's record.
pub fn sweep(trainer: &mut Trainer, scope: Scope, weights: Weights) -> Result<PassRecord> {
    trainer.pass(&Side::BOTH.map(|side| Task::Sweep(HalfSweep { scope, side, weights })))?;
    trainer.run.state.trail.push(trainer.run.state.history.len());
    Ok(PassRecord { weighting: Some(weights.position), ..PassRecord::default() })
}
