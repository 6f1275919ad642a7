//! The same swarm, over the weights of the ranking objective. It is told an NDCG.
//!
//! The lists depend far more on λ than on any other weight, and so does the best λ on the data. So the
//! first iteration is a line search for λ, and the swarm starts around what that finds.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::particle::{Bounds, Particle, WORST};
use super::swarm::Swarm;
use crate::base::{Method, Settings, Weighting};

type Position = [f64; 8];

/// The lowest, the central and the highest value of each of [`Weighting`]'s numbers, in its order.
const BOX: [[f64; 3]; 8] = [
    [0.0, 3.75, 7.0],
    [-6.0, -3.0, 0.0],
    [0.0, 0.35, 1.0],
    [-0.3, 0.1, 0.7],
    [0.0, 0.55, 1.0],
    [0.0, 0.08, 0.6],
    [0.0, 0.3, 0.75],
    [0.0, 0.5, 3.0],
];
const UNKNOWN_WEIGHT: usize = 0;
const REGULARIZATION: usize = 1;
const VALUE_GAIN: usize = 7;

/// In octaves of λ, and of α.
const LINE_STEP: f64 = 0.75;
const STEP_ALONG_EDGE: f64 = 1.25;
/// How far towards each edge the particles start. Most of the box makes poor lists.
const START_REACH: Position = [0.5, 0.1, 0.5, 0.5, 0.5, 0.3, 0.3, 0.4];
/// The consensus is of at most so many positions, each with this share of the best NDCG.
const LEADERS: usize = 5;
const NEAR_BEST: f64 = 0.97;

fn weighting(position: Position) -> Weighting {
    Weighting {
        unknown_weight: position[0],
        regularization: position[1],
        user_damping: position[2],
        item_damping: position[3],
        user_exposure: position[4],
        item_exposure: position[5],
        regularization_growth: position[6],
        value_gain: position[7],
    }
}

fn position(at: Weighting) -> Position {
    [
        at.unknown_weight,
        at.regularization,
        at.user_damping,
        at.item_damping,
        at.user_exposure,
        at.item_exposure,
        at.regularization_growth,
        at.value_gain,
    ]
}

/// The first particle steps λ up, or else down, for as long as that gains. At the top of the box it
/// goes on by lowering α, which acts much like raising λ.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct LineSearch {
    /// The lowest and the highest position of λ that has been proposed.
    span: [f64; 2],
    /// The iteration that comes after it.
    then: usize,
}

