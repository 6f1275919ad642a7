//! Moving rows of floats into the lanes, and back.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

#[cfg(target_arch = "x86_64")]
use super::super::Isa;
use super::super::Kernel;
use super::{LANES, Lanes};

impl Kernel {
    /// Fills each lane with the floats from its start on. A lane without a start gets any row.
    pub(crate) fn rows_to_lanes(self, floats: &[f32], starts: &[usize], lanes: &mut [Lanes]) {
        check(floats, starts, lanes);
        match self.0 {
            // SAFETY: a `Kernel` is made only for an instruction set that was detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 | Isa::Avx2 => unsafe { rows_to_lanes_avx2(floats, starts, lanes) },
            _ => {
                for (lane, &start) in starts.iter().enumerate() {
                    lanes.iter_mut().zip(&floats[start..]).for_each(|(lanes, &float)| lanes.0[lane] = float);
                }
            }
        }
    }

    /// The reverse of [`Self::rows_to_lanes`].
    pub(crate) fn lanes_to_rows(self, lanes: &[Lanes], starts: &[usize], floats: &mut [f32]) {
        check(floats, starts, lanes);
        match self.0 {
            // SAFETY: a `Kernel` is made only for an instruction set that was detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 | Isa::Avx2 => unsafe { lanes_to_rows_avx2(lanes, starts, floats) },
            _ => {
                for (lane, &start) in starts.iter().enumerate() {
                    floats[start..].iter_mut().zip(lanes).for_each(|(float, lanes)| *float = lanes.0[lane]);
                }
            }
        }
    }
}

#[inline]
fn check(floats: &[f32], starts: &[usize], lanes: &[Lanes]) {
    assert!(lanes.len().is_multiple_of(8) && starts.len() <= LANES && lanes.len() <= floats.len());
    assert!(starts.iter().all(|&start| start <= floats.len() - lanes.len()));
}

/// # Safety
/// Needs AVX2, and arguments that pass [`check`].
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn rows_to_lanes_avx2(floats: &[f32], starts: &[usize], lanes: &mut [Lanes]) {
    for (half, starts) in starts.chunks(8).enumerate() {
        let starts: [usize; 8] = std::array::from_fn(|lane| starts[lane.min(starts.len() - 1)]);
        for (block, eight) in lanes.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let mut rows = [_mm256_setzero_ps(); 8];
            for (row, start) in rows.iter_mut().zip(starts) {
                // SAFETY: each row has as many floats as there are `lanes`.
                *row = unsafe { _mm256_loadu_ps(floats.as_ptr().add(start + 8 * block)) };
            }
            for (lanes, column) in eight.iter_mut().zip(transposed(rows)) {
                // SAFETY: there are at most two halves.
                unsafe { _mm256_storeu_ps(lanes.0.as_mut_ptr().add(8 * half), column) };
            }
        }
    }
}

/// # Safety
/// Needs AVX2, and arguments that pass [`check`].
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn lanes_to_rows_avx2(lanes: &[Lanes], starts: &[usize], floats: &mut [f32]) {
    for (half, starts) in starts.chunks(8).enumerate() {
        for (block, eight) in lanes.as_chunks::<8>().0.iter().enumerate() {
            let mut columns = [_mm256_setzero_ps(); 8];
            for (column, lanes) in columns.iter_mut().zip(eight) {
                // SAFETY: there are at most two halves.
                *column = unsafe { _mm256_loadu_ps(lanes.0.as_ptr().add(8 * half)) };
            }
            for (row, start) in transposed(columns).into_iter().zip(starts) {
                // SAFETY: each row has as many floats as there are `lanes`.
                unsafe { _mm256_storeu_ps(floats.as_mut_ptr().add(start + 8 * block), row) };
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn transposed([a, b, c, d, e, f, g, h]: [__m256; 8]) -> [__m256; 8] {
    let (upper, lower) = (transposed_halves([a, b, c, d]), transposed_halves([e, f, g, h]));
    let mut columns = [a; 8];
    for at in 0..4 {
        columns[at] = _mm256_permute2f128_ps::<0x20>(upper[at], lower[at]);
        columns[at + 4] = _mm256_permute2f128_ps::<0x31>(upper[at], lower[at]);
    }
    columns
}

/// Transposes the square of the four first halves, and that of the second.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn transposed_halves([a, b, c, d]: [__m256; 4]) -> [__m256; 4] {
    let (low_ab, high_ab) = (_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
    let (low_cd, high_cd) = (_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
    [
        _mm256_shuffle_ps::<0x44>(low_ab, low_cd),
        _mm256_shuffle_ps::<0xee>(low_ab, low_cd),
        _mm256_shuffle_ps::<0x44>(high_ab, high_cd),
        _mm256_shuffle_ps::<0xee>(high_ab, high_cd),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_moves_rows_into_lanes_and_back() {
        let floats: Vec<f32> = (1..=40 * 24).map(|at| at as f32).collect();
        for (kernel, rows) in
            Kernel::available().into_iter().flat_map(|it| [1, 11, 16].map(|rows| (it, rows)))
        {
            let starts: Vec<usize> = (0..rows).map(|row| row * 7 % 40 * 24).collect();
            let (mut lanes, mut back) = ([Lanes::default(); 24], vec![0.0; floats.len()]);
            kernel.rows_to_lanes(&floats, &starts, &mut lanes);
            assert_eq!(lanes[21].0[rows - 1], floats[starts[rows - 1] + 21]);
            kernel.lanes_to_rows(&lanes, &starts, &mut back);
            for (at, &float) in back.iter().enumerate() {
                assert_eq!(float, if starts.contains(&(at - at % 24)) { floats[at] } else { 0.0 });
            }
        }
    }
}
