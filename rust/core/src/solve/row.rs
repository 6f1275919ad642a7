//! Solving exactly for one row of a finished model: what the solvers of each objective share.

use super::grouped::Entry;
use super::matrix::{factorise, substitute};

/// Keeps a system solvable in spite of rounding, as a share of its mean diagonal.
pub const JITTER: f64 = 1e-6;

/// Coordinate descent ends when a round gains this share of all rounds' gain, or after so many.
const SETTLED: f64 = 1e-7;
const MOST_ROUNDS: usize = 300;

pub trait RowSolver: Sync {
    /// Moves `row` to the minimum, and returns how much lower that is. None if it is not finite.
    /// `weights` has one for each entry, as a multiple of the usual one, or is empty.
    fn solve(
        &self,
        entries: &[Entry],
        weights: &[f32],
        anchor: &Anchor,
        row: &mut [f32],
        equations: &mut NormalEquations,
    ) -> Option<f64>;
}

/// What the model knew of an id.
pub struct Anchor<'a> {
    pub row: &'a [f32],
    /// Its earlier entries.
    pub count: f64,
    /// Those of them that are not at hand.
    pub absent: f64,
    /// Whether its features alone gave it that row, which is then the one to expect.
    pub is_placed: bool,
}

impl Anchor<'_> {
    /// The absent entries' share of the earlier ones.
    pub fn share(&self) -> f64 {
        self.absent / self.count.max(1.0)
    }
}

/// Room for one row's equations, which is used again for the next.
#[derive(Default)]
pub struct NormalEquations {
    pub(super) rows: Vec<f32>,
    pub(super) sums: Vec<f64>,
    /// The entries, with their weights in place of values.
    pub(super) weighted: Vec<Entry>,
    /// The lower triangle of the row's equations, and their right side.
    pub(super) matrix: Vec<f64>,
    pub(super) target: Vec<f64>,
}

impl NormalEquations {
    /// Solves the equations, whose unknowns lie in these columns of `row`, as [`RowSolver::solve`] says.
    pub(super) fn move_to_solution(
        &mut self,
        row: &mut [f32],
        column: impl Fn(usize) -> usize,
    ) -> Option<f64> {
        let Self { matrix, target, .. } = self;
        let size = target.len();
        factorise(matrix, size);
        substitute(matrix, target);
        // The fall is the step's length in the system's own metric, whose factor `matrix` now holds.
        let step = |a: usize| target[a] - f64::from(row[column(a)]);
        let fall: f64 =
            (0..size).map(|b| (b..size).map(|a| matrix[a * size + b] * step(a)).sum::<f64>().powi(2)).sum();
        (0..size).for_each(|a| row[column(a)] = target[a] as f32);
        if_finite(fall, row)
    }

    /// The same where no unknown but the first may be below zero, by coordinate descent.
    pub(super) fn move_to_non_negative_solution(
        &self,
        row: &mut [f32],
        column: impl Fn(usize) -> usize,
    ) -> Option<f64> {
        let size = self.target.len();
        let cell = |a: usize, b: usize| self.matrix[a.max(b) * size + a.min(b)];
        let mut unknowns: Vec<f64> = (0..size).map(|a| row[column(a)].into()).collect();
        let mut fall = 0.0;
        for _ in 0..MOST_ROUNDS {
            let before = fall;
            for a in 0..size {
                let pull = self.target[a] - (0..size).map(|b| cell(a, b) * unknowns[b]).sum::<f64>();
                let free = unknowns[a] + pull / cell(a, a);
                let moved = if a > 0 && free < 0.0 { 0.0 } else { free };
                let step = moved - std::mem::replace(&mut unknowns[a], moved);
                fall += step * (2.0 * pull - step * cell(a, a));
            }
            if fall - before <= SETTLED * fall {
                break;
            }
        }
        (0..size).for_each(|a| row[column(a)] = unknowns[a] as f32);
        if_finite(fall, row)
    }
}

pub(super) fn if_finite(fall: f64, row: &[f32]) -> Option<f64> {
    (fall.is_finite() && row.iter().all(|float| float.abs() < 1e15)).then_some(fall)
}
