//! The swarm: where it starts, how it moves, and how it chooses its bests.

use rand::RngExt;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::particle::{Bounds, Coordinates, Forces, Particle, Point, WORST};
use super::schedules::LOWEST_OCTAVE;
use crate::base::random::{self, Purpose};
use crate::base::{Method, Settings};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Swarm<P = Point> {
    pub particles: Vec<Particle<P>>,
    /// None until the first iteration has been measured.
    pub best: Option<P>,
    pub bounds: Bounds<P>,
}

impl Swarm {
    pub fn new(settings: &Settings, seed: u64) -> Self {
        let is_extended = settings.is_extended();
        let scale = if is_extended { libm::log2 } else { |value| value };
        let corner = |end: usize| {
            [settings.learning_rate_box[end], settings.regularization_box[end]]
                .map(|v| scale(v).max(LOWEST_OCTAVE))
        };
        let mut bounds = Bounds { low: corner(0), high: corner(1) };
        if is_extended {
            bounds = settings.next_bounds(bounds, 1, 1.0, false);
        }
        Self::scattered(bounds, settings, seed)
    }
}

impl<P: Coordinates> Swarm<P> {
    /// At rest, at random places in the box.
    pub fn scattered(bounds: Bounds<P>, settings: &Settings, seed: u64) -> Self {
        let count = settings.particles;
        let mut generator = random::stream(seed, Purpose::Swarm, 0);
        let mut positions = vec![P::default(); count];
        for dimension in 0..bounds.low.as_ref().len() {
            let mut shares: Vec<f64> = (0..count).map(|_| generator.random()).collect();
            if settings.is_extended() {
                // A Latin hypercube: one particle in each slice of each dimension.
                shares
                    .iter_mut()
                    .enumerate()
                    .for_each(|(slice, share)| *share = (slice as f64 + *share) / count as f64);
                shares.shuffle(&mut generator);
            }
            positions
                .iter_mut()
                .zip(shares)
                .for_each(|(position, share)| position[dimension] = bounds.at(dimension, share));
        }
        Self { particles: positions.into_iter().map(Particle::at_rest).collect(), best: None, bounds }
    }

    pub fn fly(&mut self, settings: &Settings, iteration: usize, seed: u64) {
        let Some(best) = self.best else { return };
        let mut generator = random::stream(seed, Purpose::Swarm, iteration);
        for particle in &mut self.particles {
            let mut draw = |scale: f64| P::from_fn(|_| scale * generator.random::<f64>());
            if settings.method == Method::Random {
                let shares = draw(1.0);
                particle.previous_position = particle.position;
                particle.position = P::from_fn(|dimension| self.bounds.at(dimension, shares[dimension]));
                continue;
            }
            let forces = Forces {
                inertia: settings.inertia_at(iteration),
                to_own_best: draw(settings.cognitive),
                to_swarm_best: draw(settings.social),
                gamma: settings.gamma(iteration),
                velocity_limit: settings.velocity_limit,
            };
            particle.fly(best, &forces, &self.bounds);
        }
    }
}

impl Swarm {
    /// A particle's best moves when it beats its last fitness, and the swarm's to the fittest.
    pub fn rank(&mut self, fitnesses: impl IntoIterator<Item = f64>) {
        let mut fittest = WORST;
        for (particle, fitness) in self.particles.iter_mut().zip(fitnesses) {
            if fitness > particle.fitness {
                particle.best = particle.position;
            }
            if fitness > fittest {
                (fittest, self.best) = (fitness, Some(particle.position));
            }
            particle.fitness = fitness;
        }
    }

    /// The `default` preset. `errors` are A₀, the RMSE before the iteration, and A₁ to A_q.
    /// Equation (22) would reward the worst particle whenever an iteration does harm.
    pub fn rank_by_gain(&mut self, errors: &[f64]) {
        self.rank(errors.windows(2).map(|pair| pair[0] - pair[1]));
    }

    /// Equations (22), (24) and (25). The iteration must have changed the error.
    pub fn rank_as_printed(&mut self, errors: &[f64], reward_rising: bool) {
        let (first, change) = (self.best.is_none(), errors[errors.len() - 1] - errors[0]);
        let mut neighbour = WORST;
        for (particle, errors) in self.particles.iter_mut().zip(errors.windows(2)) {
            let fitness = (errors[1] - errors[0]) / change;
            if fitness > particle.fitness {
                particle.best = particle.position;
            }
            let leads = if first {
                fitness > neighbour
            } else {
                let [a, b] = [0, 1].map(|d| particle.previous_position[d] - particle.position[d]);
                let fall = (particle.fitness - fitness) / libm::exp(libm::hypot(a, b));
                let rate = if reward_rising { -fall } else { fall };
                rate > std::mem::replace(&mut particle.improvement_rate, rate)
            };
            if leads {
                self.best = Some(particle.position);
            }
            (particle.fitness, neighbour) = (fitness, fitness);
        }
    }

    /// Halves η everywhere: the box, the positions and the bests.
    pub fn halve_learning_rate(&mut self, is_logarithmic: bool) {
        let halve =
            |point: &mut Point| point[0] = if is_logarithmic { point[0] - 1.0 } else { point[0] / 2.0 };
        let points =
            self.particles.iter_mut().flat_map(|p| [&mut p.position, &mut p.previous_position, &mut p.best]);
        points.chain([&mut self.bounds.low, &mut self.bounds.high]).chain(&mut self.best).for_each(halve);
    }
}
