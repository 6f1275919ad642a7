//! What every run remembers between steps, apart from its factors and its stages' own state.

use serde::{Deserialize, Serialize};

use crate::base::{PassRecord, Stop};
use crate::store::Grid;

#[derive(Default, Serialize, Deserialize)]
pub struct State {
    pub history: Vec<PassRecord>,
    /// The passes that led to the live factors while tuning, as places in the history.
    pub trail: Vec<usize>,
    /// How many of them led to the best factors.
    pub kept: usize,
    pub stop: Option<Stop>,
}

impl State {
    /// Whether a state read from a file can be used without indexing out of range.
    pub fn is_sound(&self, grid: &Grid) -> bool {
        let has_sound_part = |(at, record): (usize, &PassRecord)| {
            record.part.is_none_or(|part| {
                part.index <= at && part.index < part.parts && part.parts <= grid.partitions
            })
        };
        self.history.iter().enumerate().all(has_sound_part)
            && self.kept <= self.trail.len()
            && self.trail.iter().all(|&pass| pass < self.history.len())
    }
}
