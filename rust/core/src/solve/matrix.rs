//! Small dense matrices in double precision. Every sum has one order, so all processors agree.

use std::ops::{Index, IndexMut, Range};

use crate::kernel::Kernel;

/// A pivot is at least this share of its diagonal, so that rounding never makes a system unsolvable.
const LEAST_PIVOT: f64 = 1e-7;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix {
    pub rows: usize,
    pub columns: usize,
    cells: Vec<f64>,
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.cells[row * self.columns + column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.cells[row * self.columns + column]
    }
}

impl Matrix {
    pub fn from_fn(rows: usize, columns: usize, mut cell: impl FnMut(usize, usize) -> f64) -> Self {
        let mut cells = Vec::with_capacity(rows * columns);
        (0..rows).for_each(|row| cells.extend((0..columns).map(|column| cell(row, column))));
        Self { rows, columns, cells }
    }

    /// From the lower triangle of a square of sums.
    pub fn symmetric(lower: &[f64]) -> Self {
        let size = lower.len().isqrt();
        Self::from_fn(size, size, |a, b| lower[a.max(b) * size + a.min(b)])
    }

    pub fn cells(&self) -> &[f64] {
        &self.cells
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.columns..][..self.columns]
    }

    pub fn part(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        Self::from_fn(rows.len(), columns.len(), |a, b| self[(rows.start + a, columns.start + b)])
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |a, b| self[(b, a)])
    }

    pub fn times(&self, other: &Self) -> Self {
        assert_eq!(self.columns, other.rows);
        let mut product = Self::from_fn(self.rows, other.columns, |_, _| 0.0);
        Kernel::chosen().vectorised(
            #[inline(always)]
            || {
                for (row, sums) in product.cells.chunks_exact_mut(other.columns.max(1)).enumerate() {
                    for (term, factor) in self.row(row).iter().enumerate() {
                        sums.iter_mut().zip(other.row(term)).for_each(|(sum, cell)| *sum += factor * cell);
                    }
                }
            },
        );
        product
    }

    /// `self + factor × other`.
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        Self::from_fn(self.rows, self.columns, |a, b| self[(a, b)] + factor * other[(a, b)])
    }

    pub fn trace(&self) -> f64 {
        (0..self.rows).map(|at| self[(at, at)]).sum()
    }

    /// With this share of its mean diagonal added to the diagonal.
    pub fn with_jitter(&self, share: f64) -> Self {
        let jitter = share * self.trace() / self.rows as f64 + 1e-30;
        Self::from_fn(self.rows, self.columns, |a, b| self[(a, b)] + if a == b { jitter } else { 0.0 })
    }

    /// The lower triangular `L` for which `L·Lᵀ` is this symmetric matrix.
    pub fn cholesky(&self) -> Self {
        let mut factor = Self::from_fn(self.rows, self.rows, |a, b| if b <= a { self[(a, b)] } else { 0.0 });
        factorise(&mut factor.cells, self.rows);
        factor
    }

    /// For a lower triangular `L`, `L⁻ᵀ`. Rows whose Gramian is `L·Lᵀ` are orthonormal once multiplied by it.
    pub fn whitening(&self) -> Self {
        let mut inverse = Self::from_fn(self.rows, self.rows, |a, b| f64::from(a == b));
        // Forward substitution for all the columns at once.
        for a in 0..self.rows {
            let (above, own) = inverse.cells.split_at_mut(a * self.rows);
            for (b, earlier) in above.chunks_exact(self.rows).enumerate() {
                let factor = self[(a, b)];
                own.iter_mut().zip(&earlier[..=b]).for_each(|(cell, earlier)| *cell -= factor * earlier);
            }
            own[..=a].iter_mut().for_each(|cell| *cell /= self[(a, a)]);
        }
        inverse.transposed()
    }

    /// For a factor from [`Self::cholesky`]: makes `target` the solution of its system.
    pub fn substitute(&self, target: &mut [f64]) {
        substitute(&self.cells, target);
    }

    /// Of a symmetric, positive definite matrix.
    pub fn inverse(&self) -> Self {
        let whitening = self.cholesky().whitening();
        whitening.times(&whitening.transposed())
    }

    /// Its rows in single precision, each padded with zeros to `width`.
    pub fn padded(&self, width: usize) -> Vec<f32> {
        let mut floats = vec![0.0; self.rows * width];
        for (row, floats) in floats.chunks_exact_mut(width.max(1)).enumerate() {
            floats.iter_mut().zip(self.row(row)).for_each(|(float, &cell)| *float = cell as f32);
        }
        floats
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Cholesky's method, in place: the lower triangle of a `size` square becomes its factor.
pub fn factorise(matrix: &mut [f64], size: usize) {
    for a in 0..size {
        let (above, own) = matrix.split_at_mut(a * size);
        for (b, earlier) in above.chunks_exact(size).enumerate() {
            own[b] = (own[b] - dot(&own[..b], earlier)) / earlier[b];
        }
        let (pivot, least) = (own[a] - dot(&own[..a], own), LEAST_PIVOT * own[a]);
        own[a] = if pivot < least { least } else { pivot }.sqrt();
    }
}

fn substitute_forward(factor: &[f64], target: &mut [f64]) {
    for (a, own) in factor.chunks_exact(target.len()).enumerate() {
        target[a] = (target[a] - dot(&own[..a], target)) / own[a];
    }
}

/// Makes `target` the solution of the system whose factor this is.
pub fn substitute(factor: &[f64], target: &mut [f64]) {
    substitute_forward(factor, target);
    for (a, own) in factor.chunks_exact(target.len()).enumerate().rev() {
        target[a] /= own[a];
        (0..a).for_each(|b| target[b] -= own[b] * target[a]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_matrix_times_its_inverse_is_the_identity() {
        let rows = Matrix::from_fn(9, 4, |a, b| ((a * a + 3 * a * b + b) % 7) as f64);
        let gramian = rows.transposed().times(&rows);
        let product = gramian.times(&gramian.inverse());
        assert!((0..16).all(|at| (product[(at / 4, at % 4)] - f64::from(at % 5 == 0)).abs() < 1e-10));
    }
}
