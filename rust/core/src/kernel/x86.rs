//! AVX2 with FMA, and AVX-512.

use std::arch::x86_64::*;

use super::loops::{Job, Loop, dispatch};
use super::vector::{Pair, Sixteen, vector};
use super::{OutOfRange, Pairs, Word};

vector! { __m256, 8;
    load(from: *const f32) -> Self = _mm256_loadu_ps(from);
    store(self, to: *mut f32) -> () = _mm256_storeu_ps(to, self);
    splat(value: f32) -> Self = _mm256_set1_ps(value);
    add(self, other: Self) -> Self = _mm256_add_ps(self, other);
    mul(self, other: Self) -> Self = _mm256_mul_ps(self, other);
    div(self, other: Self) -> Self = _mm256_div_ps(self, other);
    at_least(self, floor: Self) -> Self = _mm256_max_ps(floor, self);
    at_most(self, ceiling: Self) -> Self = _mm256_min_ps(ceiling, self);
    into_exponent(self) -> Self = _mm256_castsi256_ps(_mm256_slli_epi32::<23>(_mm256_castps_si256(self)));
    mul_add(self, factor: Self, addend: Self) -> Self = _mm256_fmadd_ps(self, factor, addend);
    mul_add_but(self, lane: usize, factor: Self, addend: Self) -> Self = {
        let all = _mm256_fmadd_ps(self, factor, addend);
        if lane == 0 { _mm256_blend_ps::<1>(all, addend) } else { _mm256_blend_ps::<2>(all, addend) }
    };
    total(self) -> Self = {
        let four = _mm256_add_ps(self, _mm256_permute2f128_ps::<1>(self, self));
        let two = _mm256_add_ps(four, _mm256_permute_ps::<0b01_00_11_10>(four));
        _mm256_add_ps(two, _mm256_permute_ps::<0b10_11_00_01>(two))
    };
    totals(four: [Self; 4]) -> Self = {
        let [a, b, c, d] = four;
        let ac = _mm256_add_ps(_mm256_blend_ps::<0xf0>(a, c), _mm256_permute2f128_ps::<0x21>(a, c));
        let bd = _mm256_add_ps(_mm256_blend_ps::<0xf0>(b, d), _mm256_permute2f128_ps::<0x21>(b, d));
        let two = _mm256_add_ps(_mm256_unpacklo_ps(ac, bd), _mm256_unpackhi_ps(ac, bd));
        let one = _mm256_add_ps(two, _mm256_permute_ps::<0b01_00_11_10>(two));
        _mm256_castpd_ps(_mm256_permute4x64_pd::<0b10_00_10_00>(_mm256_castps_pd(one)))
    };
    repeat_four(from: *const f32) -> Self = _mm256_set_m128(_mm_loadu_ps(from), _mm_loadu_ps(from));
    spread(self) -> [Self; 4] = [
        _mm256_permute_ps::<0x00>(self),
        _mm256_permute_ps::<0x55>(self),
        _mm256_permute_ps::<0xaa>(self),
        _mm256_permute_ps::<0xff>(self),
    ];
    first_four(self) -> [f32; 4] = std::mem::transmute::<__m128, [f32; 4]>(_mm256_castps256_ps128(self));
}

