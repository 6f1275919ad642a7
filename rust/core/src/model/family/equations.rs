//! The normal equations that a user's row solves, with each item's part of their right side.

use super::{Family, FixedRows, add_weighted_products};
use crate::base::{Addition, Side};
use crate::kernel::LEAD;
use crate::kernel::lanes::dot;
use crate::model::Pager;
use crate::solve::{Matrix, Restraint};
use crate::{Context, Result};

/// Keeps the equations solvable in spite of rounding, as a share of their mean diagonal.
const JITTER: f64 = 1e-6;

/// `A·x = Σ pullⱼ·yⱼ`, where `x` is how far the row lies from that of a user with no entries.
pub struct RowEquations {
    /// Of a row, which are the unknowns.
    columns: Vec<usize>,
    /// Cholesky's factor of `A`.
    factor: Matrix,
    pub pulls: Vec<f32>,
}

impl RowEquations {
    /// `A` is the `restraint` plus the items' outer products. Each item has a weight and a target.
    fn new(columns: Vec<usize>, restraint: &Matrix, floats: &[f32], terms: &[(f32, f32)]) -> Self {
        let width = floats.len() / terms.len();
        let mut sums = vec![0.0; width * width];
        add_weighted_products(floats.chunks_exact(width).zip(terms.iter().map(|term| term.0)), &mut sums);
        let sums = Matrix::symmetric(&sums);
        let cell = |a: usize, b: usize| sums[(columns[a], columns[b])] + restraint[(a, b)];
        let factor = Matrix::from_fn(columns.len(), columns.len(), cell).with_jitter(JITTER).cholesky();
        Self { columns, factor, pulls: terms.iter().map(|(weight, target)| weight * target).collect() }
    }

    /// `A⁻¹·y` for an item's row, in the layout of a row.
    pub fn solve(&self, item: &[f32]) -> Vec<f32> {
        let mut unknowns: Vec<f64> = self.columns.iter().map(|&column| item[column].into()).collect();
        self.factor.substitute(&mut unknowns);
        let mut row = vec![0.0; item.len()];
        self.columns.iter().zip(unknowns).for_each(|(&column, unknown)| row[column] = unknown as f32);
        row
    }
}

impl Family {
    /// For the user with this `row`, and at least one item. A value that is not known is taken to be
    /// the predicted one, or in a model of picks the mean.
    pub fn user_equations(
        &self,
        pager: &Pager,
        row: &[f32],
        (items, floats, values): (&[u32], &[f32], &[Option<f32>]),
        cx: &Context,
    ) -> Result<RowEquations> {
        let (model, side) = (pager.model, Side::Users);
        let (rank, width, scale) = (model.header.rank, model.width(), model.header.scale);
        let on_diagonal = |a: usize, b: usize, cell: f64| if a == b { cell } else { 0.0 };
        match self {
            Self::Picks(picks) => {
                let solver = picks.lone_solver(pager, side, (items, floats), Addition::FoldIn, cx)?;
                let restraint = solver.restraint(items.len() as u32);
                let weight = |place, value: Option<f32>| {
                    solver.weight((place, value.unwrap_or(model.learnt.mean as f32)))
                };
                let terms: Vec<_> =
                    (0..).zip(values).map(|(place, &value)| (weight(place, value), 1.0)).collect();
                Ok(RowEquations::new((LEAD..LEAD + rank).collect(), &restraint, floats, &terms))
            }
            Self::Values(family) => {
                let misfits = model.misfits_of(Side::Items, items)?;
                let ridge = family.ridge(model, side, &[], FixedRows { floats, misfits: &misfits });
                let restraint = Matrix::from_fn(1 + rank, 1 + rank, |a, b| match ridge.restraint {
                    Restraint::Rates { regularization, stiffness, .. } => {
                        on_diagonal(a, b, regularization * items.len() as f64 + stiffness)
                    }
                    Restraint::Learnt { prior, .. } => prior.stiffness[a * (1 + rank) + b].into(),
                });
                let term = |((item, value), misfit): ((&[f32], &Option<f32>), &f32)| {
                    let score = dot(row, item);
                    let mut standard = [value.unwrap_or_else(|| scale.predict(score))];
                    scale.standardise(&mut standard);
                    let (weight, target) = match ridge.restraint {
                        Restraint::Rates { .. } => ridge.gradient.as_squared(score, standard[0]),
                        Restraint::Learnt { .. } => (misfit.max(1e-3).recip(), standard[0]),
                    };
                    (weight, target - dot(model.unseen_row(side), item))
                };
                let terms: Vec<_> = floats.chunks_exact(width).zip(values).zip(&misfits).map(term).collect();
                let columns = [side.bias_column()].into_iter().chain(LEAD..LEAD + rank).collect();
                Ok(RowEquations::new(columns, &restraint, floats, &terms))
            }
        }
    }
}
