//! Putting a model's factors in order of size.
//!
//! Both tables are turned by one orthogonal matrix. That changes no dot product, cosine or penalty,
//! so new rows are solved as before. The items' columns become orthogonal, and so the factors' sizes
//! add up to that of their product.

use super::factors::Factors;
use super::run::Run;
use crate::base::{FactorRecord, LearntPrior, Side};
use crate::kernel::lanes::add_product;
use crate::kernel::{Kernel, LEAD, without_denormals};
use crate::solve::{Matrix, eigen};
use crate::view::Stats;
use crate::{Context, Result};

/// The rows that are gathered at once.
const BATCH: usize = 256;

/// An orthogonal matrix, with a row for each trained factor and a column for each of the model's.
pub struct Basis {
    matrix: Matrix,
    /// The same, as the kernels take it.
    padded: Vec<f32>,
    turned: Vec<f32>,
}

impl Basis {
    fn new(matrix: Matrix) -> Self {
        let width = matrix.rows.next_multiple_of(8);
        Self { padded: matrix.padded(width), turned: vec![0.0; width], matrix }
    }

    fn of(&mut self, factors: &[f32]) -> &[f32] {
        self.turned.fill(0.0);
        without_denormals(|| {
            Kernel::chosen().vectorised(
                #[inline(always)]
                || add_product(&mut self.turned, factors, &self.padded),
            );
        });
        &self.turned[..factors.len()]
    }

    /// `row` is in the kernel's layout.
    pub fn turn_row(&mut self, row: &mut [f32]) {
        let factors = &mut row[LEAD..LEAD + self.matrix.rows];
        let turned = self.of(factors);
        factors.copy_from_slice(turned);
    }

    pub fn turn_prior(&self, prior: &LearntPrior) -> LearntPrior {
        let size = self.matrix.rows + 1;
        // A prior's rows begin with the bias, which stays.
        let with_bias = Matrix::from_fn(size, size, |a, b| match (a, b) {
            (1.., 1..) => self.matrix[(a - 1, b - 1)],
            _ => f64::from(a == b),
        });
        let turned = |floats: &[f32]| {
            Matrix::from_fn(floats.len() / size, size, |a, b| floats[a * size + b].into()).times(&with_bias)
        };
        LearntPrior {
            unseen: turned(&prior.unseen).padded(size),
            line: turned(&prior.line).padded(size),
            stiffness: with_bias.transposed().times(&turned(&prior.stiffness)).padded(size),
        }
    }
}

/// The trained factors of the ids that a model will have.
pub struct KeptFactors<'a> {
    pub run: &'a Run,
    pub factors: &'a Factors,
    pub stats: &'a Stats,
}

