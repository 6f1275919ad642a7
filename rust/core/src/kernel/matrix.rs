//! Products of dense matrices whose rows are a multiple of 16 floats.

use super::Kernel;
use super::loops::Loop;
use super::vector::Sixteen;

/// Rows of the result that are summed at once, with their sums in registers.
const ROWS: usize = 6;

impl Kernel {
    /// `out = rows × matrix`, whose rows have `width` floats. Each float is summed in one order, so the
    /// instruction sets agree.
    pub(crate) fn multiply(self, rows: &[f32], matrix: &[f32], width: usize, out: &mut [f32]) {
        self.run_loop(Product {
            left: rows,
            strides: [matrix.len() / width, 1],
            right: matrix,
            width,
            is_symmetric: false,
            out,
        });
    }

    /// The lower triangle of `out = leftᵀ × right`, for two tables of the same rows. Those of
    /// `left` are `stride` apart: at a power of two they would evict each other from the cache.
    pub(crate) fn multiply_transposed(
        self,
        (left, stride): (&[f32], usize),
        right: &[f32],
        width: usize,
        out: &mut [f32],
    ) {
        self.run_loop(Product { left, strides: [1, stride], right, width, is_symmetric: true, out });
    }
}

struct Product<'a> {
    left: &'a [f32],
    /// The floats of `left` from one row of the result to the next, and from one term to the next.
    strides: [usize; 2],
    right: &'a [f32],
    width: usize,
    is_symmetric: bool,
    out: &'a mut [f32],
}

impl Loop for Product<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Sixteen>(mut self) {
        let width = self.width;
        let (rows, terms) = (self.out.len() / width, self.right.len() / width);
        assert!(width.is_multiple_of(16) && rows > 0 && terms > 0);
        assert!((rows - 1) * self.strides[0] + (terms - 1) * self.strides[1] < self.left.len());
        let mut column = 0;
        while column < width {
            let rows = if self.is_symmetric { column } else { 0 }..rows;
            // SAFETY: the caller promises the instruction set; the columns and the rows were checked.
            column += unsafe {
                match width - column {
                    64.. if V::ROOMY => self.strip::<V, 4>(rows, column),
                    32.. if V::ROOMY => self.strip::<V, 2>(rows, column),
                    _ => self.strip::<V, 1>(rows, column),
                }
            };
        }
    }
}

// SAFETY (both methods): they need `V`'s instruction set, and rows and columns within the result.
impl Product<'_> {
    /// Fills some columns from `column` on, and returns how many.
    #[inline(always)]
    unsafe fn strip<V: Sixteen, const VECTORS: usize>(
        &mut self,
        rows: std::ops::Range<usize>,
        column: usize,
    ) -> usize {
        // Copied together, these columns of `right` stay in the nearest cache for all the rows.
        let mut strip = Vec::with_capacity(self.right.len() / self.width);
        for right in self.right.chunks_exact(self.width) {
            let mut vectors = [unsafe { V::splat(0.0) }; VECTORS];
            for (at, vector) in vectors.iter_mut().enumerate() {
                *vector = unsafe { V::load(right.as_ptr().add(column + at * 16)) };
            }
            strip.push(vectors);
        }
        let mut top = rows.start;
        while top < rows.end {
            top += unsafe {
                match rows.end - top {
                    ROWS.. => self.tile::<V, ROWS, VECTORS>(&strip, top, column),
                    4.. => self.tile::<V, 4, VECTORS>(&strip, top, column),
                    _ => self.tile::<V, 1, VECTORS>(&strip, top, column),
                }
            };
        }
        16 * VECTORS
    }

    /// Fills some rows of a strip from `top` on, and returns how many.
    #[inline(always)]
    unsafe fn tile<V: Sixteen, const HEIGHT: usize, const VECTORS: usize>(
        &mut self,
        strip: &[[V; VECTORS]],
        top: usize,
        column: usize,
    ) -> usize {
        let [row_stride, term_stride] = self.strides;
        unsafe {
            let mut sums = [[V::splat(0.0); VECTORS]; HEIGHT];
            for (term, right) in strip.iter().enumerate() {
                for (row, sums) in sums.iter_mut().enumerate() {
                    let factor =
                        V::splat(*self.left.get_unchecked((top + row) * row_stride + term * term_stride));
                    for (sum, right) in sums.iter_mut().zip(right) {
                        *sum = right.mul_add(factor, *sum);
                    }
                }
            }
            for (row, sums) in sums.into_iter().enumerate() {
                for (at, sum) in sums.into_iter().enumerate() {
                    sum.store(self.out.as_mut_ptr().add((top + row) * self.width + column + at * 16));
                }
            }
        }
        HEIGHT
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_multiplies_exactly_where_the_sums_are_whole() {
        let (width, count) = (112, 11);
        let numbers =
            |count: usize| (0..count * width).map(|at| (at * at / 5 % 13) as f32 - 6.0).collect::<Vec<_>>();
        let (rows, square) = (numbers(count), numbers(width));
        for kernel in Kernel::available() {
            let mut out = vec![0.0; count * width];
            kernel.multiply(&rows, &square, width, &mut out);
            for (at, &found) in out.iter().enumerate() {
                let terms = (0..width)
                    .map(|term| rows[at / width * width + term] * square[term * width + at % width]);
                assert_eq!(found, terms.sum::<f32>());
            }
            let mut out = vec![0.0; width * width];
            kernel.multiply_transposed((&rows, width), &rows, width, &mut out);
            for (a, b) in (0..width).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                assert_eq!(out[a * width + b], rows.chunks(width).map(|row| row[a] * row[b]).sum::<f32>());
            }
        }
    }
}
