//! The best row for one id, given the rows of the other side: a ridge regression.
//!
//! It minimises `Σ e² + λ·n·|x|² + stiffness·|x − centre|²` over the id's `n` entries at hand. The
//! second term is what SGD's λ, which acts at every entry, adds up to. The third stands for the
//! run's having stopped early, which is what holds back an id with few entries. Each earlier entry
//! that is not at hand counts as one with a typical other row, for which the old row was right.
//! Another loss is replaced by a weighted squared error that touches it, again and again.
//! An entry of weight `w` counts as `w` entries.

use super::grouped::{Entry, weighted_batches, with_weights};
use super::row::{Anchor, JITTER, NormalEquations, RowSolver};
use crate::base::{LearntPrior, Scale, Side};
use crate::kernel::lanes::dot;
use crate::kernel::{Gradient, Kernel, LEAD};

/// A refined row is an average, which the best fit to a few more entries would spoil. So it is held
/// in place by this, and by this multiple of λ for each earlier entry.
const OLD_ROW_STIFFNESS: f64 = 20.0;
const OLD_ROW_REGULARIZATION: f64 = 3.0;
/// Reweighting ends when a round gains this share of all rounds' gain, or after so many.
const SETTLED: f64 = 1e-4;
const MOST_REWEIGHTINGS: usize = 40;

/// What holds a row back, besides its earlier entries.
pub enum Restraint<'a> {
    /// As SGD did.
    Rates {
        regularization: f64,
        stiffness: f64,
        /// What an id with no entries has: the model's row for unseen ids.
        blank: &'a [f32],
    },
    /// As refining did, in place of the second and the third term. An entry counts less if its other
    /// id has a high misfit.
    Learnt { prior: &'a LearntPrior, regularization: f64, misfits: &'a [f32] },
}

pub struct Ridge<'a> {
    pub side: Side,
    pub rank: usize,
    pub scale: Scale,
    pub gradient: Gradient,
    pub non_negative: bool,
    pub restraint: Restraint<'a>,
    /// The mean outer product of the other side's rows over the earlier entries.
    pub typical: &'a [f64],
    /// The other side's rows, as the entries number them.
    pub others: &'a [f32],
}

impl RowSolver for Ridge<'_> {
    fn solve(
        &self,
        entries: &[Entry],
        weights: &[f32],
        anchor: &Anchor,
        row: &mut [f32],
        equations: &mut NormalEquations,
    ) -> Option<f64> {
        let mut fall = 0.0;
        for _ in 0..MOST_REWEIGHTINGS {
            let gain = self.solve_once(entries, weights, anchor, row, equations)?;
            fall += gain;
            if self.gradient == Gradient::Squared || gain <= SETTLED * fall {
                break;
            }
        }
        Some(fall)
    }
}