vector! { __m512, 16;
    load(from: *const f32) -> Self = _mm512_loadu_ps(from);
    store(self, to: *mut f32) -> () = _mm512_storeu_ps(to, self);
    splat(value: f32) -> Self = _mm512_set1_ps(value);
    add(self, other: Self) -> Self = _mm512_add_ps(self, other);
    mul(self, other: Self) -> Self = _mm512_mul_ps(self, other);
    div(self, other: Self) -> Self = _mm512_div_ps(self, other);
    at_least(self, floor: Self) -> Self = _mm512_max_ps(floor, self);
    at_most(self, ceiling: Self) -> Self = _mm512_min_ps(ceiling, self);
    into_exponent(self) -> Self = _mm512_castsi512_ps(_mm512_slli_epi32::<23>(_mm512_castps_si512(self)));
    mul_add(self, factor: Self, addend: Self) -> Self = _mm512_fmadd_ps(self, factor, addend);
    mul_add_but(self, lane: usize, factor: Self, addend: Self) -> Self =
        _mm512_mask3_fmadd_ps(self, factor, addend, all_lanes_but(lane));
    total(self) -> Self = {
        let eight = _mm512_add_ps(self, _mm512_shuffle_f32x4::<0b01_00_11_10>(self, self));
        let four = _mm512_add_ps(eight, _mm512_shuffle_f32x4::<0b10_11_00_01>(eight, eight));
        let two = _mm512_add_ps(four, _mm512_permute_ps::<0b01_00_11_10>(four));
        _mm512_add_ps(two, _mm512_permute_ps::<0b10_11_00_01>(two))
    };
    totals(four: [Self; 4]) -> Self = {
        let [a, b, c, d] = four;
        let ab = _mm512_add_ps(_mm512_shuffle_f32x4::<0x44>(a, b), _mm512_shuffle_f32x4::<0xee>(a, b));
        let cd = _mm512_add_ps(_mm512_shuffle_f32x4::<0x44>(c, d), _mm512_shuffle_f32x4::<0xee>(c, d));
        let four = _mm512_add_ps(_mm512_shuffle_f32x4::<0x88>(ab, cd), _mm512_shuffle_f32x4::<0xdd>(ab, cd));
        let two = _mm512_add_ps(four, _mm512_permute_ps::<0b01_00_11_10>(four));
        let one = _mm512_add_ps(two, _mm512_permute_ps::<0b10_11_00_01>(two));
        _mm512_permutexvar_ps(_mm512_setr4_epi32(0, 4, 8, 12), one)
    };
    repeat_four(from: *const f32) -> Self = _mm512_broadcast_f32x4(_mm_loadu_ps(from));
    spread(self) -> [Self; 4] = [
        _mm512_permute_ps::<0x00>(self),
        _mm512_permute_ps::<0x55>(self),
        _mm512_permute_ps::<0xaa>(self),
        _mm512_permute_ps::<0xff>(self),
    ];
    first_four(self) -> [f32; 4] = std::mem::transmute::<__m128, [f32; 4]>(_mm512_castps512_ps128(self));
}

/// Hidden from the compiler, which makes an instruction of its own out of a mask that it knows.
#[inline(always)]
fn all_lanes_but(lane: usize) -> __mmask16 {
    let mut mask = !(1_u32 << lane);
    // SAFETY: there is no instruction.
    unsafe { std::arch::asm!("/* {:e} */", inout(reg) mask, options(pure, nomem, nostack, preserves_flags)) };
    mask as __mmask16
}

// SAFETY (all methods): the trait's callers promise the instruction set and the pointers.
impl Sixteen for __m512 {
    const ROOMY: bool = true;

    #[inline(always)]
    unsafe fn load_half(from: *const f32) -> Self {
        unsafe { _mm512_zextps256_ps512(_mm256_loadu_ps(from)) }
    }

