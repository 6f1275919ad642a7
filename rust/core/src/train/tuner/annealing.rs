//! The tuner for large data. A high η is held until it stalls, and then falls to zero in a few passes.
//!
//! While η is high, a part of a pass says nothing of what a λ will do in the end, so λ then follows
//! the noise. Once η falls it does, and the swarm steers.

use serde::{Deserialize, Serialize};

use super::easing::Easing;
use super::particle::{Bounds, Point};
use super::swarm::Swarm;
use super::{DORMANT, MAX_DIVERGENCES, Verdict};
use crate::base::{Loss, Part, PassRecord, Rates, Settings, Stop};

/// From this many entries on, η is held high and briefly. Smaller data is held lower, and may get
/// as many updates.
const LARGE: u64 = 5_000_000;
const HELD_LEARNING_RATE: [f64; 2] = [0.021, 0.03];
const MOST_HELD: u64 = 29;
/// A run that eases its λ may hold for so many, however large.
const MOST_EASED: usize = 90;
/// Noise alone would grow factors under a λ of about the error times the sparsity. This share of it
/// keeps them small, and the ceiling lets true factors grow on sparse data.
const REGULARIZATION_SHARE: f64 = 0.53;
const REGULARIZATION_CEILING: f64 = 0.041;
/// Holding has stalled when so many passes gain less than this, relative.
const WINDOW: usize = 2;
const LEAST_GAIN: f64 = 1e-3;
/// It waits for an interaction that grows by this factor in the window, and so long for a dormant one.
const GROWTH: f64 = 1.15;
const LAST_DORMANT: usize = 16;
/// The passes in which η falls, and the turns in each.
const COOLING: usize = 10;
const MOST_PARTS: usize = 8;
/// A particle's rates while cooling, as multiples of the held ones. Its η falls besides.
const BOX: Bounds = Bounds { low: [0.28, 0.03], high: [0.45, 1.4] };
/// The first move may be this many times the settings' velocity limit, which then shrinks by a factor.
const FIRST_REACH: f64 = 2.0;
const REACH_FALL: f64 = 0.7;
/// The share of an error that is put down to the turn before. Rows with many entries follow a new λ
/// at once, and those with few hardly at all.
const INHERITED: f64 = 0.5;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Cooling {
    swarm: Swarm,
    /// Counted from 1.
    iteration: usize,
    /// The error before this iteration and after each of its turns so far.
    errors: Vec<f64>,
    /// The parts of passes that have been made.
    turns: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AnnealingTuner {
    /// The sum over both sides of 1 / √(an id's mean number of entries).
    sparsity: f64,
    most_held: usize,
    /// The turns in a pass while cooling.
    parts: usize,
    learning_rate: f64,
    best: f64,
    /// The best error and the size of the interaction after each held pass.
    held: Vec<[f64; 2]>,
    /// None under the squared error, whose size says what λ to hold.
    #[serde(default)]
    easing: Option<Easing>,
    cooling: Option<Cooling>,
    divergences: usize,
}

impl AnnealingTuner {
    /// The passes that a run on so many entries must be allowed. Under the squared error it makes no more.
    pub fn most_passes(entries: u64) -> usize {
        (MOST_HELD * LARGE / entries.clamp(1, LARGE)) as usize + COOLING
    }

    /// For so many entries of so many users and items. `start` is the untrained model's error.
    /// Errors are in deviations of the values.
    pub fn new(entries: u64, ids: [usize; 2], partitions: usize, start: f64) -> Self {
        Self {
            sparsity: ids.iter().map(|&ids| (ids as f64 / entries as f64).sqrt()).sum(),
            most_held: Self::most_passes(entries) - COOLING,
            parts: partitions.min(MOST_PARTS),
            learning_rate: HELD_LEARNING_RATE[usize::from(entries >= LARGE)],
            best: start,
            held: Vec::new(),
            easing: None,
            cooling: None,
            divergences: 0,
        }
    }

    /// For a run under this loss, of at most `max_passes`.
    pub fn suited_to(self, loss: Loss, max_passes: Option<usize>) -> Self {
        if loss == Loss::Squared {
            return self;
        }
        let allowed = max_passes.map_or(MOST_EASED, |limit| limit.saturating_sub(COOLING).min(MOST_EASED));
        Self { easing: Some(Easing::new()), most_held: self.most_held.max(allowed), ..self }
    }

    /// Whether a tuner read from a file can go on, after so many steps.
    pub fn is_sound(&self, settings: &Settings, partitions: usize, steps: usize) -> bool {
        let is_sound = |cooling: &Cooling| {
            cooling.swarm.particles.len() == settings.particles
                && (1..=settings.particles).contains(&cooling.errors.len())
                && cooling.iteration <= steps
                && cooling.turns <= COOLING * self.parts
                && cooling.turns % self.parts <= steps
        };
        (1..=partitions).contains(&self.parts)
            && self.divergences <= MAX_DIVERGENCES
            && self.cooling.as_ref().is_none_or(is_sound)
    }

    /// Whole ones. Once it cools, it makes exactly so many.
    pub fn most_passes_left(&self) -> usize {
        match &self.cooling {
            Some(cooling) => COOLING.saturating_sub(cooling.turns.div_ceil(self.parts)),
            None => self.most_held.saturating_sub(self.held.len()).saturating_add(COOLING),
        }
    }

    fn held_rates(&self) -> Rates {
        let regularization = (REGULARIZATION_SHARE * self.sparsity * self.best).min(REGULARIZATION_CEILING);
        let factor = self.easing.as_ref().map_or(1.0, |easing| easing.factor);
        Rates { learning_rate: self.learning_rate, regularization: factor * regularization }
    }

    /// A position's rates, so many turns into the cooling.
    fn cooled_rates(&self, position: Point, turns: usize) -> Rates {
        let left = 1.0 - (turns as f64 + 0.5) / (COOLING * self.parts) as f64;
        let held = self.held_rates();
        Rates {
            learning_rate: held.learning_rate * position[0] * left,
            regularization: held.regularization * position[1],
        }
    }

    /// The record of the next step, before it is made.
    pub fn turn(&self) -> PassRecord {
        let Some(Cooling { swarm, iteration, errors, turns }) = &self.cooling else {
            return PassRecord { rates: self.held_rates(), ..PassRecord::default() };
        };
        PassRecord {
            part: Some(Part { index: turns % self.parts, parts: self.parts }),
            iteration: Some(*iteration),
            particle: Some(errors.len()),
            rates: self.cooled_rates(swarm.particles[errors.len() - 1].position, *turns),
            bounds: Some(
                [swarm.bounds.low, swarm.bounds.high].map(|corner| self.cooled_rates(corner, *turns)),
            ),
            ..PassRecord::default()
        }
    }

    /// For a last pass that is not judged: the swarm's mean position, at the rates of its last pass.
    pub fn last_rates(&self) -> Rates {
        let Some(Cooling { swarm, .. }) = &self.cooling else { return self.held_rates() };
        let sum = |at: usize| swarm.particles.iter().map(|particle| particle.position[at]).sum::<f64>();
        let mean = [0, 1].map(|at| sum(at) / swarm.particles.len() as f64);
        self.cooled_rates(mean, COOLING * self.parts - self.parts.div_ceil(2))
    }

    /// Whether wild values have shown themselves, and must be cut back.
    pub fn has_diverged(&self) -> bool {
        self.divergences > 0
    }

    /// Whether [`Self::tell`] needs the interaction after the next step.
    pub fn wants_interaction(&self) -> bool {
        self.cooling.is_none()
    }

    /// `interaction` is the root mean square of `x·y` on the validation entries.
    pub fn tell(&mut self, error: f64, interaction: Option<f64>, settings: &Settings, seed: u64) -> Verdict {
        let Some(cooling) = &mut self.cooling else {
            let (keep, best_before) = (error < self.best, self.best);
            self.best = self.best.min(error);
            self.held.push([self.best, interaction.unwrap_or(0.0)]);
            let has_stalled = self.has_stalled();
            let goes_on = match &mut self.easing {
                Some(easing) => easing.goes_on(error, best_before, has_stalled),
                None => !has_stalled,
            };
            let restore = !goes_on || self.held.len() >= self.most_held;
            if restore {
                self.easing.iter_mut().for_each(Easing::restore);
                let swarm = Swarm::scattered(BOX, settings, seed);
                self.cooling = Some(Cooling { swarm, iteration: 1, errors: vec![self.best], turns: 0 });
            }
            return Verdict { keep, restore, stop: None };
        };
        cooling.tell(error, settings, seed);
        // Between the parts of a pass, some entries have been learnt once more than the others.
        let keep = cooling.turns % self.parts == 0 && error < self.best;
        if keep {
            self.best = error;
        }
        Verdict { keep, restore: false, stop: self.stop() }
    }

    /// The step blew up. It is undone with the rest of its pass, which is spent. Unless this is the
    /// first time, after which values are cut back, η is halved.
    pub fn tell_diverged(&mut self) -> Verdict {
        if self.has_diverged() {
            self.learning_rate /= 2.0;
        }
        self.divergences += 1;
        match &mut self.cooling {
            Some(cooling) => {
                cooling.turns = (cooling.turns + 1).next_multiple_of(self.parts);
                cooling.errors = vec![self.best];
            }
            None => self.most_held = self.most_held.saturating_sub(1),
        }
        Verdict { keep: false, restore: true, stop: self.stop() }
    }

    fn stop(&self) -> Option<Stop> {
        if self.divergences >= MAX_DIVERGENCES {
            return Some(Stop::Diverged);
        }
        let is_cool = self.cooling.as_ref().is_some_and(|cooling| cooling.turns >= COOLING * self.parts);
        is_cool.then_some(Stop::Converged)
    }

    fn has_stalled(&self) -> bool {
        let Some(&[[best_before, size_before], .., [best, size]]) = self.held.last_chunk::<{ WINDOW + 1 }>()
        else {
            return false;
        };
        // On sparse data the biases overfit long before the factors are large enough to help.
        let is_young = size > GROWTH * size_before || (size < DORMANT && self.held.len() < LAST_DORMANT);
        !is_young && best > best_before * (1.0 - LEAST_GAIN)
    }
}

impl Cooling {
    fn tell(&mut self, error: f64, settings: &Settings, seed: u64) {
        self.turns += 1;
        self.errors.push(error);
        if self.errors.len() <= settings.particles {
            return;
        }
        self.swarm.rank(fitnesses(&self.errors));
        self.errors = vec![error];
        // With its pulls constricted and its steps shrinking, the swarm gathers in a few moves.
        let gathering = Settings {
            cognitive: settings.cognitive * settings.inertia,
            social: settings.social * settings.inertia,
            velocity_limit: settings.velocity_limit
                * FIRST_REACH
                * libm::pow(REACH_FALL, self.iteration as f64 - 1.0),
            ..settings.clone()
        };
        self.iteration += 1;
        self.swarm.fly(&gathering, self.iteration, seed);
    }
}

/// Each turn's gain, less the straight line through them all: a falling η gains whoever has the turn.
fn fitnesses(errors: &[f64]) -> Vec<f64> {
    let gains: Vec<f64> = errors.windows(2).map(|pair| INHERITED * pair[0] - pair[1]).collect();
    let turns = gains.len() as f64;
    let places = (0..gains.len()).map(|turn| turn as f64 - (turns - 1.0) / 2.0);
    let spread = places.clone().map(|place| place * place).sum::<f64>().max(f64::MIN_POSITIVE);
    let slope = places.clone().zip(&gains).map(|(place, gain)| place * gain).sum::<f64>() / spread;
    let mean = gains.iter().sum::<f64>() / turns;
    places.zip(&gains).map(|(place, gain)| gain - mean - slope * place).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Method, ObjectiveName, Preset};

    /// The steps of a run whose error after each is `error` of the step and its number.
    fn run(method: Method, seed: u64, error: impl Fn(&PassRecord, usize) -> Option<f64>) -> Vec<PassRecord> {
        run_under(Loss::Squared, None, method, seed, error)
    }

    fn run_under(
        loss: Loss,
        max_passes: Option<usize>,
        method: Method,
        seed: u64,
        error: impl Fn(&PassRecord, usize) -> Option<f64>,
    ) -> Vec<PassRecord> {
        let settings = Settings::new(ObjectiveName::Squared, Preset::Default, method);
        let mut tuner =
            AnnealingTuner::new(10_000_000, [100_000, 10_000], 16, 1.0).suited_to(loss, max_passes);
        let mut steps = Vec::new();
        loop {
            assert!(tuner.is_sound(&settings, 16, steps.len()));
            let step = tuner.turn();
            let verdict = match error(&step, steps.len()) {
                Some(error) => tuner.tell(error, Some(0.5), &settings, seed),
                None => tuner.tell_diverged(),
            };
            steps.push(step);
            if verdict.stop.is_some() {
                return steps;
            }
        }
    }

    fn passes(steps: &[PassRecord]) -> f64 {
        steps.iter().map(PassRecord::share).sum()
    }

    #[test]
    fn it_cools_at_a_stall_or_at_its_limit() {
        assert_eq!(passes(&run(Method::Gmpso, 0, |_, _| Some(0.9))), 13.0);
        assert_eq!(passes(&run(Method::Gmpso, 0, |_, step| Some(0.9 - 0.005 * step as f64))), 39.0);
        let diverging = |_: &PassRecord, step| (step % 9 != 4).then_some(0.9 - 0.005 * step as f64);
        assert!(passes(&run(Method::Gmpso, 0, diverging)) <= 39.0);
    }

    #[test]
    fn easing_crosses_a_plateau_and_keeps_to_the_limit_on_passes() {
        let error = |_: &PassRecord, step: usize| Some(0.9 - 0.002 * step.saturating_sub(7) as f64);
        let passes_under = |loss, limit| passes(&run_under(loss, limit, Method::Gmpso, 0, error));
        assert_eq!(passes_under(Loss::Squared, None), 13.0);
        assert_eq!(passes_under(Loss::Absolute, None), 100.0);
        assert_eq!(passes_under(Loss::Logistic, Some(50)), 50.0);
    }

    #[test]
    fn a_lower_regularization_that_gains_nothing_is_taken_back() {
        let cooled = |steps: &[PassRecord]| steps.iter().find(|step| step.part.is_some()).unwrap().rates;
        for (later_error, more_passes) in [(0.9, 6.0), (0.901, 6.0), (0.95, 1.0)] {
            let error = |_: &PassRecord, step| Some(if step < 3 { 0.9 } else { later_error });
            let [plain, eased] =
                [Loss::Squared, Loss::Absolute].map(|loss| run_under(loss, None, Method::Gmpso, 0, error));
            assert_eq!(eased[3].rates.regularization, eased[2].rates.regularization / 2.0);
            assert_eq!(passes(&eased), passes(&plain) + more_passes);
            assert_eq!(cooled(&eased), cooled(&plain));
        }
    }

    #[test]
    fn the_swarm_gathers_at_the_better_regularization_whatever_the_trend() {
        for wanted in [0.004, 0.05] {
            let error = |step: &PassRecord, number: usize| {
                let fall = step.part.map_or(0.0, |_| 0.002 * number as f64);
                Some(0.9 - fall + 0.01 * (step.rates.regularization - wanted).abs())
            };
            let distance = |method| {
                let last_ten = (0..10).flat_map(|seed| run(method, seed, error).into_iter().rev().take(10));
                last_ten.map(|step| (step.rates.regularization - wanted).abs()).sum::<f64>()
            };
            assert!(distance(Method::Gmpso) < 0.4 * distance(Method::Random));
        }
    }

    #[test]
    fn only_the_second_divergence_halves_the_learning_rate() {
        let steps = run(Method::Gmpso, 0, |_, _| None);
        let rates: Vec<f64> = steps.iter().map(|step| step.rates.learning_rate).collect();
        assert_eq!(rates[..4], [0.03, 0.03, 0.015, 0.0075]);
        assert_eq!(steps.len(), MAX_DIVERGENCES);
    }
}
