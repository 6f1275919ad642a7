//! The stages of a run. Each is a type that holds all that it must remember, as a checkpoint keeps it.
//!
//! A stage has `begin`, `step`, and `is_sound` for one that was read from a file. It is handed what
//! it needs of earlier stages. An objective puts them in order.

mod anneal;
mod blend;
mod refine;
mod refit;
mod search;
mod settle;
mod sgd;
mod tune;

pub use anneal::Anneal;
pub use blend::TuneBlend;
pub use refine::Refine;
pub use refit::Refit;
pub use search::{ParticleTurn, Search, start_row as start_for_sweeps, sweep, weights_at};
pub use settle::Settle;
pub use sgd::{Sgd, descend, note};
pub use tune::Tune;

/// Where a step leaves its stage.
#[derive(Clone, Copy)]
pub enum Outcome {
    GoesOn,
    /// `refitted` says that the live factors have learnt the validation entries too.
    Over {
        refitted: bool,
    },
}

impl Outcome {
    /// Of a stage that tunes, and so leaves the validation entries out.
    fn of_tuning(is_over: bool) -> Self {
        if is_over { Self::Over { refitted: false } } else { Self::GoesOn }
    }
}
