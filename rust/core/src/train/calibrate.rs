//! Learning how large a prediction's error is likely to be, from the validation entries.

use std::sync::Mutex;

use super::factors::Factors;
use super::run::Run;
use super::schedule::Schedule;
use crate::base::calibration::TERMS;
use crate::base::context::lock;
use crate::base::{Calibration, Coverage, Noisiness, Part, Scale, Side};
use crate::kernel::Kernel;
use crate::solve::Matrix;
use crate::view::{CHUNK, Chunk, Sample};
use crate::{Context, Result};

/// More held-out entries would not change the intervals.
const MOST_ENTRIES: u64 = 40_000;
/// The regression is held back as by so many entries, and takes so many steps.
const RIDGE: f64 = 3.0;
const STEPS: usize = 8;
/// Before any entry: noisy ids and those with few entries have larger errors. No term may deny it.
const EXPECTED: [f64; TERMS] = [0.0, 0.7, 0.7, 0.4, 0.4, 0.0, 0.0];
const LEAST: f64 = 0.02;
const LEVELS: [f64; 6] = [0.5, 0.6, 0.7, 0.8, 0.9, 0.95];

/// The training errors of some factors.
pub struct Misfits {
    /// By side and stripe: for each id, the summed size of its errors and their number.
    sums: [Vec<Vec<(f32, u32)>>; 2],
    pub mean: f32,
}

impl Misfits {
    pub fn of(&self, side: Side, stripe: usize, row: usize) -> Noisiness {
        let (errors, count) = self.sums[side as usize][stripe][row];
        Noisiness::new(errors, count, self.mean)
    }

    /// Of the ids that have entries, in order.
    pub fn of_known(&self, side: Side) -> Vec<f32> {
        let known = self.sums[side as usize].iter().flatten().filter(|(_, count)| *count > 0);
        known.map(|&(errors, count)| Noisiness::new(errors, count, self.mean).misfit).collect()
    }
}

/// A held-out entry: the terms of its error's size, and its error.
type Case = ([f64; TERMS], f64);

impl Run {
    /// On the training entries, and the validation entries that are not `spared`.
    pub(super) fn misfits(
        &self,
        factors: &Factors,
        scale: Scale,
        spared: Sample,
        cx: &Context,
    ) -> Result<Misfits> {
        let (workspace, grid) = (&self.workspace, self.data.grid());
        let zeros = |side| {
            Vec::from_iter(grid.rows(side).iter().map(|&rows| Mutex::new(vec![(0.0, 0); rows as usize])))
        };
        let sums = Side::BOTH.map(zeros);
        // As in a pass, each stripe meets its blocks in one order, whatever the threads.
        let schedule = Schedule::new(grid.partitions, 0, Part::WHOLE);
        schedule.run(
            cx,
            workspace.plan.workers,
            |meeting| meeting.user_partition,
            |chunk: &mut Chunk, meeting| {
                let is_spared = spared.has(grid, meeting.user_partition, meeting.item_partition);
                for block in workspace.blocks_of(meeting, 0) {
                    let (user_stripe, item_stripe) = grid.stripes_of(block);
                    let tables = (factors.tables[0].read(user_stripe), factors.tables[1].read(item_stripe));
                    let (mut users, mut items) = (lock(&sums[0][user_stripe]), lock(&sums[1][item_stripe]));
                    let mut scores = [0.0; CHUNK];
                    for reader in workspace.readers(is_spared) {
                        reader.get(block)?.scan(chunk, |chunk| {
                            let scores = &mut scores[..chunk.values().len()];
                            let predicted = Kernel::chosen().predict(
                                (&tables.0, &tables.1),
                                factors.width(),
                                chunk.pairs(),
                                scores,
                            );
                            predicted.map_err(|error| workspace.altered(error))?;
                            add_errors(chunk, scores, scale, [&mut users, &mut items]);
                            cx.check()
                        })?;
                    }
                }
                Ok(())
            },
        )?;
        let sums = sums
            .map(|stripes| Vec::from_iter(stripes.iter().map(|stripe| std::mem::take(&mut *lock(stripe)))));
        let total = |term: fn(&(f32, u32)) -> f64| sums[0].iter().flatten().map(term).sum::<f64>();
        let mean = total(|sum| sum.0.into()) / total(|sum| sum.1.into()).max(1.0);
        Ok(Misfits { mean: (mean as f32).min(f32::MAX), sums })
    }

