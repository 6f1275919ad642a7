//! Products, Cholesky's method and substitution, with a matrix or a vector in each lane.

use super::super::vector::Sixteen;
use super::Lanes;
use super::register::{Register, Simd};

/// This share of a diagonal is added to it, and is the least pivot. It covers the rounding of
/// single precision, which could leave a nearly singular matrix without a factor.
const JITTER: f32 = 2e-6;

/// Where a row starts in a lower triangle whose rows are padded to a multiple of 8.
#[inline(always)]
pub const fn row_start(row: usize) -> usize {
    let (block, within) = (row / 8, row % 8);
    (32 * block + 8 * within) * (block + 1)
}

/// The part of a matrix that may be other than zero.
#[derive(Clone, Copy)]
pub enum Part {
    All,
    Lower,
    Upper,
}

/// Sums for some rows and columns of a matrix, which stay in registers.
type Tile<V, const ROWS: usize, const COLUMNS: usize> = [[Register<V>; COLUMNS]; ROWS];

impl<V: Sixteen> Simd<V> {
    #[inline(always)]
    pub fn dot(self, a: &[Lanes], b: &[Lanes]) -> Register<V> {
        let mut sum = self.splat(0.0);
        for (a, b) in a.iter().zip(b) {
            sum = sum.plus_product(self.load(a), self.load(b));
        }
        sum
    }

    /// `sum += factor × row`.
    #[inline(always)]
    pub fn add_scaled(self, sum: &mut [Lanes], factor: Register<V>, row: &[Lanes]) {
        for (sum, cell) in sum.iter_mut().zip(row) {
            self.load(sum).plus_product(factor, self.load(cell)).store(sum);
        }
    }

