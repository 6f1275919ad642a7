//! Loops over dense rows: sifting the scores of a panel of queries, products with rows of bytes, and
//! summing outer products.

#[cfg(target_arch = "aarch64")]
use std::arch::aarch64::*;
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use super::denormals::FlushToZero;
use super::vector::Vector;
use super::{Isa, Kernel};

/// The queries that are scored together, one in each lane of a few vectors.
pub const PANEL: usize = 32;

/// A row, and a bit for each query of a panel whose floor it reaches.
pub type Hit = (u32, u32);

impl Kernel {
    /// Appends, in order, each row whose dot product with some query is not below that query's floor.
    ///
    /// `panel` holds the queries' first floats, then their second, and so on. The products are
    /// added in another order than in [`Self::predict`], so a floor must allow for rounding.
    pub fn sift(
        self,
        panel: &[[f32; PANEL]],
        floors: &[f32; PANEL],
        (rows, width): (&[f32], usize),
        hits: &mut Vec<Hit>,
    ) {
        assert!(panel.len() <= width && width > 0);
        let (job, _flushing) = (Sift { panel, floors, rows, width }, FlushToZero::new());
        // SAFETY: a `Kernel` is made only for an instruction set that was detected.
        unsafe {
            match self.0 {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => job.avx512(hits),
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => job.avx2(hits),
                #[cfg(target_arch = "aarch64")]
                Isa::Neon => job.baseline::<float32x4_t>(hits),
                Isa::Portable => job.baseline::<[f32; 4]>(hits),
            }
        }
    }

    /// The dot products of `factors` with 64 rows. `bytes` holds the rows' first numbers, then their
    /// second, and so on. The last digits differ between instruction sets.
    #[inline]
    pub(crate) fn byte_products(self, factors: &[f32], bytes: &[[i8; 64]]) -> [f32; 64] {
        match self.0 {
            // SAFETY: a `Kernel` is made only for an instruction set that was detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { byte_products_avx512(factors, bytes) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { byte_products_avx2(factors, bytes) },
            // SAFETY: as above, and the closure is given four bytes.
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => unsafe {
                byte_products::<float32x4_t, 16>(factors, bytes, |four| {
                    let bytes = vreinterpret_s8_s32(vdup_n_s32(four.as_ptr().cast::<i32>().read_unaligned()));
                    vcvtq_f32_s32(vmovl_s16(vget_low_s16(vmovl_s8(bytes))))
                })
            },
            // SAFETY: these vectors need no special instruction.
            Isa::Portable => unsafe {
                byte_products::<[f32; 4], 16>(factors, bytes, |four| {
                    std::array::from_fn(|at| four[at].into())
                })
            },
        }
    }

    /// Adds each row's outer product with itself to the lower triangle of `sums`, which is `width`
    /// square. Every instruction set gives the same bits.
    pub fn add_outer_products(self, (rows, width): (&[f32], usize), sums: &mut [f64]) {
        assert!(width.is_multiple_of(8) && sums.len() == width * width);
        match self.0 {
            // SAFETY: a `Kernel` is made only for an instruction set that was detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 | Isa::Avx2 => unsafe { outer_products_avx2(rows, width, sums) },
            // SAFETY: these vectors need no special instruction.
            _ => unsafe { outer_products::<[f32; 4]>(rows, width, sums) },
        }
    }
}

trait Compare: Vector {
    /// A bit for each lane that is not below `floor`'s. A NaN is not below anything.
    ///
    /// # Safety
    /// Needs the vector's instruction set.
    unsafe fn reaches(self, floor: Self) -> u32;
}

// SAFETY (all four): the trait's callers promise the instruction set.
#[cfg(target_arch = "x86_64")]
impl Compare for __m512 {
    #[inline(always)]
    unsafe fn reaches(self, floor: Self) -> u32 {
        unsafe { _mm512_cmp_ps_mask::<_CMP_NLT_UQ>(self, floor).into() }
    }
}

#[cfg(target_arch = "x86_64")]
impl Compare for __m256 {
    #[inline(always)]
    unsafe fn reaches(self, floor: Self) -> u32 {
        unsafe { _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_NLT_UQ>(self, floor)) as u32 }
    }
}

#[cfg(target_arch = "aarch64")]
impl Compare for float32x4_t {
    #[inline(always)]
    unsafe fn reaches(self, floor: Self) -> u32 {
        unsafe { vaddvq_u32(vbicq_u32(vld1q_u32([1, 2, 4, 8].as_ptr()), vcltq_f32(self, floor))) }
    }
}

impl Compare for [f32; 4] {
    #[inline(always)]
    unsafe fn reaches(self, floor: Self) -> u32 {
        !(0..4).fold(0, |below, lane| below | u32::from(self[lane] < floor[lane]) << lane) & 0xf
    }
}

