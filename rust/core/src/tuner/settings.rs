//! The numbers behind each preset, and the caller's changes to them.

use serde::{Deserialize, Serialize};

use super::particle::Bounds;

/// Stands for the logarithm of a regularization of zero.
pub const LOWEST_OCTAVE: f64 = -99.0;
/// The share of the values' variance that is left unexplained on the data that the box suits.
const USUAL_SQUARED_ERROR: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    Default,
    Paper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Gmpso,
    Pso,
    Awpso,
    Random,
    Fixed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub preset: Preset,
    pub method: Method,
    pub particles: usize,
    /// The lowest and highest η; both are the caller's value under [`Method::Fixed`].
    pub learning_rate_box: [f64; 2],
    pub regularization_box: [f64; 2],
    pub inertia: f64,
    pub cognitive: f64,
    pub social: f64,
    /// γ starts here and grows by `momentum_step` every `momentum_every` iterations.
    pub momentum: f64,
    pub momentum_step: f64,
    pub momentum_every: usize,
    pub momentum_max: f64,
    /// As a share of the box's width.
    pub velocity_limit: f64,
    /// Reads equation (24) as its prose does: highest when the contribution rises.
    pub reward_rising: bool,
    pub max_iterations: usize,
    pub tolerance: f64,
    pub max_stalls: usize,
    /// The deviation (`default`) or upper bound (`paper`) of the factors' start values.
    pub start_scale: f64,
}

impl Settings {
    pub fn new(preset: Preset, method: Method) -> Self {
        let paper = Self {
            preset,
            method,
            // An iteration of the paper's M1 is one pass.
            particles: if method == Method::Fixed { 1 } else { 10 },
            learning_rate_box: [-13.0, -7.0].map(f64::exp2),
            regularization_box: [-7.0, -1.0].map(f64::exp2),
            inertia: 0.729,
            cognitive: 2.0,
            social: 2.0,
            momentum: 0.4,
            momentum_step: 0.1,
            momentum_every: 5,
            momentum_max: 1.4,
            velocity_limit: 0.2,
            reward_rising: false,
            max_iterations: 1000,
            tolerance: 1e-5,
            max_stalls: 1,
            start_scale: 0.05,
        };
        match preset {
            Preset::Paper => paper,
            Preset::Default => Self {
                particles: 10,
                learning_rate_box: [-7.5, -5.0].map(f64::exp2),
                regularization_box: [-6.0, -2.0].map(f64::exp2),
                max_iterations: 50,
                tolerance: 1e-4,
                // A fixed learning rate is not lowered, so its first stall is its last.
                max_stalls: if method == Method::Fixed { 1 } else { 3 },
                start_scale: 0.01,
                ..paper
            },
        }
    }

    /// The `default` preset's λ box in an iteration, as base-2 logarithms. `rmse` is the best so
    /// far, in deviations of the values.
    pub fn lambda_octaves(&self, iteration: usize, rmse: f64) -> [f64; 2] {
        let [low, high] = self.regularization_box.map(|end| end.log2().max(LOWEST_OCTAVE));
        // Young factors grow only under a low λ, and the swarm, which looks one pass ahead, would
        // choose a high one and keep the biases alone. So the top starts two octaves down.
        let held_down = (2.0 - 0.5 * (iteration - 1) as f64).max(0.0);
        // The right λ is in proportion to the noise's variance, which is at most the error's.
        let quieter = (rmse * rmse / USUAL_SQUARED_ERROR).log2().clamp(-12.0, 0.0);
        [low + quieter, (high - held_down).max(low)]
    }

    /// The `default` preset's box for an iteration. To `hurry` young factors, it has only the top
    /// octave of η and the first iteration's λ.
    pub(super) fn next_bounds(&self, now: Bounds, iteration: usize, rmse: f64, hurry: bool) -> Bounds {
        let octaves = (self.learning_rate_box[1] / self.learning_rate_box[0]).log2();
        let (octaves, iteration) = if hurry { (octaves.min(1.0), 1) } else { (octaves, iteration) };
        let [low, high] = self.lambda_octaves(iteration, rmse);
        Bounds { low: [now.high[0] - octaves, low], high: [now.high[0], high] }
    }

    /// Equation (18). The first iteration has no earlier move to carry on.
    pub fn gamma(&self, iteration: usize) -> f64 {
        if self.method != Method::Gmpso || iteration < 2 {
            return 0.0;
        }
        (self.momentum + self.momentum_step * (iteration / self.momentum_every.max(1)) as f64)
            .min(self.momentum_max)
    }

    pub fn inertia_at(&self, iteration: usize) -> f64 {
        match self.method {
            Method::Awpso => 0.9 - 0.5 * (iteration - 1) as f64 / (self.max_iterations.max(2) - 1) as f64,
            _ => self.inertia,
        }
    }
}
