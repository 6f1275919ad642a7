//! Standard normal numbers in bulk, by Box and Muller's method on a SplitMix64 stream.
//!
//! The loops have no branch, table or call to a maths library. So they are vectorised, and give the
//! same bits everywhere.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};

use crate::base::random::mix;
use crate::kernel::Kernel;

/// SplitMix64's increment.
const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct Normals {
    state: u64,
}

impl Normals {
    pub fn new(seed: u64) -> Self {
        Self { state: seed }
    }

    /// Of an even number of floats.
    pub fn fill(&mut self, floats: &mut [f32]) {
        let (first, second) = floats.split_at_mut(floats.len() / 2);
        assert_eq!(first.len(), second.len());
        let mut state = self.state;
        self.state = state.wrapping_add(GOLDEN_GAMMA.wrapping_mul(first.len() as u64));
        Kernel::chosen().vectorised(
            #[inline(always)]
            move || {
                for (first, second) in first.iter_mut().zip(&mut *second) {
                    let bits = mix(state);
                    state = state.wrapping_add(GOLDEN_GAMMA);
                    (*first, *second) = (uniform((bits >> 32) as u32), uniform(bits as u32));
                }
                for (first, second) in first.iter_mut().zip(second) {
                    let radius = (-2.0 * ln(*first)).sqrt();
                    // Those of half the angle, where short series will do.
                    let (sine, cosine) = sine_and_cosine(PI * (*second - 0.5));
                    (*first, *second) =
                        (radius * (cosine * cosine - sine * sine), radius * 2.0 * sine * cosine);
                }
            },
        );
    }
}

/// Above 0, and at most 1.
#[inline(always)]
fn uniform(bits: u32) -> f32 {
    ((bits >> 1) as i32 as f32 + 0.5) / (1_u32 << 31) as f32
}

/// Of a positive number, by the series of `2·artanh`.
#[inline(always)]
fn ln(number: f32) -> f32 {
    // The number is a power of two, times a mantissa between √½ and √2.
    let exponent = (number.to_bits() as i32 - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((number.to_bits() as i32 - (exponent << 23)) as u32);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    exponent as f32 * LN_2 + ratio * polynomial(ratio * ratio, [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0])
}

/// By Taylor's series, which is right to five places within a right angle of zero.
#[inline(always)]
fn sine_and_cosine(angle: f32) -> (f32, f32) {
    let square = angle * angle;
    (
        angle * polynomial(square, [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0]),
        polynomial(square, [1.0, -0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0, -1.0 / 3_628_800.0]),
    )
}

/// The constant comes first.
#[inline(always)]
fn polynomial<const N: usize>(x: f32, coefficients: [f32; N]) -> f32 {
    coefficients[..N - 1].iter().rev().fold(coefficients[N - 1], |sum, coefficient| sum * x + coefficient)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_numbers_are_normal_and_uncorrelated() {
        let (mut normals, mut floats) = (Normals::new(7), vec![0.0; 200_000]);
        floats.chunks_mut(100).for_each(|floats| normals.fill(floats));
        let count = floats.len() as f64;
        for bound in [-3.5, -2.0, -1.0, -0.3, 0.0, 0.5, 1.5, 2.5, 3.5] {
            let expected = 0.5 * libm::erfc(-bound / 2_f64.sqrt());
            let below = floats.iter().filter(|&&float| f64::from(float) < bound).count() as f64 / count;
            assert!((below - expected).abs() < 4.0 * (expected * (1.0 - expected) / count).sqrt(), "{bound}");
        }
        // The next number, the other of a pair, and the same place in the next call.
        for lag in [1, 50, 100] {
            let products = floats.iter().zip(&floats[lag..]).map(|(a, b)| f64::from(a * b));
            assert!(products.sum::<f64>().abs() < 4.0 * count.sqrt(), "{lag}");
        }
    }

    #[test]
    fn the_extreme_bits_give_a_finite_radius() {
        assert_eq!(ln(uniform(u32::MAX)), 0.0);
        assert!((ln(uniform(0)) + 32.0 * LN_2).abs() < 1e-5);
    }
}
