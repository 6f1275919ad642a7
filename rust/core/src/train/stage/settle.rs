//! Sweeps at the weights that the swarm agrees on, over the entries that the search left out too.

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::search::{Search, sweep, weights_at};
use crate::Result;
use crate::base::PassRecord;
use crate::solve::Scope;
use crate::train::run::Run;
use crate::train::state::State;
use crate::train::trainer::{Shown, Trainer};

/// After a search on all the users, and on a sample of them.
const SWEEPS: usize = 3;
const SWEEPS_AFTER_SAMPLE: usize = 8;
/// More users bring less noise for λ to hold down. Its position falls by this much for each doubling.
const REGULARIZATION_FALL: f64 = 0.3;

/// The weights that it sweeps with stay in the [`Search`], where the model finds the best.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Settle {
    done: usize,
}

impl Settle {
    /// None if the search has swept all that the model is to learn, or no model is wanted.
    pub fn begin(search: &mut Search, trainer: &mut Trainer) -> Result<Option<Self>> {
        let whole = whole_of(trainer.run);
        if whole == search.sample || trainer.run.recipe.is_trial() {
            return Ok(None);
        }
        let mut position = search.tuner.consensus();
        let share = search.record.tuned_entries as f64 / trainer.run.data.train.len() as f64;
        position.regularization += REGULARIZATION_FALL * libm::log2(share);
        search.weights = weights_at(trainer, position, whole)?;
        Ok(Some(Self { done: 0 }))
    }

    pub fn is_sound(self, state: &State) -> bool {
        self.done <= state.history.len()
    }

    pub fn step(&mut self, search: &mut Search, trainer: &mut Trainer) -> Result<Outcome> {
        let whole = whole_of(trainer.run);
        let was_sampled = search.sample.user_stripes < whole.user_stripes;
        let total = if was_sampled { SWEEPS_AFTER_SAMPLE } else { SWEEPS };
        let record = sweep(trainer, whole, search.weights)?;
        self.done += 1;
        let shown = Shown { entries: trainer.run.values(true).count, ..search.shown((self.done, total)) };
        trainer.note(PassRecord { refit: true, ..record }, shown);
        // Each sweep makes a better model, so a run that is stopped keeps those that it has made.
        search.best_weights = search.weights;
        trainer.keep_best()?;
        Ok(if self.done < total {
            Outcome::GoesOn
        } else {
            Outcome::Over { refitted: whole.with_validation }
        })
    }
}

/// What the model is trained on in the end.
fn whole_of(run: &Run) -> Scope {
    Scope { user_stripes: run.data.grid().users.len(), with_validation: run.wants_refit() }
}
