//! The tuners: each proposes a position and is told how well it did. They know no files, threads or factors.

mod annealing;
mod blend;
mod easing;
mod particle;
mod ranking;
mod schedules;
mod swarm;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use annealing::AnnealingTuner;
pub use blend::{Available, BlendTuner};
pub use ranking::RankingTuner;
use swarm::Swarm;

use crate::base::{Loss, Method, PassRecord, Rates, Settings, Stop};

/// Biases converge first, and the plateau that follows looks like the end.
const SPARED_ITERATIONS: usize = 3;
/// Factors whose interaction is under this, in deviations of the values, have yet to start growing.
const DORMANT: f64 = 0.03;
/// The last iteration that is spared for factors that are dormant, and for those that are growing.
const LAST_DORMANT: usize = 6;
const LAST_GROWING: usize = 20;
/// After this many, η is a millionth of what it was and the values are to blame.
const MAX_DIVERGENCES: usize = 20;

/// What to do after a pass, in this order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Verdict {
    /// These factors are the best yet.
    pub keep: bool,
    /// Go back to the best factors.
    pub restore: bool,
    pub stop: Option<Stop>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tuner {
    settings: Settings,
    seed: u64,
    swarm: Swarm,
    /// Counted from 1.
    iteration: usize,
    /// The RMSE before this iteration and after each of its passes so far.
    errors: Vec<f64>,
    best: f64,
    best_before_iteration: f64,
    /// The root mean square of `x·y` when the last iteration ended.
    interaction: f64,
    stalls: usize,
    divergences: usize,
    /// Whether the whole λ box falls with the error, and not only its bottom.
    #[serde(default)]
    lowers_top: bool,
}

impl Tuner {
    /// `start` is the untrained model's RMSE. Errors are in the units that are trained in.
    pub fn new(settings: Settings, seed: u64, start: f64) -> Self {
        Self {
            swarm: Swarm::new(&settings, seed),
            settings,
            seed,
            iteration: 1,
            errors: vec![start],
            best: start,
            best_before_iteration: start,
            interaction: 0.0,
            stalls: 0,
            divergences: 0,
            lowers_top: false,
        }
    }

    /// An absolute error's pull is bounded, so a λ that is too high undoes in a few passes what
    /// many have learnt, and the run stalls for good.
    pub fn suited_to(self, loss: Loss) -> Self {
        Self { lowers_top: loss == Loss::Absolute, ..self }
    }

    /// Whether a tuner read from a file can go on under these settings.
    pub fn is_sound(&self, settings: &Settings) -> bool {
        self.settings == *settings
            && self.swarm.particles.len() == settings.particles
            && (1..=settings.particles).contains(&self.errors.len())
            && (1..=settings.max_iterations).contains(&self.iteration)
            && self.stalls <= settings.max_stalls
            && self.divergences <= MAX_DIVERGENCES
    }

    /// The particle whose turn it is, counted from 0.
    pub fn particle(&self) -> usize {
        self.errors.len() - 1
    }

    fn rates(&self, point: particle::Point) -> Rates {
        let [learning_rate, regularization] = match self.settings.method {
            Method::Fixed => [self.settings.learning_rate_box[0], self.settings.regularization_box[0]],
            _ if self.settings.is_extended() => point.map(libm::exp2),
            _ => point,
        };
        Rates { learning_rate, regularization }
    }

    pub fn propose(&self) -> Rates {
        self.rates(self.swarm.particles[self.particle()].position)
    }

    /// The low and high corners of the box as it is now.
    pub fn bounds(&self) -> [Rates; 2] {
        [self.swarm.bounds.low, self.swarm.bounds.high].map(|corner| self.rates(corner))
    }

    /// The record of the proposed pass, before it is made.
    pub fn turn(&self) -> PassRecord {
        let (iteration, particle) = (Some(self.iteration), Some(self.particle() + 1));
        PassRecord {
            iteration,
            particle,
            rates: self.propose(),
            bounds: Some(self.bounds()),
            ..Default::default()
        }
    }

    /// The proposed pass blew up: it is undone, and its particle tries again with a lower η.
    pub fn tell_diverged(&mut self) -> Verdict {
        self.divergences += 1;
        self.swarm.halve_learning_rate(self.settings.is_extended());
        let turn = self.particle();
        self.errors[turn] = self.best;
        let hopeless = self.settings.method == Method::Fixed || self.divergences >= MAX_DIVERGENCES;
        Verdict { keep: false, restore: true, stop: hopeless.then_some(Stop::Diverged) }
    }

    /// Whether [`Self::tell`] needs the interaction after the proposed pass.
    pub fn wants_interaction(&self) -> bool {
        self.settings.is_extended() && self.stalls == 0 && self.errors.len() == self.settings.particles
    }

    /// `interaction` is the root mean square of `x·y` on the validation entries.
    pub fn tell(&mut self, rmse: f64, interaction: Option<f64>) -> Verdict {
        let mut verdict = Verdict { keep: rmse < self.best, ..Verdict::default() };
        self.best = self.best.min(rmse);
        self.errors.push(rmse);
        if self.errors.len() <= self.settings.particles {
            return verdict;
        }
        let guarded = self.settings.is_extended();
        let stalled =
            if guarded { self.close_with_guards(rmse, interaction) } else { self.close_as_printed() };
        self.stalls += usize::from(stalled);
        verdict.restore = stalled;
        self.errors = vec![if stalled { self.best } else { rmse }];
        self.best_before_iteration = self.best;
        if self.stalls >= self.settings.max_stalls {
            verdict.stop = Some(Stop::Converged);
        } else if self.iteration >= self.settings.max_iterations {
            verdict.stop = Some(Stop::MaxIterations);
        } else {
            if stalled {
                self.swarm.halve_learning_rate(self.settings.is_extended());
            }
            self.iteration += 1;
            self.swarm.fly(&self.settings, self.iteration, self.seed);
        }
        verdict
    }

    /// Updates the bests, and says whether the iteration stalled.
    fn close_as_printed(&mut self) -> bool {
        let change = (self.errors[self.errors.len() - 1] - self.errors[0]).abs();
        if change > 0.0 {
            self.swarm.rank_as_printed(&self.errors, self.settings.reward_rising);
        }
        // The first iteration has no earlier one to differ from.
        change == 0.0 || (self.iteration > 1 && change < self.settings.tolerance)
    }

    fn close_with_guards(&mut self, rmse: f64, interaction: Option<f64>) -> bool {
        self.swarm.rank_by_gain(&self.errors);
        let gain = self.best_before_iteration - self.best;
        let flat = self.iteration > SPARED_ITERATIONS
            && gain <= self.settings.tolerance * self.best_before_iteration;
        // On sparse data the biases overfit long before the factors are large enough to help.
        let young = interaction.is_some_and(|now| {
            let growing = now > 1.25 * std::mem::replace(&mut self.interaction, now);
            (now < DORMANT && self.iteration <= LAST_DORMANT) || (growing && self.iteration <= LAST_GROWING)
        });
        // Nor is it the first stall while the error is falling back towards the best.
        let recovering = self.stalls == 0 && rmse < 0.997 * self.errors[0];
        self.swarm.bounds =
            self.settings.next_bounds(self.swarm.bounds, self.iteration + 1, self.best, flat && young);
        if self.lowers_top {
            let top = &mut self.swarm.bounds.high[1];
            *top = top.min(self.settings.lowered_top(self.best));
        }
        flat && !young && !recovering
    }
}
