//! Choosing how much a pair's errors in nearby contexts add to a prediction.

use super::case::Case;
use crate::base::Loss;
use crate::model::Smoothing;

const CORRELATIONS: [f32; 6] = [0.2, 0.4, 0.6, 0.75, 0.9, 0.97];
/// The gains that are tried rise in equal steps to the most.
const GAINS: usize = 40;
const MOST_GAIN: f32 = 4.0;
/// The errors make the file larger, so they must save this share of the loss, and so many standard errors.
const LEAST_SAVING: f64 = 0.01;
const SIGNIFICANT: f64 = 2.0;

/// `errors` are those of the cases' mixed predictions. None if no smoothing is clearly better than none.
pub fn choose(cases: &[Case], errors: &[f32], loss: Loss) -> Option<Smoothing> {
    let loss_at = |at: usize, shift: f32| {
        let error = f64::from(errors[at]) - f64::from(shift);
        f64::from(cases[at].weight) * if loss == Loss::Absolute { error.abs() } else { error * error }
    };
    let unsmoothed: f64 = (0..cases.len()).map(|at| loss_at(at, 0.0)).sum();
    let mut best = (unsmoothed * (1.0 - LEAST_SAVING), None);
    for correlation in CORRELATIONS {
        let expected =
            Vec::from_iter(cases.iter().map(|case| Smoothing { correlation, gain: 1.0 }.shift(case.nearby)));
        for gain in (1..=GAINS).map(|step| MOST_GAIN * step as f32 / GAINS as f32) {
            let total = expected.iter().enumerate().map(|(at, expected)| loss_at(at, gain * expected)).sum();
            if total < best.0 {
                best = (total, Some(Smoothing { correlation, gain }));
            }
        }
    }
    let smoothing = best.1?;
    // The best of so many always saves something, so the test is of half its shift, where most is gained.
    let saving = |at: usize| loss_at(at, 0.0) - loss_at(at, smoothing.shift(cases[at].nearby) / 2.0);
    let savings = (0..cases.len()).map(saving);
    let spread = savings.clone().map(|saving| saving * saving).sum::<f64>().sqrt();
    (savings.sum::<f64>() > SIGNIFICANT * spread).then_some(smoothing)
}