impl LineSearch {
    /// None once the `best` position has a worse one, or the edge of the box, on either side.
    fn step_from(&mut self, best: Position, is_latest: bool) -> Option<Position> {
        let ([lowest, highest], [low, _, high]) = (&mut self.span, BOX[REGULARIZATION]);
        let (at, least_unknown_weight, mut next) = (best[REGULARIZATION], BOX[UNKNOWN_WEIGHT][0], best);
        if at >= *highest && at < high {
            *highest = high.min(at + LINE_STEP);
            next[REGULARIZATION] = *highest;
        } else if at >= high && is_latest && best[UNKNOWN_WEIGHT] > least_unknown_weight {
            next[UNKNOWN_WEIGHT] = least_unknown_weight.max(best[UNKNOWN_WEIGHT] - STEP_ALONG_EDGE);
        } else if at <= *lowest && at > low {
            *lowest = low.max(at - LINE_STEP);
            next[REGULARIZATION] = *lowest;
        } else {
            return None;
        }
        Some(next)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankingTuner {
    /// While it is under way. Checkpoints from before there was one go on with their swarm.
    #[serde(default)]
    line: Option<LineSearch>,
    /// A particle's fitness is the best NDCG that it has had.
    swarm: Swarm<Position>,
    /// Counted from 1.
    pub iteration: usize,
    /// Whose turn it is, counted from 0.
    pub particle: usize,
    /// The best positions so far with their NDCG, the best first.
    leaders: Vec<(Position, f64)>,
}

impl RankingTuner {
    /// It starts at the centre, or at `known` weights. Unless the values `vary`, their gain stays at zero.
    pub fn new(settings: &Settings, vary: bool, known: Option<Weighting>) -> Self {
        let [low, centre, high] = [0, 1, 2].map(|column| {
            let mut corner = BOX.map(|row| row[column]);
            corner[VALUE_GAIN] *= f64::from(vary);
            corner
        });
        let start = known.map_or(centre, position);
        let particles = vec![Particle::at_rest(start); settings.particles];
        let line = LineSearch { span: [start[REGULARIZATION]; 2], then: 2 };
        Self {
            line: (settings.method != Method::Fixed).then_some(line),
            swarm: Swarm { particles, best: None, bounds: Bounds { low, high } },
            iteration: 1,
            particle: 0,
            leaders: Vec::new(),
        }
    }

    /// Has it end with the line search.
    pub fn leave_out_swarm(&mut self, settings: &Settings) {
        self.line.iter_mut().for_each(|line| line.then = settings.max_iterations + 1);
    }

    /// Whether a tuner read from a file can go on under these settings.
    pub fn is_sound(&self, settings: &Settings) -> bool {
        self.swarm.particles.len() == settings.particles
            && self.particle < settings.particles
            && (1..=settings.max_iterations + 1).contains(&self.iteration)
            && self.line.is_none_or(|line| (2..=settings.max_iterations + 1).contains(&line.then))
    }

    pub fn is_over(&self, settings: &Settings) -> bool {
        self.iteration > settings.max_iterations
    }

    pub fn propose(&self) -> Weighting {
        weighting(self.swarm.particles[self.particle].position)
    }

    /// After the present one. A line search is taken to have the fewest that it can.
    pub fn turns_left(&self, settings: &Settings) -> usize {
        let from = |iteration: usize| (settings.max_iterations + 1 - iteration) * settings.particles;
        match self.line {
            Some(line) => 2_usize.saturating_sub(self.leaders.len()) + from(line.then),
            None => from(self.iteration).saturating_sub(self.particle + 1),
        }
    }

    pub fn consensus(&self) -> Weighting {
        weighting(self.mean_of_leaders())
    }

    /// Of the positions that did about as well as the best, whose own lead is partly luck.
    fn mean_of_leaders(&self) -> Position {
        let Some(&(_, best)) = self.leaders.first() else {
            return self.swarm.particles[self.particle].position;
        };
        let near = &self.leaders[..self.leaders.partition_point(|&(_, ndcg)| ndcg > NEAR_BEST * best).max(1)];
        from_fn(|at| near.iter().map(|(position, _)| position[at]).sum::<f64>() / near.len() as f64)
    }

    /// Takes the proposed position's NDCG, and says whether it is the best yet.
    pub fn tell(&mut self, ndcg: f64, settings: &Settings, seed: u64) -> bool {
        let particle = &mut self.swarm.particles[self.particle];
        if ndcg > particle.fitness {
            (particle.best, particle.fitness) = (particle.position, ndcg);
        }
        let place = self.leaders.partition_point(|&(_, other)| other >= ndcg);
        self.leaders.insert(place, (particle.position, ndcg));
        self.leaders.truncate(LEADERS);
        let best = self.leaders[0].0;
        self.swarm.best = Some(best);
        match self.line.as_mut().map(|line| (line.step_from(best, place == 0), line.then)) {
            Some((Some(next), _)) => particle.position = next,
            Some((None, then)) => {
                (self.line, self.iteration) = (None, then);
                self.scatter(settings, seed);
            }
            None => self.pass_turn(settings, seed),
        }
        place == 0
    }

    fn scatter(&mut self, settings: &Settings, seed: u64) {
        let (centre, Bounds { low, high }) = (self.mean_of_leaders(), self.swarm.bounds);
        let towards =
            |corner: Position| from_fn(|at| centre[at] + START_REACH[at] * (corner[at] - centre[at]));
        let around = Bounds { low: towards(low), high: towards(high) };
        self.swarm.particles = Swarm::scattered(around, settings, seed).particles;
    }

    /// A particle that has been judged moves just before its turn, so that it knows of every result so far.
    fn pass_turn(&mut self, settings: &Settings, seed: u64) {
        self.particle = (self.particle + 1) % settings.particles;
        self.iteration += usize::from(self.particle == 0);
        if self.swarm.particles[self.particle].fitness > WORST {
            let mut flown = self.swarm.clone();
            flown.fly(settings, self.iteration, seed);
            self.swarm.particles[self.particle] = flown.particles.swap_remove(self.particle);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{ObjectiveName, Preset};

    /// The consensus after a whole search of a bowl, and its distance from the bowl's top.
    fn search(method: Method, seed: u64) -> (Weighting, f64) {
        let distance =
            |at: Weighting| ((at.unknown_weight - 6.5) / 7.0).hypot((at.regularization + 1.5) / 6.0);
        let settings =
            Settings { max_iterations: 9, ..Settings::new(ObjectiveName::Ranking, Preset::Default, method) };
        let mut tuner = RankingTuner::new(&settings, false, None);
        while !tuner.is_over(&settings) {
            tuner.tell(1.0 - distance(tuner.propose()), &settings, seed);
        }
        (tuner.consensus(), distance(tuner.consensus()))
    }

    #[test]
    fn the_swarm_ends_nearer_the_top_of_a_bowl_than_random_draws() {
        let total = |method| (0..20).map(|seed| search(method, seed).1).sum::<f64>();
        assert!(total(Method::Gmpso) < 0.7 * total(Method::Random));
    }

    #[test]
    fn the_line_search_ends_past_the_best_regularization_or_at_the_edge() {
        let settings = Settings::new(ObjectiveName::Ranking, Preset::Default, Method::Gmpso);
        let tried = |top: f64| {
            let (mut tuner, mut tried) = (RankingTuner::new(&settings, false, None), Vec::new());
            tuner.leave_out_swarm(&settings);
            while !tuner.is_over(&settings) {
                tried.push(tuner.propose().regularization);
                tuner.tell(20.0 - (tuner.propose().regularization - top).abs(), &settings, 0);
            }
            tried
        };
        assert_eq!(tried(-3.1), [-3.0, -2.25, -3.75]);
        assert_eq!(tried(-4.4), [-3.0, -2.25, -3.75, -4.5, -5.25]);
        assert_eq!(tried(5.0), [-3.0, -2.25, -1.5, -0.75, 0.0, 0.0], "the last has a lower α");
    }

    #[test]
    fn a_fixed_tuner_stays_at_the_centre_and_equal_values_get_no_gain() {
        assert_eq!(search(Method::Fixed, 0).0.unknown_weight, BOX[0][1]);
        assert_eq!(search(Method::Gmpso, 0).0.value_gain, 0.0);
    }
}
