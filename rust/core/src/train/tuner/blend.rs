//! The same swarm, over the blend of the `next` objective. All particles are judged at once.

use std::array::from_fn;

use super::particle::{Bounds, Particle};
use super::swarm::Swarm;
use crate::base::{Method, Settings};
use crate::next::{Blend, LANES, Signal};

type Position = [f64; 18];

/// The lowest, the central and the highest value of each number. Weights are by their roots, which
/// gives the small ones more room.
const BOX: [[f64; 3]; 18] = [
    // The weights, by signal.
    [0.0, 0.6, 1.0],
    [0.0, 0.5, 1.0],
    [0.0, 0.6, 1.0],
    [0.0, 0.5, 1.0],
    [0.0, 0.5, 1.0],
    [0.0, 0.5, 1.0],
    // That of `hot`, which is never zero, since it alone makes a newcomer's list.
    [0.01, 0.2, 1.0],
    // The decays of `together` and `twice`, `after`, `recent_factors` and `again`.
    [0.0, 0.5, 2.0],
    [0.0, 1.2, 3.0],
    [0.0, 0.8, 2.5],
    [0.0, 0.7, 2.0],
    // γ, a, b and β.
    [0.0, 0.7, 1.0],
    [-0.6, -0.1, 0.4],
    [-0.6, -0.1, 0.4],
    [0.0, 0.5, 2.0],
    // The logarithm of the half-life, the root of m, and the logarithm of s.
    [-11.0, -5.0, -1.0],
    [0.0, 0.3, 1.0],
    [-1.0, 1.0, 6.0],
];
/// Places in a position.
const HOT: usize = 6;
const DECAYS: usize = 7;
const POWERS: usize = 11;
const LIFT: usize = 14;
const HALF_LIFE: usize = 15;
/// `twice` takes away at most this share of `together`, and `again` can outweigh any other signal.
const MOST_TWICE: f32 = 0.6;
const MOST_AGAIN: f32 = 8.0;

/// How far from the centre towards each edge the particles start.
const START_REACH: f64 = 0.7;
const ITERATIONS: usize = 30;
/// c₁ and c₂.
const PULL: f64 = 1.49;
/// With more, the particles keep their pace however low the velocity limit falls.
const MOST_MOMENTUM: f64 = 0.5;
/// What is left of the velocity limit after each iteration.
const SLOWING: f64 = 0.93;
/// The consensus is of so many positions.
const LEADERS: usize = 5;

/// Which parts of the score the data can tell anything of.
#[derive(Clone, Copy)]
pub struct Available {
    /// By signal.
    pub signals: [bool; 6],
    pub fashion: bool,
}

fn blend_at(position: Position) -> Blend {
    let position = position.map(|number| number as f32);
    let [together, twice, after, factors, recent, again, hot] = from_fn(|at| position[at] * position[at]);
    let [of_together, of_after, of_recent, of_again] = from_fn(|at| position[DECAYS + at]);
    let [averaging, table_popularity, factor_popularity, lift] = from_fn(|at| position[POWERS + at]);
    let [half_life, steadiness, smoothing] = from_fn(|at| position[HALF_LIFE + at]);
    Blend {
        weights: [together, -MOST_TWICE * together * twice, after, factors, recent, MOST_AGAIN * again],
        decays: [of_together, of_together, of_after, 0.0, of_recent, of_again],
        hot,
        averaging,
        table_popularity,
        factor_popularity,
        lift,
        steadiness: steadiness * steadiness,
        smoothing: libm::exp2f(smoothing),
        half_life: libm::exp2f(half_life),
    }
}

impl Available {
    /// A column of the box, with zeros for what is not available.
    fn column(self, column: usize) -> Position {
        let mut position = BOX.map(|row| row[column]);
        for signal in Signal::ALL {
            position[signal as usize] *= f64::from(self.signals[signal as usize]);
        }
        position[LIFT] *= f64::from(self.fashion);
        position
    }

    /// The blend of a run that has tuned none.
    pub fn centre(self) -> Blend {
        blend_at(self.column(1))
    }
}

pub struct BlendTuner {
    /// A particle's fitness is the best NDCG that it has had.
    swarm: Swarm<Position>,
    settings: Settings,
    seed: u64,
    told: usize,
    /// The best positions so far with their NDCG, the best first.
    leaders: Vec<(Position, f64)>,
}

impl BlendTuner {
    /// Of the run's `settings`, it takes how the particles move.
    pub fn new(available: Available, settings: &Settings, seed: u64) -> Self {
        let is_fixed = settings.method == Method::Fixed;
        let settings = Settings {
            particles: if is_fixed { 1 } else { LANES },
            max_iterations: if is_fixed { 1 } else { ITERATIONS },
            cognitive: PULL,
            social: PULL,
            momentum_max: settings.momentum_max.min(MOST_MOMENTUM),
            ..settings.clone()
        };
        let [low, centre, high] = [0, 1, 2].map(|column| available.column(column));
        let towards = |corner: Position| from_fn(|at| centre[at] + START_REACH * (corner[at] - centre[at]));
        let mut swarm = Swarm::scattered(Bounds { low: towards(low), high: towards(high) }, &settings, seed);
        swarm.bounds = Bounds { low, high };
        // Two particles start with fashion alone, slow and fast, so that the swarm ends no worse than that.
        let mut fashion_alone = centre;
        fashion_alone[..HOT].fill(0.0);
        let mut fast_fashion = fashion_alone;
        fast_fashion[HALF_LIFE] = towards(low)[HALF_LIFE];
        for (particle, position) in swarm.particles.iter_mut().zip([centre, fashion_alone, fast_fashion]) {
            *particle = Particle::at_rest(position);
        }
        Self { swarm, settings, seed, told: 0, leaders: Vec::new() }
    }

    /// How many it should make.
    pub fn iterations(&self) -> usize {
        self.settings.max_iterations
    }

    pub fn propose(&self) -> Vec<Blend> {
        self.swarm.particles.iter().map(|particle| blend_at(particle.position)).collect()
    }

    /// Takes the NDCG of each proposed blend.
    pub fn tell(&mut self, ndcgs: &[f64]) {
        for (particle, &ndcg) in self.swarm.particles.iter_mut().zip(ndcgs) {
            if ndcg > particle.fitness {
                (particle.best, particle.fitness) = (particle.position, ndcg);
            }
            let place = self.leaders.partition_point(|&(_, other)| other >= ndcg);
            self.leaders.insert(place, (particle.position, ndcg));
        }
        self.leaders.truncate(LEADERS);
        self.swarm.best = Some(self.leaders[0].0);
        self.told += 1;
        self.swarm.fly(&self.settings, self.told + 1, self.seed);
        self.settings.velocity_limit *= SLOWING;
    }

    /// The mean of the best positions, since the lead of the very best is partly luck.
    pub fn consensus(&self) -> Blend {
        if self.leaders.is_empty() {
            return self.propose()[0];
        }
        let sum = |at: usize| self.leaders.iter().map(|(position, _)| position[at]).sum::<f64>();
        blend_at(from_fn(|at| sum(at) / self.leaders.len() as f64))
    }
}
