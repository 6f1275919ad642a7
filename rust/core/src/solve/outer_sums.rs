//! A long sum of rows' outer products.

use super::Matrix;
use crate::kernel::Kernel;
use crate::kernel::abreast::row_start;

/// Few enough rows to stay in the cache, and for single precision to sum them well.
pub const ROWS_IN_SINGLE: usize = 128;

/// A lower triangle, padded as [`row_start`] says.
pub struct OuterSums {
    width: usize,
    first: usize,
    totals: Vec<f64>,
    latest: Vec<f32>,
}

impl OuterSums {
    /// For rows whose width is a multiple of 8.
    pub fn new(width: usize) -> Self {
        Self::from_row(0, width)
    }

    /// The triangle's rows above `first`, which is a multiple of 8 too, stay zero.
    pub fn from_row(first: usize, width: usize) -> Self {
        Self { width, first, totals: vec![0.0; row_start(width)], latest: vec![0.0; row_start(width)] }
    }

    pub fn add(&mut self, rows: &[f32]) {
        for rows in rows.chunks(ROWS_IN_SINGLE * self.width) {
            Kernel::chosen().sum_outer_products((rows, self.width), self.first, &mut self.latest);
            Kernel::chosen().vectorised(
                #[inline(always)]
                || {
                    self.totals
                        .iter_mut()
                        .zip(&self.latest)
                        .for_each(|(total, &sum)| *total += f64::from(sum))
                },
            );
        }
    }

    /// Leaves zeros.
    pub fn move_into(&mut self, triangle: &mut [f32]) {
        triangle
            .iter_mut()
            .zip(&mut self.totals)
            .for_each(|(sum, total)| *sum = std::mem::take(total) as f32);
    }

    /// The sum of some that have this width, as a symmetric matrix.
    pub fn total(parts: &[Self], width: usize) -> Matrix {
        let mut totals = vec![0.0; row_start(width)];
        for part in parts {
            totals.iter_mut().zip(&part.totals).for_each(|(total, sum)| *total += sum);
        }
        Matrix::from_fn(width, width, |a, b| totals[row_start(a.max(b)) + a.min(b)])
    }
}
