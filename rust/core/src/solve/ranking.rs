//! The best row for one id under the ranking objective, given the rows of the other side.
//!
//! Each earlier entry that is not at hand counts as one with a typical other row, and the old row
//! is taken to have been the best for the earlier entries.

use std::borrow::Cow;

use super::grouped::{Entry, weighted_batches};
use super::row::{Anchor, JITTER, NormalEquations, RowSolver};
use crate::base::{Penalty, Weights};
use crate::kernel::{Kernel, LEAD};

pub struct RankingRow<'a> {
    pub rank: usize,
    pub weights: Weights,
    pub penalty: &'a Penalty,
    /// The other side's rows in a model's layout, as the entries number them.
    pub others: &'a [f32],
    /// Their parts of the entries' weights.
    pub damping: Vec<f32>,
    /// The lower triangle of the outer products of all the other side's rows, each times its exposure.
    pub gramian: Cow<'a, [f64]>,
    /// The same for their weighted mean over the earlier entries. Empty if the row has none.
    pub typical: &'a [f64],
}

impl RowSolver for RankingRow<'_> {
    fn solve(
        &self,
        entries: &[Entry],
        weights: &[f32],
        anchor: &Anchor,
        row: &mut [f32],
        equations: &mut NormalEquations,
    ) -> Option<f64> {
        let (width, size) = (row.len(), self.rank);
        let NormalEquations { rows, sums, matrix, target } = equations;
        sums.clear();
        sums.resize(width * width, 0.0);
        for entries in weighted_batches(entries, weights) {
            rows.clear();
            for ((other, value), weight) in entries {
                let root = (self.damping[other as usize] * self.weights.of_value(value) * weight).sqrt();
                // With the target of 1 in the first column, one product gives both sides.
                rows.push(root);
                rows.extend(self.others[other as usize * width..][1..width].iter().map(|float| float * root));
            }
            Kernel::chosen().add_outer_products((rows, width), sums);
        }
        let at = |sums: &[f64], a: usize, b: usize| sums[(LEAD + a.max(b)) * width + LEAD + a.min(b)];
        // The part of the equations that no entry at hand gives.
        let rest = |count: f64, absent: f64| {
            let [unknown, regularization] = self.penalty.of(count.ceil() as u32).map(f64::from);
            move |a: usize, b: usize| {
                let diagonal = if a == b { regularization } else { 0.0 };
                let of_absent = if absent > 0.0 { absent * at(self.typical, a, b) } else { 0.0 };
                of_absent + unknown * at(&self.gramian, a, b) + diagonal
            }
        };
        let before = rest(anchor.count, anchor.count);
        let now = rest(anchor.absent + entries.len() as f64, anchor.absent);
        matrix.resize(size * size, 0.0);
        target.clear();
        for a in 0..size {
            (0..=a).for_each(|b| matrix[a * size + b] = at(sums, a, b) + now(a, b));
            matrix[a * size + a] *= 1.0 + JITTER;
            let mut pull = sums[(LEAD + a) * width];
            if anchor.absent > 0.0 {
                pull += anchor.share()
                    * (0..size).map(|b| before(a, b) * f64::from(anchor.row[LEAD + b])).sum::<f64>();
            }
            target.push(pull);
        }
        equations.move_to_solution(row, |unknown| LEAD + unknown)
    }
}