    /// From the errors of `tuned` factors, with these misfits, on the `spared` entries, which they have not seen.
    pub(super) fn calibrate(
        &self,
        tuned: &Factors,
        scale: Scale,
        spared: Sample,
        misfits: &Misfits,
        cx: &Context,
    ) -> Result<Calibration> {
        let (grid, values) = (self.data.grid(), self.values(false));
        let mut calibration = Calibration {
            coefficients: EXPECTED,
            quantiles: Vec::new(),
            values: [values.mean, values.deviation()],
            mean_error: misfits.mean,
            entries: 0,
            coverage: Vec::new(),
        };
        let spacing = spared.count(&self.data.validation).div_ceil(MOST_ENTRIES).max(1);
        let (mut cases, mut chunk, mut turns) = (Vec::new(), Chunk::default(), (0..spacing).cycle());
        for block in (0..grid.users.len()).flat_map(|stripe| spared.blocks(grid, stripe)) {
            cx.check()?;
            let (user_stripe, item_stripe) = grid.stripes_of(block);
            self.workspace.predict_block(tuned, block, scale, &mut chunk, |chunk, scores, _| {
                for ((user, item, value), &score) in
                    chunk.iter().zip(&*scores).filter(|_| turns.next() == Some(0))
                {
                    let (user, item) = (
                        misfits.of(Side::Users, user_stripe, user),
                        misfits.of(Side::Items, item_stripe, item),
                    );
                    let value = f64::from(scale.offset) + f64::from(scale.unit) * f64::from(value);
                    let prediction = scale.predict(score);
                    cases.push((calibration.terms(user, item, prediction), value - f64::from(prediction)));
                }
            })?;
        }
        fit_sizes(&mut calibration, &cases);
        let sized = Vec::from_iter(cases.iter().map(|(terms, error)| (calibration.size(terms), *error)));
        drop(cases);
        set_quantiles(&mut calibration, sized);
        Ok(calibration)
    }
}

/// Also measures the coverage. `sized` holds each held-out entry's expected size and its error.
pub(super) fn set_quantiles(calibration: &mut Calibration, mut sized: Vec<(f64, f64)>) {
    calibration.entries = sized.len() as u64;
    calibration.quantiles = quantiles(sized.iter().map(|(size, error)| error / size).collect());
    sized.sort_by(|a, b| a.0.total_cmp(&b.0));
    calibration.coverage = LEVELS.map(|level| coverage(calibration, &sized, level)).into();
}

/// Adds each entry's error to the sums of its user and its item. The errors take the place of the `scores`.
fn add_errors(chunk: &Chunk, scores: &mut [f32], scale: Scale, [users, items]: [&mut [(f32, u32)]; 2]) {
    let scored = scores.iter_mut().zip(chunk.values());
    Kernel::chosen().vectorised(
        #[inline(always)]
        move || scored.for_each(|(score, value)| *score = (value - scale.predict(*score)).abs()),
    );
    let pairs = chunk.pairs();
    for ((&user, &item), &error) in pairs.users.iter().zip(pairs.items).zip(&*scores) {
        for (sum, count) in [&mut users[user as usize], &mut items[item as usize]] {
            *sum += error;
            *count += 1;
        }
    }
}

/// Regresses the size of the errors on the terms, with a log link, by Fisher's scoring.
fn fit_sizes(calibration: &mut Calibration, cases: &[Case]) {
    let penalty = |at: usize| if at == 0 { 1e-9 } else { RIDGE };
    let mut information = Matrix::from_fn(TERMS, TERMS, |a, b| if a == b { penalty(a) } else { 0.0 });
    for (terms, _) in cases {
        (0..TERMS * TERMS)
            .for_each(|at| information[(at / TERMS, at % TERMS)] += terms[at / TERMS] * terms[at % TERMS]);
    }
    let inverse = information.inverse();
    let ratios = |calibration: &Calibration| {
        Vec::from_iter(cases.iter().map(|(terms, error)| error.abs() / calibration.size(terms)))
    };
    let mean = ratios(calibration).iter().sum::<f64>() / cases.len().max(1) as f64;
    calibration.coefficients[0] = libm::log(mean.max(1e-30));
    for _ in 0..STEPS {
        let coefficients = calibration.coefficients;
        let mut score = Matrix::from_fn(1, TERMS, |_, at| penalty(at) * (EXPECTED[at] - coefficients[at]));
        for ((terms, _), ratio) in cases.iter().zip(ratios(calibration)) {
            // Capped, so that a few wild errors do not decide every width.
            (0..TERMS).for_each(|at| score[(0, at)] += terms[at] * (ratio.min(5.0) - 1.0));
        }
        for (at, step) in score.times(&inverse).cells().iter().enumerate() {
            let moved = coefficients[at] + step.clamp(-2.0, 2.0);
            calibration.coefficients[at] = if EXPECTED[at] > 0.0 { moved.max(LEAST) } else { moved };
        }
    }
}

/// A new error is as likely to fall between any two neighbours among the known ones, or beyond them.
fn quantiles(mut errors: Vec<f64>) -> Vec<f64> {
    errors.sort_by(f64::total_cmp);
    let at = |place: f64| {
        errors.get((place.max(0.0) as usize).min(errors.len().max(1) - 1)).copied().unwrap_or(0.0)
    };
    let quantile = |step: usize| {
        let place = Calibration::share_at(step) * (errors.len() + 1) as f64 - 1.0;
        at(if 2 * step < Calibration::QUANTILES { place.floor() } else { place.ceil() })
    };
    (0..Calibration::QUANTILES).map(quantile).collect()
}

/// `sized` holds each entry's expected size and its error, by rising size.
fn coverage(calibration: &Calibration, sized: &[(f64, f64)], level: f64) -> Coverage {
    let [low, high] = calibration.reach(level);
    let share = |third: usize| {
        let entries = &sized[sized.len() * third / 3..sized.len() * (third + 1) / 3];
        let within = entries.iter().filter(|(size, error)| (low * size..=high * size).contains(error));
        within.count() as f64 / entries.len().max(1) as f64
    };
    Coverage { level, shares: [0, 1, 2].map(share) }
}
