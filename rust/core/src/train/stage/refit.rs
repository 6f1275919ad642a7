//! The refit: the kept passes again, from fresh factors, on the validation entries too.

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::sgd::{Sgd, descend, note};
use crate::Result;
use crate::base::{Event, PassRecord};
use crate::train::state::State;
use crate::train::trainer::Trainer;

/// More would multiply the refit's time by over 16; the tuned model is returned instead.
const MAX_HALVINGS: u32 = 4;
/// Between the orders of a pass's repeats. No history is so long, so no two passes share an order.
const ORDERS_PER_REPEAT: usize = 1 << 24;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Refit {
    done: usize,
    /// After a replay that diverged, each pass is made `2^halvings` times at that much lower η.
    halvings: u32,
}

impl Refit {
    pub fn begin(&mut self, trainer: &mut Trainer, sgd: Sgd) -> Result<Outcome> {
        self.start_over(trainer, sgd, 0)
    }

    pub fn is_sound(self, state: &State) -> bool {
        self.halvings <= MAX_HALVINGS && self.done / self.repeats() < state.kept
    }

    pub fn step(&mut self, trainer: &mut Trainer, sgd: Sgd) -> Result<Outcome> {
        let state = &trainer.run.state;
        let (replayed, repeat) = (state.trail[self.done / self.repeats()], self.done % self.repeats());
        let PassRecord { mut rates, part, typical_error, .. } = state.history[replayed];
        rates.learning_rate /= self.repeats() as f64;
        // The parts of one pass share its order of blocks.
        let first_part = replayed - part.map_or(0, |part| part.index);
        let planned = PassRecord { refit: true, rates, part, typical_error, ..Default::default() };
        let mut record = descend(trainer, sgd, planned, first_part + repeat * ORDERS_PER_REPEAT)?;
        let diverged = record.train_error.is_none();
        record.event = diverged.then_some(Event::Diverged);
        note(trainer, record, Some((self.done + 1, self.total(&trainer.run.state))));
        if diverged {
            return self.start_over(trainer, sgd, self.halvings + 1);
        }
        self.done += 1;
        Ok(self.outcome(&trainer.run.state))
    }

    /// In whole passes. Only the last of them gives a model.
    pub fn passes_left(self, state: &State) -> u32 {
        let left = &state.trail[self.done / self.repeats()..state.kept];
        let passes: f64 = left.iter().map(|&at| state.history[at].share()).sum();
        passes.ceil() as u32 * self.repeats() as u32
    }

    fn start_over(&mut self, trainer: &mut Trainer, sgd: Sgd, halvings: u32) -> Result<Outcome> {
        if halvings > MAX_HALVINGS {
            return Ok(Outcome::Over { refitted: false });
        }
        trainer.restart(true, sgd.start_row())?;
        *self = Self { done: 0, halvings };
        Ok(self.outcome(&trainer.run.state))
    }

    /// Of each kept pass.
    fn repeats(self) -> usize {
        1 << self.halvings
    }

    fn total(self, state: &State) -> usize {
        state.kept * self.repeats()
    }

    fn outcome(self, state: &State) -> Outcome {
        if self.done == self.total(state) { Outcome::Over { refitted: true } } else { Outcome::GoesOn }
    }
}
