//! How the box and the coefficients change from one iteration to the next.

use super::particle::Bounds;
use crate::base::{Method, Settings};

/// Stands for the logarithm of a regularization of zero.
pub const LOWEST_OCTAVE: f64 = -99.0;
/// The share of the values' variance that is left unexplained on the data that the box suits.
const USUAL_SQUARED_ERROR: f64 = 0.5;

/// In octaves. The right λ is in proportion to the noise's variance, which is at most the error's.
fn quieter(rmse: f64) -> f64 {
    libm::log2(rmse * rmse / USUAL_SQUARED_ERROR).clamp(-12.0, 0.0)
}

impl Settings {
    /// The `default` preset's λ box in an iteration, as base-2 logarithms. `rmse` is the best so
    /// far, in deviations of the values.
    pub(super) fn lambda_octaves(&self, iteration: usize, rmse: f64) -> [f64; 2] {
        let [low, high] = self.regularization_box.map(|end| libm::log2(end).max(LOWEST_OCTAVE));
        // Young factors grow only under a low λ, and the swarm, which looks one pass ahead, would
        // choose a high one and keep the biases alone. So the top starts two octaves down.
        let held_down = (2.0 - 0.5 * (iteration - 1) as f64).max(0.0);
        [low + quieter(rmse), (high - held_down).max(low)]
    }

    /// The top of the λ box, if it falls with the error as the bottom does.
    pub(super) fn lowered_top(&self, rmse: f64) -> f64 {
        libm::log2(self.regularization_box[1]).max(LOWEST_OCTAVE) + quieter(rmse)
    }

    /// The `default` preset's box for an iteration. To `hurry` young factors, it has only the top
    /// octave of η and the first iteration's λ.
    pub(super) fn next_bounds(&self, now: Bounds, iteration: usize, rmse: f64, hurry: bool) -> Bounds {
        let octaves = libm::log2(self.learning_rate_box[1] / self.learning_rate_box[0]);
        let (octaves, iteration) = if hurry { (octaves.min(1.0), 1) } else { (octaves, iteration) };
        let [low, high] = self.lambda_octaves(iteration, rmse);
        Bounds { low: [now.high[0] - octaves, low], high: [now.high[0], high] }
    }

    /// Equation (18). The first iteration has no earlier move to carry on.
    pub(super) fn gamma(&self, iteration: usize) -> f64 {
        if self.method != Method::Gmpso || iteration < 2 {
            return 0.0;
        }
        (self.momentum + self.momentum_step * (iteration / self.momentum_every.max(1)) as f64)
            .min(self.momentum_max)
    }

    pub(super) fn inertia_at(&self, iteration: usize) -> f64 {
        match self.method {
            Method::Awpso => 0.9 - 0.5 * (iteration - 1) as f64 / (self.max_iterations.max(2) - 1) as f64,
            _ => self.inertia,
        }
    }
}
