//! The members' weights, for each pattern of the unfoldings that know an entry's ids.

use super::case::Case;
use crate::base::Loss;
use crate::model::{MEMBERS, PATTERNS};
use crate::solve::Matrix;

type MemberWeights = [f64; MEMBERS];

const PAIRS_ALONE: MemberWeights = [1.0, 0.0, 0.0, 0.0];
/// A pattern with fewer cases of its own borrows those of fuller patterns.
const LEAST_CASES: usize = 200;
/// Intervals in a pattern with fewer rest on those of the others.
const LEAST_TESTED: usize = 20;
/// Added to each unfolding's borrowed weight, so that one stands in where the better ones cannot.
const FLOOR: f64 = 0.03;
/// Of each member's squared error. Members that err alike then share their weight.
const RIDGE: f64 = 0.02;
/// Rounds of reweighting towards the least absolute error, and the least error in them as a share of the mean.
const REWEIGHTINGS: usize = 12;
const LEAST_ERROR: f64 = 0.01;

pub fn choose(cases: &[Case], loss: Loss) -> [[f32; MEMBERS]; PATTERNS] {
    let having = |is_wanted: &dyn Fn(usize) -> bool| {
        Vec::from_iter(cases.iter().filter(|case| is_wanted(case.opinions.pattern)))
    };
    let fullest = cases.iter().fold(0, |all, case| all | case.opinions.pattern);
    let of_fullest = fit(&having(&|pattern| pattern == fullest), fullest, loss);
    std::array::from_fn(|pattern| {
        let own = having(&|other| other == pattern);
        let weights = if pattern & fullest == fullest {
            of_fullest
        } else if own.len() >= LEAST_CASES {
            fit(&own, pattern, loss)
        } else {
            let pattern = pattern & fullest;
            borrow(fit(&having(&|other| other & pattern == pattern), pattern, loss)[0], of_fullest, pattern)
        };
        weights.map(|weight| weight as f32)
    })
}

/// By pattern: whether it has cases enough to tell how large its errors are. The commonest always has.
pub fn are_tested(cases: &[Case]) -> [bool; PATTERNS] {
    let mut counts = [0; PATTERNS];
    cases.iter().for_each(|case| counts[case.opinions.pattern] += 1);
    let most = counts.into_iter().max().unwrap_or(0);
    counts.map(|count| count >= LEAST_TESTED.min(most))
}

/// The model of the pairs is in every pattern.
fn members_of(pattern: usize) -> usize {
    pattern << 1 | 1
}

fn has(members: usize, member: usize) -> bool {
    members >> member & 1 == 1
}

/// The unfoldings share what the model of the pairs leaves, as they do in the fullest pattern. Fitting them anew
/// would trust the best one too much: the borrowed cases are not those in which, say, a whole day is missing.
fn borrow(of_pairs: f64, of_fullest: MemberWeights, pattern: usize) -> MemberWeights {
    let claim = |member| {
        if member > 0 && has(members_of(pattern), member) { of_fullest[member] + FLOOR } else { 0.0 }
    };
    let total: f64 = (0..MEMBERS).map(claim).sum();
    if total == 0.0 {
        return PAIRS_ALONE;
    }
    std::array::from_fn(
        |member| if member == 0 { of_pairs } else { (1.0 - of_pairs) * claim(member) / total },
    )
}

fn errors(case: &Case) -> [f64; MEMBERS] {
    case.opinions.predictions.map(|prediction| f64::from(prediction) - f64::from(case.value))
}