impl KeptFactors<'_> {
    /// Their sizes, and the basis that the model is to have unless they stay as they are. Factors so
    /// wild that their squares overflow have neither.
    pub fn measure(&self, cx: &Context) -> Result<(Option<FactorRecord>, Option<Basis>)> {
        let recipe = &self.run.recipe;
        let Some(gramians) = self.gramians(cx)? else { return Ok((None, None)) };
        let (rank, principal) = (recipe.rank, principal_axes(&gramians));
        let identity = Matrix::from_fn(rank, rank, |a, b| f64::from(a == b));
        let spectrum = sizes_along(&principal, &gramians);
        let matrix = if !recipe.orders_factors() {
            None
        } else if recipe.non_negative {
            Some(largest_first(&identity, &gramians))
        } else {
            Some(self.with_fixed_signs(&principal, cx)?)
        };
        let sizes = sizes_along(matrix.as_ref().unwrap_or(&identity), &gramians);
        Ok((Some(FactorRecord { sizes, spectrum }), matrix.map(Basis::new)))
    }

    /// As columns, the largest first. None if the factors' squares overflow.
    pub fn principal_axes(&self, cx: &Context) -> Result<Option<Matrix>> {
        Ok(self.gramians(cx)?.as_ref().map(principal_axes))
    }

    fn gramians(&self, cx: &Context) -> Result<Option<[Matrix; 2]>> {
        let gramians = [self.gramian(Side::Users, cx)?, self.gramian(Side::Items, cx)?];
        Ok(gramians.iter().flat_map(Matrix::cells).all(|cell| cell.is_finite()).then_some(gramians))
    }

    /// Visits one side's factors in order.
    fn for_each(&self, side: Side, cx: &Context, mut visit: impl FnMut(&[f32])) -> Result<()> {
        let (axis, table) = (&self.run.data.axes[side as usize], &self.factors.tables[side as usize]);
        let first = if self.factors.work.sweeps { 0 } else { LEAD };
        for stripe in 0..table.stripes() {
            cx.check()?;
            for (floats, row) in table.read(stripe).chunks_exact(self.factors.width()).zip(axis.rows(stripe))
            {
                if self.stats.has_entries(side, row) {
                    visit(&floats[first..first + self.run.recipe.rank]);
                }
            }
        }
        Ok(())
    }

    /// The mean outer product of one side's factors.
    fn gramian(&self, side: Side, cx: &Context) -> Result<Matrix> {
        let rank = self.run.recipe.rank;
        let width = rank.next_multiple_of(8);
        let (mut sums, mut batch, mut count) = (vec![0.0; width * width], Vec::new(), 0_usize);
        let mut add = |batch: &mut Vec<f32>| {
            without_denormals(|| Kernel::chosen().add_outer_products((batch, width), &mut sums));
            batch.clear();
        };
        self.for_each(side, cx, |factors| {
            batch.extend(factors);
            batch.resize(batch.len().next_multiple_of(width), 0.0);
            count += 1;
            if count.is_multiple_of(BATCH) {
                add(&mut batch);
            }
        })?;
        add(&mut batch);
        let sums = Matrix::symmetric(&sums);
        Ok(Matrix::from_fn(rank, rank, |a, b| sums[(a, b)] / count.max(1) as f64))
    }

    /// The axes, each pointing to the item that lies farthest along it.
    fn with_fixed_signs(&self, axes: &Matrix, cx: &Context) -> Result<Matrix> {
        let (mut basis, mut farthest) = (Basis::new(axes.clone()), vec![0.0_f32; axes.columns]);
        self.for_each(Side::Items, cx, |factors| {
            for (farthest, &place) in farthest.iter_mut().zip(basis.of(factors)) {
                if place.abs() > farthest.abs() {
                    *farthest = place;
                }
            }
        })?;
        let sign = |axis: usize| f64::from(farthest[axis].signum());
        Ok(Matrix::from_fn(axes.rows, axes.columns, |at, axis| axes[(at, axis)] * sign(axis)))
    }
}

/// Those of the items' factors.
fn principal_axes(gramians: &[Matrix; 2]) -> Matrix {
    let rank = gramians[1].rows;
    let (_, vectors) = eigen::decompose(gramians[1].cells(), rank);
    largest_first(&Matrix::from_fn(rank, rank, |at, axis| vectors[axis * rank + at].into()), gramians)
}

/// For each column of `axes`, the product of the two sides' mean squares along it.
fn sizes_along(axes: &Matrix, gramians: &[Matrix; 2]) -> Vec<f64> {
    let images = gramians.each_ref().map(|gramian| gramian.times(axes));
    let mean_square = |image: &Matrix, axis: usize| {
        (0..axes.rows).map(|at| axes[(at, axis)] * image[(at, axis)]).sum::<f64>().max(0.0)
    };
    (0..axes.columns).map(|axis| mean_square(&images[0], axis) * mean_square(&images[1], axis)).collect()
}

fn largest_first(axes: &Matrix, gramians: &[Matrix; 2]) -> Matrix {
    let sizes = sizes_along(axes, gramians);
    let mut order = Vec::from_iter(0..axes.columns);
    order.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    Matrix::from_fn(axes.rows, axes.columns, |at, place| axes[(at, order[place])])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prior_turns_with_the_rows() {
        // The first factor becomes the second, and the second the first with the other sign.
        let mut basis = Basis::new(Matrix::from_fn(2, 2, |a, b| [[0.0, 1.0], [-1.0, 0.0]][a][b]));
        let mut row = [7.0, 1.0, 2.0, 3.0, 0.0, 0.0, 0.0, 0.0];
        basis.turn_row(&mut row);
        assert_eq!(row[..4], [7.0, 1.0, -3.0, 2.0]);
        let prior = basis.turn_prior(&LearntPrior {
            unseen: vec![7.0, 2.0, 3.0],
            line: vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
            stiffness: vec![9.0, 1.0, 2.0, 1.0, 8.0, 3.0, 2.0, 3.0, 7.0],
        });
        assert_eq!(prior.unseen, [7.0, -3.0, 2.0]);
        assert_eq!(prior.line, [1.0, -3.0, 2.0, 4.0, -6.0, 5.0]);
        assert_eq!(prior.stiffness, [9.0, -2.0, 1.0, -2.0, 7.0, -3.0, 1.0, -3.0, 8.0]);
    }
}
