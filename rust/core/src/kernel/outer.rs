//! The sum of some rows' outer products, in single precision.

use super::Kernel;
use super::abreast::row_start;
use super::loops::Loop;
use super::vector::Sixteen;

impl Kernel {
    /// Fills a lower triangle from its row `first` on. Its rows are padded as [`row_start`] says. That
    /// and the width are multiples of 8. Each float is summed in one order, so the instruction sets agree.
    pub(crate) fn sum_outer_products(
        self,
        (rows, width): (&[f32], usize),
        first: usize,
        triangle: &mut [f32],
    ) {
        self.run_loop(OuterProducts { rows, width, first, triangle });
    }
}

struct OuterProducts<'a> {
    rows: &'a [f32],
    width: usize,
    first: usize,
    triangle: &'a mut [f32],
}

impl Loop for OuterProducts<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Sixteen>(mut self) {
        assert!(self.width.is_multiple_of(8) && self.rows.len().is_multiple_of(self.width));
        assert!(self.first.is_multiple_of(8) && self.triangle.len() >= row_start(self.width));
        for top in (self.first..self.width).step_by(8) {
            let mut left = 0;
            while left < top + 8 {
                // SAFETY: the caller promises the instruction set, and each tile ends within its rows.
                left += unsafe {
                    match top + 8 - left {
                        32.. if V::ROOMY => self.strip::<V, 2, false>(top, left),
                        24 if V::ROOMY => self.strip::<V, 2, true>(top, left),
                        16.. => self.strip::<V, 1, false>(top, left),
                        _ => self.strip::<V, 1, true>(top, left),
                    }
                };
            }
        }
    }
}

// SAFETY (both methods): they need `V`'s instruction set, and rows and columns within the triangle.
impl OuterProducts<'_> {
    /// Fills some columns of eight rows, and returns how many. The last vector may be a `HALF`.
    #[inline(always)]
    unsafe fn strip<V: Sixteen, const VECTORS: usize, const HALF: bool>(
        &mut self,
        top: usize,
        left: usize,
    ) -> usize {
        unsafe {
            if V::ROOMY || HALF {
                self.tile::<V, 8, VECTORS, HALF>(top, left);
            } else {
                self.tile::<V, 4, VECTORS, HALF>(top, left);
                self.tile::<V, 4, VECTORS, HALF>(top + 4, left);
            }
        }
        16 * VECTORS - if HALF { 8 } else { 0 }
    }

    #[inline(always)]
    unsafe fn tile<V: Sixteen, const HEIGHT: usize, const VECTORS: usize, const HALF: bool>(
        &mut self,
        top: usize,
        left: usize,
    ) {
        let is_half = |at: usize| HALF && at + 1 == VECTORS;
        unsafe {
            let mut sums = [[V::splat(0.0); VECTORS]; HEIGHT];
            let (mut row, end) = (self.rows.as_ptr_range().start, self.rows.as_ptr_range().end);
            while row < end {
                for (down, sums) in sums.iter_mut().enumerate() {
                    let factor = V::splat(*row.add(top + down));
                    for (at, sum) in sums.iter_mut().enumerate() {
                        let from = row.add(left + 16 * at);
                        *sum = if is_half(at) { V::load_half(from) } else { V::load(from) }
                            .mul_add(factor, *sum);
                    }
                }
                row = row.add(self.width);
            }
            for (down, sums) in sums.into_iter().enumerate() {
                for (at, sum) in sums.into_iter().enumerate() {
                    let to = self.triangle.as_mut_ptr().add(row_start(top + down) + left + 16 * at);
                    if is_half(at) { sum.store_half(to) } else { sum.store(to) }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_sums_exactly_where_the_sums_are_whole() {
        let width = 56;
        let rows: Vec<f32> = (0..30 * width).map(|at| (at * at / 5 % 13) as f32 - 6.0).collect();
        for kernel in Kernel::available() {
            let mut triangle = vec![f32::NAN; row_start(width)];
            kernel.sum_outer_products((&rows, width), 0, &mut triangle);
            for (a, b) in (0..width).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let expected: f32 = rows.chunks(width).map(|row| row[a] * row[b]).sum();
                assert_eq!(triangle[row_start(a) + b], expected, "{}", kernel.name());
            }
        }
    }
}