/// The weights of a pattern's members that are not negative, add up to 1, and have the least loss.
/// Probabilities are fitted by their squared error.
fn fit(cases: &[&Case], pattern: usize, loss: Loss) -> MemberWeights {
    let mut weights = least_squares(cases.iter().map(|&case| (case, 1.0)), pattern);
    for _ in 0..if loss == Loss::Absolute { REWEIGHTINGS } else { 0 } {
        let size = |case: &Case| {
            errors(case).iter().zip(weights).map(|(error, weight)| error * weight).sum::<f64>().abs()
        };
        let least = LEAST_ERROR * cases.iter().map(|case| size(case)).sum::<f64>() / cases.len() as f64;
        if least > 0.0 {
            weights = least_squares(cases.iter().map(|&case| (case, size(case).max(least).recip())), pattern);
        }
    }
    weights
}

/// Each case comes with a factor on its weight. There are few members, so every subset of them is tried.
fn least_squares<'a>(cases: impl Iterator<Item = (&'a Case, f64)>, pattern: usize) -> MemberWeights {
    let mut products = [[0.0; MEMBERS]; MEMBERS];
    for (case, factor) in cases {
        let (errors, weight) = (errors(case), factor * f64::from(case.weight));
        for (row, first) in products.iter_mut().zip(errors) {
            row.iter_mut().zip(errors).for_each(|(sum, second)| *sum += weight * first * second);
        }
    }
    let largest = (0..MEMBERS).map(|member| products[member][member]).fold(0.0, f64::max);
    if largest == 0.0 {
        return PAIRS_ALONE;
    }
    let ridge = |a: usize, b: usize| if a == b { RIDGE * products[a][a] / largest + 1e-12 } else { 0.0 };
    let mut best = (0.0, PAIRS_ALONE);
    for subset in (1..1 << MEMBERS).filter(|subset| subset & !members_of(pattern) == 0) {
        let members = Vec::from_iter((0..MEMBERS).filter(|&member| has(subset, member)));
        let cell =
            |a: usize, b: usize| products[members[a]][members[b]] / largest + ridge(members[a], members[b]);
        let inverse = Matrix::from_fn(members.len(), members.len(), cell).inverse();
        let sums = Vec::from_iter(inverse.cells().chunks(members.len()).map(|row| row.iter().sum::<f64>()));
        // The weights are the sums over their total, and the squared error is the total's inverse.
        let total: f64 = sums.iter().sum();
        if total > best.0 && total.is_finite() && sums.iter().all(|&sum| sum >= 0.0) {
            best = (total, [0.0; MEMBERS]);
            members.iter().zip(sums).for_each(|(&member, sum)| best.1[member] = sum / total);
        }
    }
    best.1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Nearby, Opinions};

    /// The members' errors are unrelated, and of these sizes.
    fn cases(sizes: [f32; MEMBERS]) -> Vec<Case> {
        let case = |at: usize| {
            let predictions =
                std::array::from_fn(|member| if has(at, member) { sizes[member] } else { -sizes[member] });
            let opinions = Opinions { pattern: PATTERNS - 1, predictions, ..Opinions::default() };
            Case { opinions, value: 0.0, weight: 1.0, nearby: Nearby::default() }
        };
        (0..1 << MEMBERS).map(case).collect()
    }

    #[test]
    fn unrelated_errors_are_weighted_by_their_inverse_variance() {
        let weights = choose(&cases([1e3, 1.0, 2.0, 1e3]), Loss::Squared);
        let [_, first, second, _] = weights[PATTERNS - 1];
        assert!((first - 0.8).abs() < 1e-3 && (second - 0.2).abs() < 1e-3);
        assert_eq!(weights[0], [1.0, 0.0, 0.0, 0.0]);
    }

    #[test]
    fn every_pattern_weights_only_its_own_members() {
        for (sizes, loss) in [([9.0, 1.0, 2.0, 3.0], Loss::Absolute), ([0.0; MEMBERS], Loss::Squared)] {
            for (pattern, weights) in choose(&cases(sizes), loss).into_iter().enumerate() {
                assert!((weights.iter().sum::<f32>() - 1.0).abs() < 1e-6);
                assert!(
                    (0..MEMBERS).all(|member| has(members_of(pattern), member) || weights[member] == 0.0)
                );
            }
        }
    }
}