impl Ridge<'_> {
    fn solve_once(
        &self,
        entries: &[Entry],
        weights: &[f32],
        anchor: &Anchor,
        row: &mut [f32],
        equations: &mut NormalEquations,
    ) -> Option<f64> {
        let (width, size) = (row.len(), 1 + self.rank);
        let spare = self.side.constant_column();
        let NormalEquations { rows, sums, matrix, target, .. } = equations;
        sums.clear();
        sums.resize(width * width, 0.0);
        for entries in weighted_batches(entries, weights) {
            rows.clear();
            for ((other, value), weight) in entries {
                let start = rows.len();
                rows.extend_from_slice(&self.others[other as usize * width..][..width]);
                let standard =
                    if self.scale.logistic { value } else { (value - self.scale.offset) / self.scale.unit };
                let (root, target) = match self.restraint {
                    Restraint::Learnt { misfits, .. } => {
                        (misfits[other as usize].max(1e-3).sqrt().recip(), standard)
                    }
                    Restraint::Rates { .. } => {
                        let (weight, target) = self.gradient.as_squared(dot(row, &rows[start..]), standard);
                        (weight.sqrt(), target)
                    }
                };
                let root = root * weight.sqrt();
                // The other row's bias is given. With the value in its column, one product gives both sides.
                rows[start + spare] = target - rows[start + spare];
                rows[start..].iter_mut().for_each(|float| *float *= root);
            }
            Kernel::chosen().add_outer_products((rows, width), sums);
        }
        let column = |unknown: usize| if unknown == 0 { self.side.bias_column() } else { LEAD + unknown - 1 };
        let at = |sums: &[f64], a: usize, b: usize| sums[a.max(b) * width + a.min(b)];
        let jitter = JITTER * (0..size).map(|a| at(sums, column(a), column(a))).sum::<f64>() / size as f64;
        let means = match self.restraint {
            Restraint::Learnt { prior, .. } => {
                (0..size).map(|at| prior.mean(at, anchor.absent + entries.len() as f64)).collect()
            }
            Restraint::Rates { .. } => Vec::new(),
        };
        let total_weight: f64 = with_weights(entries, weights).map(|(_, weight)| f64::from(weight)).sum();
        matrix.resize(size * size, 0.0);
        target.clear();
        for a in 0..size {
            let old = |a: usize| f64::from(anchor.row[column(a)]);
            let share = if anchor.is_placed { 1.0 } else { anchor.share() };
            let centre = |a: usize, blank: f64| blank + share * (old(a) - blank);
            let mut pull = at(sums, column(a), spare);
            (0..=a).for_each(|b| matrix[a * size + b] = at(sums, column(a), column(b)));
            match self.restraint {
                Restraint::Rates { regularization, stiffness, blank } => {
                    let (stiffness, held) = (stiffness + jitter, regularization * anchor.absent);
                    pull = pull + held * old(a) + stiffness * centre(a, blank[column(a)].into());
                    matrix[a * size + a] += regularization * total_weight + held + stiffness;
                }
                Restraint::Learnt { prior, regularization, .. } => {
                    let hold = if anchor.count > 0.0 { OLD_ROW_STIFFNESS } else { 0.0 };
                    let held = hold + OLD_ROW_REGULARIZATION * regularization * anchor.absent;
                    for (b, &stiffness) in prior.stiffness[a * size..][..size].iter().enumerate() {
                        let stiffness = f64::from(stiffness) + if a == b { jitter + held } else { 0.0 };
                        pull += stiffness * centre(b, means[b]);
                        matrix[a * size + b] += stiffness;
                    }
                }
            }
            if anchor.absent > 0.0 {
                for b in 0..size {
                    let weight = anchor.absent * at(self.typical, column(a), column(b));
                    pull += weight * f64::from(anchor.row[column(b)]);
                    matrix[a * size + b] += weight;
                }
            }
            target.push(pull);
        }
        if self.non_negative {
            equations.move_to_non_negative_solution(row, column)
        } else {
            equations.move_to_solution(row, column)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The gradient that is left in the bias and in each factor of a solved row, beside that row.
    fn left(gradient: Gradient, non_negative: bool, values: [f32; 4]) -> [(f32, f32); 3] {
        let others: Vec<f32> = (0..5_u8)
            .map(f32::from)
            .flat_map(|item| [1.0, 0.1 * item, item.sin(), item.cos(), 0.0, 0.0, 0.0, 0.0])
            .collect();
        let entries: Vec<Entry> = [0, 1, 3, 4].into_iter().zip(values).collect();
        let blank = [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        let ridge = Ridge {
            side: Side::Users,
            rank: 2,
            scale: Scale::PLAIN,
            gradient,
            non_negative,
            restraint: Restraint::Rates { regularization: 0.1, stiffness: 0.5, blank: &blank },
            typical: &[],
            others: &others,
        };
        let (anchor, mut row) = (Anchor { row: &blank, count: 0.0, absent: 0.0, is_placed: false }, blank);
        assert!(
            ridge.solve(&entries, &[], &anchor, &mut row, &mut NormalEquations::default()).unwrap() > 0.0
        );
        assert_eq!(row[1], 1.0);
        [0, 2, 3].map(|column| {
            let pull = |&(item, value): &Entry| {
                let other = &others[item as usize * 8..][..8];
                let score = dot(&row, other);
                let pull = match gradient {
                    Gradient::Squared => value - score,
                    Gradient::Clipped { slope, limit } => (slope * (value - score)).clamp(-limit, limit),
                    Gradient::Logistic { offset, unit } => {
                        unit * (value - 1.0 / (1.0 + (-offset - unit * score).exp()))
                    }
                };
                pull * other[column] - 0.1 * row[column]
            };
            (entries.iter().map(pull).sum::<f32>() - 0.5 * row[column], row[column])
        })
    }

    #[test]
    fn a_solved_row_has_no_gradient_left() {
        for (gradient, values, tolerance) in [
            (Gradient::Squared, [0.5, -0.5, 1.0, -1.0], 1e-5),
            (Gradient::Clipped { slope: 4.0, limit: 0.8 }, [0.5, -0.5, 1e6, -1.0], 0.03),
            (Gradient::Logistic { offset: 0.3, unit: 2.0 }, [1.0, 0.0, 1.0, 1.0], 0.01),
        ] {
            assert!(
                left(gradient, false, values).iter().all(|(left, _)| left.abs() < tolerance),
                "{gradient:?}"
            );
        }
    }

    #[test]
    fn only_a_factor_at_zero_may_be_pulled_further_down() {
        let [bias, first, second] = left(Gradient::Squared, true, [-3.0, -0.5, 0.5, -1.0]);
        assert!(bias.0.abs() < 1e-3 && bias.1 < 0.0);
        assert!(first.0.abs() < 1e-3 && first.1 > 0.0);
        assert!(second.0 < 0.0 && second.1 == 0.0);
    }
}
