//! The numbers and rules behind each preset, and the caller's changes to them.

use serde::{Deserialize, Serialize};

use super::ObjectiveName;

/// A set of rules and numbers to train by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Preset {
    /// The method with the guards that real data needs.
    Default,
    /// The method as printed.
    Paper,
}

/// How the particles move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// With generalized momentum: the paper's M4.
    Gmpso,
    /// Without it: M2.
    Pso,
    /// Without it, and with falling inertia: M3.
    Awpso,
    /// Drawn anew from the box in each iteration.
    Random,
    /// Not at all: M1.
    Fixed,
}

/// The swarm and the stop rule.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Where the numbers came from, and whose rules apply.
    pub preset: Preset,
    /// How the particles move.
    pub method: Method,
    /// The swarm's size.
    pub particles: usize,
    /// The lowest and highest η; both are the caller's value under [`Method::Fixed`].
    pub learning_rate_box: [f64; 2],
    /// The lowest and highest λ.
    pub regularization_box: [f64; 2],
    /// w.
    pub inertia: f64,
    /// c₁, the pull towards a particle's own best.
    pub cognitive: f64,
    /// c₂, the pull towards the swarm's best.
    pub social: f64,
    /// γ starts here and grows by `momentum_step` every `momentum_every` iterations.
    pub momentum: f64,
    /// See `momentum`.
    pub momentum_step: f64,
    /// See `momentum`.
    pub momentum_every: usize,
    /// γ grows no further.
    pub momentum_max: f64,
    /// As a share of the box's width.
    pub velocity_limit: f64,
    /// Reads equation (24) as its prose does: highest when the contribution rises.
    pub reward_rising: bool,
    /// Tuning stops after this many.
    pub max_iterations: usize,
    /// An iteration that gains less has stalled.
    pub tolerance: f64,
    /// Tuning stops at this stall.
    pub max_stalls: usize,
    /// The deviation (`default`) or upper bound (`paper`) of the factors' start values.
    pub start_scale: f64,
}

impl Settings {
    /// The preset's own numbers.
    pub fn new(objective: ObjectiveName, preset: Preset, method: Method) -> Self {
        let for_sgd = Self::for_sgd(preset, method);
        match objective {
            ObjectiveName::Squared | ObjectiveName::Absolute | ObjectiveName::Logistic => for_sgd,
            // The first iteration is a line search, and a fixed tuner's are a turn each.
            ObjectiveName::Ranking => Self {
                particles: if method == Method::Fixed { 1 } else { 4 },
                max_iterations: if method == Method::Fixed { 6 } else { 3 },
                start_scale: 0.1,
                ..for_sgd
            },
            // The blend makes up for most of what a longer search of the factors would gain.
            ObjectiveName::Next => Self {
                max_iterations: if method == Method::Fixed { 2 } else { 1 },
                ..Self::new(ObjectiveName::Ranking, preset, method)
            },
        }
    }

    /// Lists were once searched by more particles for longer. Where these settings have the preset's
    /// number and a checkpoint's have the former one, they take that, so that its run goes on.
    pub(crate) fn adopt_former_defaults(&mut self, objective: ObjectiveName, saved: &Self) {
        let (particles, iterations) = match objective {
            _ if self.method == Method::Fixed => return,
            ObjectiveName::Ranking => (6, 6),
            ObjectiveName::Next => (5, 2),
            _ => return,
        };
        let usual = Self::new(objective, self.preset, self.method);
        if (self.particles, saved.particles) == (usual.particles, particles) {
            self.particles = particles;
        }
        if (self.max_iterations, saved.max_iterations) == (usual.max_iterations, iterations) {
            self.max_iterations = iterations;
        }
    }

    /// Whether the method has what the paper's lacks: biases, standardised values, a normal start,
    /// a swarm over the logarithms of the rates, and that swarm's guards.
    pub(crate) fn is_extended(&self) -> bool {
        self.preset == Preset::Default
    }

    /// Whether the caller has changed no more than how the particles move.
    pub(crate) fn has_preset_schedule(&self, objective: ObjectiveName) -> bool {
        let schedule = |it: &Self| {
            (
                it.particles,
                it.learning_rate_box,
                it.regularization_box,
                it.max_iterations,
                it.tolerance,
                it.max_stalls,
                it.start_scale,
            )
        };
        schedule(self) == schedule(&Self::new(objective, self.preset, self.method))
    }

    fn for_sgd(preset: Preset, method: Method) -> Self {
        let paper = Self {
            preset,
            method,
            // An iteration of the paper's M1 is one pass.
            particles: if method == Method::Fixed { 1 } else { 10 },
            learning_rate_box: [-13.0, -7.0].map(libm::exp2),
            regularization_box: [-7.0, -1.0].map(libm::exp2),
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
                // The values are standardised, so one box fits every scale.
                learning_rate_box: [-7.5, -5.0].map(libm::exp2),
                regularization_box: [-6.0, -2.0].map(libm::exp2),
                max_iterations: 50,
                tolerance: 1e-4,
                // A fixed learning rate is not lowered, so its first stall is its last.
                max_stalls: if method == Method::Fixed { 1 } else { 3 },
                // A small start regularizes.
                start_scale: 0.01,
                ..paper
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A checkpoint is resumed only under equal settings.
    #[test]
    fn the_default_box_is_the_one_in_released_checkpoints() {
        let settings = Settings::new(ObjectiveName::Squared, Preset::Default, Method::Gmpso);
        assert_eq!(settings.learning_rate_box, [std::f64::consts::SQRT_2 / 256.0, 1.0 / 32.0]);
    }
}