/// The panel has no more floats to a query than `width`.
struct Sift<'a> {
    panel: &'a [[f32; PANEL]],
    floors: &'a [f32; PANEL],
    rows: &'a [f32],
    width: usize,
}

// Each instruction set takes as many rows at once as keep their sums in its registers.
impl Sift<'_> {
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma,avx512f,avx512vl")]
    fn avx512(&self, hits: &mut Vec<Hit>) {
        // SAFETY: this function's features are those that the vectors need.
        unsafe { self.all::<__m512, 2, 8>(hits) }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    fn avx2(&self, hits: &mut Vec<Hit>) {
        // SAFETY: this function's features are those that the vectors need.
        unsafe { self.all::<__m256, 4, 3>(hits) }
    }

    /// # Safety
    /// Needs `V`'s instruction set.
    #[inline(never)]
    unsafe fn baseline<V: Compare>(&self, hits: &mut Vec<Hit>) {
        // SAFETY: the caller's promise.
        unsafe { self.all::<V, 8, { if cfg!(target_arch = "aarch64") { 2 } else { 1 } }>(hits) }
    }

    /// # Safety
    /// Needs `V`'s instruction set.
    #[inline(always)]
    unsafe fn all<V: Compare, const VECTORS: usize, const ROWS: usize>(&self, hits: &mut Vec<Hit>) {
        assert_eq!(VECTORS * V::LANES, PANEL);
        let count = self.rows.len() / self.width;
        // SAFETY: each group ends at or before `count`.
        unsafe {
            for group in 0..count / ROWS {
                self.group::<V, VECTORS, ROWS>(group * ROWS, hits);
            }
            for row in count - count % ROWS..count {
                self.group::<V, VECTORS, 1>(row, hits);
            }
        }
    }

    /// # Safety
    /// Needs `V`'s instruction set, `ROWS` rows from `first` on, and `VECTORS` to fill a panel.
    #[inline(always)]
    unsafe fn group<V: Compare, const VECTORS: usize, const ROWS: usize>(
        &self,
        first: usize,
        hits: &mut Vec<Hit>,
    ) {
        let mut masks = [0; ROWS];
        // SAFETY: the caller's promise, and a lane of the panel is below `width`.
        unsafe {
            let (rows, mut sums) =
                (self.rows.as_ptr().add(first * self.width), [[V::splat(0.0); VECTORS]; ROWS]);
            for (lane, queries) in self.panel.iter().enumerate() {
                // In this order, the sums, the rows' factors and one more vector fit AVX2's 16 registers.
                let mut factors = [V::splat(0.0); ROWS];
                for (row, factor) in factors.iter_mut().enumerate() {
                    *factor = V::splat(*rows.add(row * self.width + lane));
                }
                for at in 0..VECTORS {
                    let queries = V::load(queries.as_ptr().add(at * V::LANES));
                    for (sums, &factor) in sums.iter_mut().zip(&factors) {
                        sums[at] = queries.mul_add(factor, sums[at]);
                    }
                }
            }
            for row in 0..ROWS {
                for (at, sum) in sums[row].iter().enumerate() {
                    masks[row] |=
                        sum.reaches(V::load(self.floors.as_ptr().add(at * V::LANES))) << (at * V::LANES);
                }
            }
        }
        if masks.iter().fold(0, |any, mask| any | mask) != 0 {
            hits.extend((first as u32..).zip(masks).filter(|&(_, mask)| mask != 0));
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,avx512f")]
fn byte_products_avx512(factors: &[f32], bytes: &[[i8; 64]]) -> [f32; 64] {
    // SAFETY: this function's features are those that the vectors need, and the closure is given 16 bytes.
    unsafe {
        byte_products::<__m512, 4>(factors, bytes, |sixteen| {
            _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(_mm_loadu_si128(sixteen.as_ptr().cast())))
        })
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn byte_products_avx2(factors: &[f32], bytes: &[[i8; 64]]) -> [f32; 64] {
    // SAFETY: this function's features are those that the vectors need, and the closure is given 8 bytes.
    unsafe {
        byte_products::<__m256, 8>(factors, bytes, |eight| {
            _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64(eight.as_ptr().cast())))
        })
    }
}

/// `widen` makes a vector of as many bytes as it has lanes.
///
/// # Safety
/// Needs `V`'s instruction set.
#[inline(always)]
unsafe fn byte_products<V: Vector, const VECTORS: usize>(
    factors: &[f32],
    bytes: &[[i8; 64]],
    widen: impl Fn(&[i8]) -> V,
) -> [f32; 64] {
    assert_eq!(VECTORS * V::LANES, 64);
    // SAFETY: the caller's promise, and the vectors fill `products` exactly.
    unsafe {
        let (mut sums, mut products) = ([V::splat(0.0); VECTORS], [0.0; 64]);
        for (&factor, bytes) in factors.iter().zip(bytes) {
            let factor = V::splat(factor);
            for (at, sum) in sums.iter_mut().enumerate() {
                *sum = widen(&bytes[at * V::LANES..][..V::LANES]).mul_add(factor, *sum);
            }
        }
        for (at, sum) in sums.iter().enumerate() {
            sum.store(products.as_mut_ptr().add(at * V::LANES));
        }
        products
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn outer_products_avx2(rows: &[f32], width: usize, sums: &mut [f64]) {
    // SAFETY: this function's features are those that the vectors need.
    unsafe { outer_products::<__m256>(rows, width, sums) }
}

/// # Safety
/// Needs `V`'s instruction set, at most 8 lanes, and a width that is a multiple of 8.
#[inline(always)]
unsafe fn outer_products<V: Vector>(rows: &[f32], width: usize, sums: &mut [f64]) {
    // Few enough rows to stay in the cache, and for single precision to sum them well.
    for rows in rows.chunks(128 * width) {
        for top in (0..width).step_by(8) {
            for left in (0..top + 8).step_by(V::LANES) {
                // SAFETY: `top + 8` and `left + LANES` are at most `width`, and `lanes` holds a vector.
                unsafe {
                    let (mut block, mut lanes) = ([V::splat(0.0); 8], [0.0; 8]);
                    for row in rows.chunks_exact(width) {
                        let across = V::load(row.as_ptr().add(left));
                        for (down, sum) in block.iter_mut().enumerate() {
                            *sum = sum.add(across.mul(V::splat(*row.get_unchecked(top + down))));
                        }
                    }
                    for (down, sum) in block.into_iter().enumerate() {
                        sum.store(lanes.as_mut_ptr());
                        let sums = &mut sums[(top + down) * width + left..][..V::LANES];
                        sums.iter_mut().zip(lanes).for_each(|(sum, lane)| *sum += f64::from(lane));
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small whole numbers, whose sums are exact in any order.
    fn number(seed: usize) -> f32 {
        (seed * 7919 % 13) as f32 - 6.0
    }

    #[test]
    fn every_kernel_sifts_exactly_the_rows_that_reach_a_floor() {
        let (lanes, width) = (11, 16);
        let panel: Vec<[f32; PANEL]> =
            (0..lanes).map(|lane| std::array::from_fn(|query| number(lane * query + query / 3))).collect();
        let floors = std::array::from_fn(|query| 60.0 + 9.0 * number(query));
        let rows: Vec<f32> = (0..29 * width).map(|at| number(at * at / 5)).collect();
        let mask = |row: &[f32]| {
            let dot = |query: usize| panel.iter().zip(row).map(|(lane, y)| lane[query] * y).sum::<f32>();
            (0..PANEL).filter(|&query| dot(query) >= floors[query]).map(|query| 1 << query).sum::<u32>()
        };
        let expected: Vec<Hit> = (0..).zip(rows.chunks(width).map(mask)).filter(|hit| hit.1 != 0).collect();
        assert!(!expected.is_empty());
        for kernel in Kernel::available() {
            let mut hits = Vec::new();
            kernel.sift(&panel, &floors, (&rows, width), &mut hits);
            assert_eq!(hits, expected, "{}", kernel.name());
        }
    }

    #[test]
    fn every_kernel_multiplies_by_bytes() {
        let factors: Vec<f32> = (0..11).map(number).collect();
        let bytes: Vec<[i8; 64]> =
            (0..12).map(|at| std::array::from_fn(|row| (at * 37 + row * row) as i8)).collect();
        let dot = |row: usize| factors.iter().zip(&bytes).map(|(x, y)| x * f32::from(y[row])).sum::<f32>();
        for kernel in Kernel::available() {
            assert_eq!(kernel.byte_products(&factors, &bytes), std::array::from_fn(dot), "{}", kernel.name());
        }
    }

    #[test]
    fn every_kernel_sums_the_lower_triangle() {
        let width = 24;
        let rows: Vec<f32> = (0..300 * width).map(|at| number(at * at / 5)).collect();
        for kernel in Kernel::available() {
            let mut sums = vec![0.0; width * width];
            kernel.add_outer_products((&rows, width), &mut sums);
            for (a, b) in (0..width).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let expected: f32 = rows.chunks(width).map(|row| row[a] * row[b]).sum();
                assert_eq!(sums[a * width + b], f64::from(expected), "{}", kernel.name());
            }
        }
    }
}