    #[inline(always)]
    unsafe fn store_half(self, to: *mut f32) {
        unsafe { _mm256_storeu_ps(to, _mm512_castps512_ps256(self)) }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    unsafe fn pinned(mut self) -> Self {
        unsafe { std::arch::asm!("/* {} */", inout(zmm_reg) self, options(nostack, preserves_flags)) };
        self
    }
}

#[target_feature(enable = "avx2,fma")]
pub fn run_avx2<J: Job>(job: J, width: usize, pairs: Pairs) -> Result<J::Output, OutOfRange> {
    // SAFETY: this function's features are those that the vectors need.
    unsafe { dispatch::<J, Pair<__m256>>(job, width, pairs) }
}

#[target_feature(enable = "avx2,fma,avx512f,avx512vl,avx512bw,avx512dq")]
pub fn run_avx512<J: Job>(job: J, width: usize, pairs: Pairs) -> Result<J::Output, OutOfRange> {
    // SAFETY: this function's features are those that the vectors need.
    unsafe { dispatch::<J, __m512>(job, width, pairs) }
}

#[target_feature(enable = "avx2,fma")]
pub fn loop_avx2<L: Loop>(work: L) -> L::Output {
    // SAFETY: this function's features are those that the vectors need.
    unsafe { work.run::<Pair<__m256>>() }
}

#[target_feature(enable = "avx2,fma,avx512f,avx512vl,avx512bw,avx512dq")]
pub fn loop_avx512<L: Loop>(work: L) -> L::Output {
    // SAFETY: this function's features are those that the vectors need.
    unsafe { work.run::<__m512>() }
}

#[target_feature(enable = "avx2")]
pub fn with_avx2<T>(loops: impl FnOnce() -> T) -> T {
    loops()
}

#[target_feature(enable = "avx2,avx512f,avx512vl,avx512bw,avx512dq")]
pub fn with_avx512<T>(loops: impl FnOnce() -> T) -> T {
    loops()
}

#[inline(always)]
fn widened<W: Word, const N: usize>(words: &[W; N]) -> [u32; N] {
    let mut wide = [0; N];
    for (wide, &word) in wide.iter_mut().zip(words) {
        *wide = word.into();
    }
    wide
}

#[target_feature(enable = "avx512f,popcnt")]
pub fn select_avx512<W: Word>(groups: &[[W; 64]], mask: &[u64], out: &mut [u32]) -> usize {
    assert!(out.len() >= groups.len() * 64);
    let mut kept = 0;
    for (group, bits) in groups.iter().zip(mask) {
        for (quarter, words) in group.as_chunks::<16>().0.iter().enumerate() {
            let (words, bits) = (widened(words), (bits >> (16 * quarter)) as u16);
            // SAFETY: no more words were kept than came before these, so `out` has room for sixteen.
            unsafe {
                let selected = _mm512_maskz_compress_epi32(bits, _mm512_loadu_si512(words.as_ptr().cast()));
                _mm512_storeu_si512(out.as_mut_ptr().add(kept).cast(), selected);
            }
            kept += bits.count_ones() as usize;
        }
    }
    kept
}

/// For each 8-bit mask, the places of its set bits.
static PLACES: [[u8; 8]; 256] = {
    let mut places = [[0; 8]; 256];
    let mut mask = 0;
    while mask < 256 {
        let (mut bits, mut kept) = (mask as u8, 0);
        while bits != 0 {
            places[mask][kept] = bits.trailing_zeros() as u8;
            kept += 1;
            bits &= bits - 1;
        }
        mask += 1;
    }
    places
};

#[target_feature(enable = "avx2,popcnt")]
pub fn select_avx2<W: Word>(groups: &[[W; 64]], mask: &[u64], out: &mut [u32]) -> usize {
    assert!(out.len() >= groups.len() * 64);
    let mut kept = 0;
    for (group, bits) in groups.iter().zip(mask) {
        for (words, bits) in group.as_chunks::<8>().0.iter().zip(bits.to_le_bytes()) {
            let words = widened(words);
            // SAFETY: no more words were kept than came before these, so `out` has room for eight.
            unsafe {
                let places = _mm256_cvtepu8_epi32(_mm_loadl_epi64(PLACES[bits as usize].as_ptr().cast()));
                let selected = _mm256_permutevar8x32_epi32(_mm256_loadu_si256(words.as_ptr().cast()), places);
                _mm256_storeu_si256(out.as_mut_ptr().add(kept).cast(), selected);
            }
            kept += bits.count_ones() as usize;
        }
    }
    kept
}
