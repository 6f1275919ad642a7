//! Lowering the held λ at a stall, to tell a plateau from the end.
//!
//! Under a loss whose pull is bounded, weak factors grow slowly and only under a low λ. Meanwhile the
//! error hardly falls. The size of the error does not say which λ that is, so validation is asked.

use serde::{Deserialize, Serialize};

/// The passes that a lower λ has to show a gain, and the least gain, relative.
const WINDOW: usize = 6;
const LEAST_GAIN: f64 = 1e-3;
/// An error so far above the best, relative, is overfitting and no plateau.
const OVERFITTED: f64 = 0.01;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Easing {
    /// What the held λ is multiplied by now, and what it was for the best factors.
    pub factor: f64,
    best_factor: f64,
    /// The best error when λ was last halved, and after each pass since. Empty until then.
    bests: Vec<f64>,
}

impl Easing {
    pub fn new() -> Self {
        Self { factor: 1.0, best_factor: 1.0, bests: Vec::new() }
    }

    /// Whether holding goes on after a pass with this `error`.
    pub fn goes_on(&mut self, error: f64, best_before: f64, has_stalled: bool) -> bool {
        let best = best_before.min(error);
        if error < best_before {
            self.best_factor = self.factor;
        }
        let is_overfitted = error > best * (1.0 + OVERFITTED);
        let has_gained_on = |before: f64| best < before * (1.0 - LEAST_GAIN);
        if let Some(&at_halving) = self.bests.first() {
            self.bests.push(best);
            let is_gaining = self.bests.last_chunk::<{ WINDOW + 1 }>().is_none_or(|it| has_gained_on(it[0]));
            if !has_stalled || (is_gaining && !is_overfitted) {
                return true;
            }
            if !has_gained_on(at_halving) {
                return false;
            }
        } else if !has_stalled {
            return true;
        }
        self.factor /= 2.0;
        self.bests = vec![best];
        !is_overfitted
    }

    /// Holding is over, and the best factors are restored.
    pub fn restore(&mut self) {
        self.factor = self.best_factor;
    }
}
