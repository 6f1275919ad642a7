//! Tuning by SGD: each particle in turn makes one pass over the same factors.

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::sgd::{Sgd, descend, follow, judge, measure};
use crate::Result;
use crate::base::{Recipe, Stop};
use crate::train::run::Run;
use crate::train::trainer::Trainer;
use crate::train::tuner::Tuner;

#[derive(Serialize, Deserialize)]
pub struct Tune(Tuner);

impl Tune {
    pub fn begin(trainer: &mut Trainer, sgd: Sgd) -> Result<Self> {
        trainer.run.start_factors(&trainer.run.data.train_stats, sgd.start_row(), trainer.cx)?;
        trainer.keep_best()?;
        let start = measure(trainer, sgd, false)?;
        let recipe = &trainer.run.recipe;
        Ok(Self(Tuner::new(recipe.settings.clone(), recipe.seed, start).suited_to(sgd.loss)))
    }

    /// For a run without this stage, whose checkpoint must still have it for earlier releases.
    pub fn unused(recipe: &Recipe) -> Self {
        Self(Tuner::new(recipe.settings.clone(), recipe.seed, 0.0))
    }

    pub fn is_sound(&self, run: &Run) -> bool {
        self.0.is_sound(&run.recipe.settings)
    }

    pub fn step(&mut self, trainer: &mut Trainer, sgd: Sgd) -> Result<Outcome> {
        let (Self(tuner), number) = (self, trainer.run.state.history.len());
        let record = descend(trainer, sgd, tuner.turn(), number)?;
        let (error, interaction) = judge(trainer, sgd, &record, tuner.wants_interaction())?;
        let mut verdict = match error {
            Some(error) => tuner.tell(error, interaction),
            None => tuner.tell_diverged(),
        };
        let passes_left = trainer.run.recipe.max_passes.map(|limit| limit.saturating_sub(number + 1));
        verdict.stop = verdict.stop.or((passes_left == Some(0)).then_some(Stop::MaxPasses));
        follow(trainer, sgd, record, error, verdict, passes_left)?;
        Ok(Outcome::of_tuning(verdict.stop.is_some()))
    }
}