    /// `sum += factors × matrix`. All lanes share the matrix, whose rows are as long as `sum`: a
    /// multiple of 8.
    #[inline(always)]
    pub fn add_product(self, sum: &mut [Lanes], factors: &[Lanes], (matrix, part): (&[f32], Part)) {
        let width = sum.len();
        for (block, sum) in sum.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let left = 8 * block;
            let terms = match part {
                Part::All => 0..factors.len(),
                Part::Lower => left.min(factors.len())..factors.len(),
                Part::Upper => 0..factors.len().min(left + 8),
            };
            let (matrix, factors) = (&matrix[terms.start * width..], &factors[terms]);
            if V::ROOMY {
                self.add_strip(sum, factors, matrix, [left, width]);
            } else {
                for (half, sum) in sum.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                    self.add_strip(sum, factors, matrix, [left + 4 * half, width]);
                }
            }
        }
    }

    /// For the `N` columns from `left` on.
    #[inline(always)]
    fn add_strip<const N: usize>(
        self,
        sum: &mut [Lanes; N],
        factors: &[Lanes],
        matrix: &[f32],
        [left, width]: [usize; 2],
    ) {
        let mut strip = [self.splat(0.0); N];
        for at in 0..N {
            strip[at] = self.load(&sum[at]);
        }
        let mut first = left;
        for factor in factors {
            let (factor, row) = (self.load(factor), &matrix[first..first + N]);
            for at in 0..N {
                strip[at] = strip[at].plus_product(factor, self.splat(row[at]));
            }
            first += width;
        }
        for at in 0..N {
            strip[at].store(&mut sum[at]);
        }
    }

    /// The dot products of the first `length` numbers of the rows at these starts.
    #[inline(always)]
    fn dots<const ROWS: usize, const COLUMNS: usize>(
        self,
        cells: &[Lanes],
        (down, across): ([usize; ROWS], [usize; COLUMNS]),
        length: usize,
    ) -> Tile<V, ROWS, COLUMNS> {
        let (mut rows, mut columns) = ([&cells[..length]; ROWS], [&cells[..length]; COLUMNS]);
        for at in 0..ROWS {
            rows[at] = &cells[down[at]..][..length];
        }
        for at in 0..COLUMNS {
            columns[at] = &cells[across[at]..][..length];
        }
        let mut tile = [[self.splat(0.0); COLUMNS]; ROWS];
        for term in 0..length {
            for (sums, row) in tile.iter_mut().zip(rows) {
                for (sum, column) in sums.iter_mut().zip(columns) {
                    *sum = sum.plus_product(self.load(&row[term]), self.load(&column[term]));
                }
            }
        }
        tile
    }

    /// Fills a triangle with the dot products of `count` rows of a `size`, which lie `width` apart.
    #[inline(always)]
    pub fn gramian(self, rows: &[Lanes], shape: [usize; 3], triangle: &mut [Lanes]) {
        if V::ROOMY {
            self.gramian_in::<4>(rows, shape, triangle)
        } else {
            self.gramian_in::<2>(rows, shape, triangle)
        }
    }

    #[inline(always)]
    fn gramian_in<const N: usize>(self, rows: &[Lanes], [count, size, width]: [usize; 3], out: &mut [Lanes]) {
        let whole = count - count % N;
        for left in (0..whole).step_by(N) {
            for top in (left..whole).step_by(N) {
                self.gramian_tile::<N, N>(rows, [top, left], [size, width], out);
            }
            for top in whole..count {
                self.gramian_tile::<1, N>(rows, [top, left], [size, width], out);
            }
        }
        for top in whole..count {
            for left in whole..top + 1 {
                self.gramian_tile::<1, 1>(rows, [top, left], [size, width], out);
            }
        }
    }

    #[inline(always)]
    fn gramian_tile<const ROWS: usize, const COLUMNS: usize>(
        self,
        rows: &[Lanes],
        [top, left]: [usize; 2],
        [size, width]: [usize; 2],
        triangle: &mut [Lanes],
    ) {
        let starts =
            (std::array::from_fn(|at| (top + at) * width), std::array::from_fn(|at| (left + at) * width));
        let tile = self.dots::<ROWS, COLUMNS>(rows, starts, size);
        for (row, sums) in tile.into_iter().enumerate() {
            for (cell, sum) in triangle[row_start(top + row) + left..][..COLUMNS].iter_mut().zip(sums) {
                sum.store(cell);
            }
        }
    }

    /// Makes a triangle of `size` rows its Cholesky factor, but with the reciprocal of the diagonal.
    #[inline(always)]
    pub fn factorise(self, triangle: &mut [Lanes], size: usize) {
        if V::ROOMY { self.factorise_in::<4>(triangle, size) } else { self.factorise_in::<2>(triangle, size) }
    }

    #[inline(always)]
    fn factorise_in<const N: usize>(self, triangle: &mut [Lanes], size: usize) {
        let whole = size - size % N;
        for top in (0..whole).step_by(N) {
            for left in (0..top).step_by(N) {
                self.factorise_beside::<N, N>(triangle, top, left);
            }
            self.factorise_diagonal::<N>(triangle, top);
        }
        for top in whole..size {
            for left in (0..whole).step_by(N) {
                self.factorise_beside::<1, N>(triangle, top, left);
            }
            for left in whole..top {
                self.factorise_beside::<1, 1>(triangle, top, left);
            }
            self.factorise_diagonal::<1>(triangle, top);
        }
    }

    /// A tile that lies left of the diagonal.
    #[inline(always)]
    fn factorise_beside<const ROWS: usize, const COLUMNS: usize>(
        self,
        triangle: &mut [Lanes],
        top: usize,
        left: usize,
    ) {
        let (down, across) = (row_starts::<ROWS>(top), row_starts::<COLUMNS>(left));
        let mut tile = self.dots(triangle, (down, across), left);
        for column in 0..COLUMNS {
            for row in 0..ROWS {
                let (earlier, mut sum) = (&triangle[across[column] + left..][..COLUMNS], tile[row][column]);
                for term in 0..column {
                    sum = sum.plus_product(tile[row][term], self.load(&earlier[term]));
                }
                let cell = down[row] + left + column;
                tile[row][column] = (self.load(&triangle[cell]) - sum) * self.load(&earlier[column]);
                tile[row][column].store(&mut triangle[cell]);
            }
        }
    }

    #[inline(always)]
    fn factorise_diagonal<const N: usize>(self, triangle: &mut [Lanes], top: usize) {
        let starts = row_starts::<N>(top);
        let mut tile = self.dots(triangle, (starts, starts), top);
        for column in 0..N {
            for row in 0..N {
                if row < column {
                    continue;
                }
                let mut sum = tile[row][column];
                for (&own, &earlier) in tile[row].iter().zip(&tile[column]).take(column) {
                    sum = sum.plus_product(own, earlier);
                }
                let cell = &mut triangle[starts[row] + top + column];
                let (given, rest) = (self.load(cell), self.load(cell) - sum);
                tile[row][column] = if row == column {
                    let jitter = self.splat(JITTER) * given;
                    (rest + jitter).at_least(jitter).sqrt().recip()
                } else {
                    rest * tile[column][column]
                };
                tile[row][column].store(cell);
            }
        }
    }

    /// Solves `L·x = target` in place, for a `factor` from [`Self::factorise`].
    #[inline(always)]
    pub fn substitute_forward(self, factor: &[Lanes], target: &mut [Lanes]) {
        for at in 0..target.len() {
            let row = &factor[row_start(at)..][..at + 1];
            ((self.load(&target[at]) - self.dot(&row[..at], target)) * self.load(&row[at]))
                .store(&mut target[at]);
        }
    }

    /// Solves `Lᵀ·x = target` likewise, for two targets.
    #[inline(always)]
    pub fn substitute_backward(self, factor: &[Lanes], [first, second]: [&mut [Lanes]; 2]) {
        for at in (0..first.len()).rev() {
            let row = &factor[row_start(at)..][..at + 1];
            let solved =
                [self.load(&first[at]) * self.load(&row[at]), self.load(&second[at]) * self.load(&row[at])];
            solved[0].store(&mut first[at]);
            solved[1].store(&mut second[at]);
            for ((cell, first), second) in row[..at].iter().zip(&mut *first).zip(&mut *second) {
                self.load(first).less_product(self.load(cell), solved[0]).store(first);
                self.load(second).less_product(self.load(cell), solved[1]).store(second);
            }
        }
    }
}

#[inline(always)]
fn row_starts<const N: usize>(top: usize) -> [usize; N] {
    std::array::from_fn(|at| row_start(top + at))
}
