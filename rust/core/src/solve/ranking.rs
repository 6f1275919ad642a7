//! The best row for one id under the ranking objective, given the rows of the other side.
//!
//! Each earlier entry that is not at hand counts as one with a typical other row, and the old row
//! is taken to have been the best for the earlier entries.
//!
//! As in a sweep, the rows are turned to the axes of the other side's Gramian, and solved for by
//! preconditioned conjugate gradients. Here those go on until the row has converged.

use std::borrow::Cow;

use super::conjugate::{combine, total};
use super::gramian::Axes;
use super::grouped::{Entry, with_weights};
use super::matrix::Matrix;
use super::row::{Anchor, NormalEquations, RowSolver, if_finite};
use crate::base::{Penalty, Weights};
use crate::kernel::{Kernel, LEAD, Pull, row_width, without_denormals};

/// A row has converged when its squared residual is this share of the right side's.
const CONVERGED: f32 = 1e-11;
/// Without rounding, as many steps as there are factors would solve any system.
const MOST_STEPS_PER_FACTOR: usize = 4;

/// The other side's sums, on the principal axes of its Gramian.
#[derive(Clone)]
pub struct TurnedSums {
    rank: usize,
    /// Of the factors as they are.
    gramian: Matrix,
    axes: Axes,
    /// Turns a solved row back.
    inverse: Axes,
    /// Square, or empty.
    typical: Vec<f32>,
}

impl TurnedSums {
    /// Both are lower triangles in a model's layout. `gramian` sums the outer products of all the
    /// rows, each times its exposure. `typical` is their weighted mean over the earlier entries, and
    /// is empty if no row to be solved for has any.
    pub fn new(rank: usize, gramian: &[f64], typical: &[f64]) -> Self {
        let (given, width) = (row_width(rank), rank.next_multiple_of(16));
        let cell = |sums: &[f64], a: usize, b: usize| sums[(LEAD + a.max(b)) * given + LEAD + a.min(b)];
        let gramian = Matrix::from_fn(rank, rank, |a, b| cell(gramian, a, b));
        let axes = Axes::of_gramian(gramian.cells(), [rank, width]);
        let mut turned = Vec::new();
        if !typical.is_empty() {
            // For the rotation R, Rᵀ·T·R is (T·R)ᵀ·R.
            let mut half = vec![0.0; width * width];
            (0..rank * rank)
                .map(|at| (at / rank, at % rank))
                .for_each(|(a, b)| half[a * width + b] = cell(typical, a, b) as f32);
            axes.turn(&mut half, &mut Vec::new());
            turned.extend((0..width * width).map(|at| half[at % width * width + at / width]));
            axes.turn(&mut turned, &mut half);
        }
        Self { rank, gramian, inverse: axes.inverse(), axes, typical: turned }
    }

    fn width(&self) -> usize {
        self.axes.spectrum.len()
    }
}

pub struct RankingRow<'a> {
    weights: Weights,
    penalty: &'a Penalty,
    sums: Cow<'a, TurnedSums>,
    /// The other side's factors, turned, as the entries number them.
    others: Vec<f32>,
    /// Their parts of the entries' weights.
    damping: Vec<f32>,
}

/// The left side of a row's equations: `diag(penalty) + absent·typical + Σ w·y·yᵀ`.
#[derive(Clone, Copy)]
struct LeftSide<'a> {
    solver: &'a RankingRow<'a>,
    /// As [`Penalty::of`] gives it.
    penalty: [f32; 2],
    absent: f32,
    /// With their weights in place of values.
    entries: &'a [Entry],
}

impl LeftSide<'_> {
    /// Sets `product` to minus this matrix times `vector`.
    #[inline(always)]
    fn subtract_from_zero(&self, vector: &[f32], product: &mut [f32]) {
        let Self { solver, penalty: [unknown, regularization], absent, entries } = *self;
        let sums = &*solver.sums;
        if absent > 0.0 {
            Kernel::chosen().multiply(vector, &sums.typical, vector.len(), product);
        } else {
            product.fill(0.0);
        }
        combine(product, &sums.axes.spectrum, vector, |typical, value, x| {
            -absent * typical - (unknown * value + regularization) * x
        });
        solver.pull(entries, (vector, 0.0), product, None);
    }

    /// The diagonal without the entries' part.
    #[inline(always)]
    fn fill_diagonal(&self, diagonal: &mut [f32]) {
        let (sums, [unknown, regularization]) = (&*self.solver.sums, self.penalty);
        combine(diagonal, &sums.axes.spectrum, &sums.axes.spectrum, |_, value, _| {
            unknown * value + regularization
        });
        if self.absent > 0.0 {
            let typical = sums.typical.iter().step_by(sums.width() + 1);
            diagonal
                .iter_mut()
                .zip(typical)
                .for_each(|(cell, typical)| *cell += self.absent * typical.max(0.0));
        }
    }
}

