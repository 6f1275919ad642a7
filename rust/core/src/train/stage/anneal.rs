//! Training large data by SGD in few passes, with particles that each make a part of one.

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::sgd::{Sgd, descend, follow, judge, measure, note};
use crate::Result;
use crate::base::{Event, Method, PassRecord, Recipe};
use crate::train::run::Run;
use crate::train::state::State;
use crate::train::trainer::Trainer;
use crate::train::tuner::AnnealingTuner;
use crate::view::Sample;

/// Smaller data can afford to tune until it stalls at every η, which is a little more accurate.
const LEAST_ENTRIES: u64 = 1_000_000;
/// The validation entries that each turn is judged on, if there are so many.
const JUDGED: u64 = 50_000;
/// If they are at most this share of all entries, learning them last loses less than a refit costs.
const SPARED_SHARE: f64 = 0.02;
/// Of the start values. Factors that only noise would grow then stay small for longer.
const START_FACTOR: f64 = 0.4;

/// Takes the place of tuning on large data, and of the refit too where it can.
#[derive(Serialize, Deserialize)]
pub struct Anneal {
    tuner: AnnealingTuner,
    judged: Sample,
    /// The validation entries that are not trained on while tuning: all, or the judged ones.
    spared: Sample,
}

impl Run {
    /// On large data, unless the caller has set rules or limits that annealing would not keep to.
    fn anneals(&self) -> bool {
        let Recipe { settings, objective, max_passes, .. } = &self.recipe;
        self.values(true).count >= LEAST_ENTRIES
            && self.is_extended()
            // Factors that start at their floor need more passes than annealing plans for.
            && !self.recipe.non_negative
            && settings.method != Method::Fixed
            && settings.has_preset_schedule(*objective)
            && max_passes.is_none_or(|limit| limit >= AnnealingTuner::most_passes(self.values(false).count))
    }
}

impl Anneal {
    /// None if the run is to tune until it stalls.
    pub fn begin(trainer: &mut Trainer, plain: Sgd) -> Result<Option<Self>> {
        let run = &*trainer.run;
        if !run.anneals() {
            return Ok(None);
        }
        let judged = Sample::of_at_least(JUDGED, &run.data.validation);
        let is_little =
            judged.count(&run.data.validation) as f64 <= SPARED_SHARE * run.values(true).count as f64;
        let joins = run.wants_refit() && is_little;
        let merged = joins.then(|| run.data.train_stats.merge(&run.data.validation_stats));
        let stats = merged.as_ref().unwrap_or(&run.data.train_stats);
        let (ids, partitions) = ([stats.user_count(), stats.item_count()], run.data.grid().partitions);
        let (entries, max_passes) = (stats.values.count, run.recipe.max_passes);
        let state_at = |start| Self {
            tuner: AnnealingTuner::new(entries, ids, partitions, start).suited_to(plain.loss, max_passes),
            judged,
            spared: if joins { judged } else { Sample::ALL },
        };
        let sgd = state_at(1.0).adapt(plain);
        run.start_factors(stats, sgd.start_row(), trainer.cx)?;
        trainer.keep_best()?;
        Ok(Some(state_at(measure(trainer, sgd, false)?)))
    }

    /// How this stage, and any that follows it, makes and measures its passes.
    pub fn adapt(&self, plain: Sgd) -> Sgd {
        let Self { judged, spared, .. } = *self;
        Sgd { judged, spared, start_factor: START_FACTOR, clips_values: self.tuner.has_diverged(), ..plain }
    }

    pub fn is_sound(&self, run: &Run, state: &State) -> bool {
        self.tuner.is_sound(&run.recipe.settings, run.data.grid().partitions, state.history.len())
    }

    pub fn step(&mut self, trainer: &mut Trainer, sgd: Sgd) -> Result<Outcome> {
        if trainer.run.state.stop.is_some() {
            return self.learn_spared(trainer, sgd);
        }
        let planned = self.tuner.turn();
        let order = trainer.run.state.history.len() - planned.part.map_or(0, |part| part.index);
        let record = descend(trainer, sgd, planned, order)?;
        let (error, interaction) = judge(trainer, sgd, &record, self.tuner.wants_interaction())?;
        let recipe = &trainer.run.recipe;
        let verdict = match error {
            Some(error) => self.tuner.tell(error, interaction, &recipe.settings, recipe.seed),
            None => self.tuner.tell_diverged(),
        };
        let has_spared_left = self.spared != Sample::ALL;
        follow(trainer, sgd, record, error, verdict, Some(self.tuner.most_passes_left()))?;
        Ok(Outcome::of_tuning(verdict.stop.is_some() && !has_spared_left))
    }

    /// One more pass from the best factors, with the judged entries too. If it diverges, a refit follows.
    fn learn_spared(&self, trainer: &mut Trainer, sgd: Sgd) -> Result<Outcome> {
        trainer.restore_best()?;
        let planned = PassRecord { refit: true, rates: self.tuner.last_rates(), ..PassRecord::default() };
        let mut record = descend(trainer, sgd, planned, trainer.run.state.history.len())?;
        let refitted = record.train_error.is_some();
        record.event = (!refitted).then_some(Event::Diverged);
        note(trainer, record, Some((1, 1)));
        Ok(Outcome::Over { refitted })
    }
}