impl<'a> RankingRow<'a> {
    /// `others` are the other side's rows in a model's layout, and `damping` their parts of the
    /// entries' weights, both as the entries number them.
    pub fn new(
        weights: Weights,
        penalty: &'a Penalty,
        sums: Cow<'a, TurnedSums>,
        others: &[f32],
        damping: Vec<f32>,
    ) -> Self {
        let (rank, width) = (sums.rank, sums.width());
        let mut turned = vec![0.0; damping.len() * width];
        for (turned, row) in turned.chunks_exact_mut(width).zip(others.chunks_exact(row_width(rank))) {
            turned[..rank].copy_from_slice(&row[LEAD..LEAD + rank]);
        }
        sums.axes.turn(&mut turned, &mut Vec::new());
        Self { weights, penalty, sums, others: turned, damping }
    }

    /// An entry's weight in the loss.
    pub fn weight(&self, (other, value): Entry) -> f32 {
        self.damping[other as usize] * self.weights.of_value(value)
    }

    /// The part of the equations that no entry gives, for a new row with so many.
    pub fn restraint(&self, entries: u32) -> Matrix {
        let ([unknown, regularization], rank) = (self.penalty.of(entries).map(f64::from), self.sums.rank);
        Matrix::from_fn(rank, rank, |a, b| f64::from(a == b) * regularization)
            .plus(unknown, &self.sums.gramian)
    }

    #[inline(always)]
    fn pull(
        &self,
        entries: &[Entry],
        (row, target): (&[f32], f32),
        sum: &mut [f32],
        diagonal: Option<&mut [f32]>,
    ) {
        Kernel::chosen().pull(Pull {
            row,
            target,
            others: &self.others,
            entries,
            upcoming: &[],
            sum,
            diagonal,
        });
    }

    /// Moves the factors to the solution, and returns how far the objective fell.
    #[inline(always)]
    fn descend(&self, entries: &[Entry], anchor: &Anchor, factors: &mut [f32], room: &mut [f32]) -> f64 {
        let (rank, mut vectors) = (self.sums.rank, room.chunks_exact_mut(self.sums.width()));
        let [x, diagonal, residual, direction, product] =
            [(); VECTORS].map(|()| vectors.next().unwrap_or_default());
        let left_side = |count: f64, absent: f64, entries| LeftSide {
            solver: self,
            penalty: self.penalty.of(count.ceil() as u32),
            absent: absent as f32,
            entries,
        };
        let now = left_side(anchor.absent + entries.len() as f64, anchor.absent, entries);

        // The right side. `x` is still zero, and the absent entries pull as they did at the old row.
        now.fill_diagonal(diagonal);
        // Entries fewer than the factors take a step each, if they are left out of the preconditioner.
        self.pull(entries, (x, 1.0), residual, (2 * entries.len() > rank).then_some(&mut *diagonal));
        if anchor.absent > 0.0 {
            direction[..rank].copy_from_slice(&anchor.row[LEAD..LEAD + rank]);
            self.sums.axes.turn_into(direction, x);
            left_side(anchor.count, anchor.count, &[]).subtract_from_zero(x, product);
            let share = anchor.share() as f32;
            combine(residual, product, product, |residual, product, _| residual - share * product);
        }
        combine(diagonal, x, x, |diagonal, _, _| 1.0 / diagonal);
        let size =
            |residual: &[f32]| total([residual, diagonal], |residual, inverse| residual * residual * inverse);
        let right_side = size(residual);
        if right_side == 0.0 {
            // Exactly zero, since only a row without factors gets the popular lists.
            factors.fill(0.0);
            return 0.0;
        }

        direction[..rank].copy_from_slice(factors);
        self.sums.axes.turn_into(direction, x);
        now.subtract_from_zero(x, product);
        combine(residual, product, product, |residual, product, _| residual + product);
        let (mut left, mut carried, mut fall) = (size(residual), 0.0, 0.0);
        for _ in 0..MOST_STEPS_PER_FACTOR * rank {
            if left <= CONVERGED * right_side {
                break;
            }
            combine(direction, residual, diagonal, |old, residual, inverse| {
                residual * inverse + carried * old
            });
            now.subtract_from_zero(direction, product);
            let curvature = -total([direction, product], |direction, product| direction * product);
            if curvature <= 0.0 {
                break;
            }
            let length = left / curvature;
            combine(x, direction, direction, |x, direction, _| x + length * direction);
            combine(residual, product, product, |residual, product, _| residual + length * product);
            fall += f64::from(length * left);
            let before = std::mem::replace(&mut left, size(residual));
            carried = left / before;
        }
        self.sums.inverse.turn_into(x, product);
        factors.copy_from_slice(&product[..rank]);
        fall
    }
}

/// Those that [`RankingRow::descend`] works in.
const VECTORS: usize = 5;

impl RowSolver for RankingRow<'_> {
    fn solve(
        &self,
        entries: &[Entry],
        weights: &[f32],
        anchor: &Anchor,
        row: &mut [f32],
        equations: &mut NormalEquations,
    ) -> Option<f64> {
        let NormalEquations { rows: room, weighted, .. } = equations;
        weighted.clear();
        weighted.extend(
            with_weights(entries, weights).map(|(entry, weight)| (entry.0, self.weight(entry) * weight)),
        );
        room.clear();
        room.resize(VECTORS * self.sums.width(), 0.0);
        let factors = &mut row[LEAD..LEAD + self.sums.rank];
        let fall = without_denormals(|| {
            Kernel::chosen().vectorised(
                #[inline(always)]
                || self.descend(weighted, anchor, factors, room),
            )
        });
        if_finite(fall, row)
    }
}
