//! Plain Rust, for any processor.

use std::array::from_fn;

use super::loops::{Job, Loop, dispatch};
use super::vector::{Pair, vector};
use super::{OutOfRange, Pairs, Word};

type Four = [f32; 4];

vector! { Four, 4;
    load(from: *const f32) -> Self = from.cast::<Self>().read();
    store(self, to: *mut f32) -> () = to.cast::<Self>().write(self);
    splat(value: f32) -> Self = [value; 4];
    add(self, other: Self) -> Self = from_fn(|lane| self[lane] + other[lane]);
    mul(self, other: Self) -> Self = from_fn(|lane| self[lane] * other[lane]);
    div(self, other: Self) -> Self = from_fn(|lane| self[lane] / other[lane]);
    at_least(self, floor: Self) -> Self = from_fn(|lane| if floor[lane] > self[lane] { floor[lane] } else { self[lane] });
    at_most(self, ceiling: Self) -> Self =
        from_fn(|lane| if ceiling[lane] < self[lane] { ceiling[lane] } else { self[lane] });
    into_exponent(self) -> Self = from_fn(|lane| f32::from_bits(self[lane].to_bits() << 23));
    mul_add(self, factor: Self, addend: Self) -> Self = from_fn(|lane| self[lane] * factor[lane] + addend[lane]);
    mul_add_but(self, lane: usize, factor: Self, addend: Self) -> Self =
        from_fn(|at| if at == lane { addend[at] } else { self[at] * factor[at] + addend[at] });
    total(self) -> Self = [(self[0] + self[2]) + (self[1] + self[3]); 4];
    totals(four: [Self; 4]) -> Self = from_fn(|at| four[at].total()[0]);
    repeat_four(from: *const f32) -> Self = Self::load(from);
    spread(self) -> [Self; 4] = from_fn(|lane| [self[lane]; 4]);
    first_four(self) -> [f32; 4] = self;
}

#[inline(never)]
pub fn run<J: Job>(job: J, width: usize, pairs: Pairs) -> Result<J::Output, OutOfRange> {
    // SAFETY: these vectors need no special instruction.
    unsafe { dispatch::<J, Pair<Pair<Four>>>(job, width, pairs) }
}

#[inline(never)]
pub fn run_loop<L: Loop>(work: L) -> L::Output {
    // SAFETY: these vectors need no special instruction.
    unsafe { work.run::<Pair<Pair<Four>>>() }
}

pub fn select<W: Word>(words: &[W], mask: &[u64], out: &mut [u32]) -> usize {
    let mut kept = 0;
    for (words, mut bits) in words.chunks(64).zip(mask.iter().copied()) {
        while let Some(&word) = words.get(bits.trailing_zeros() as usize) {
            out[kept] = word.into();
            kept += 1;
            bits &= bits - 1;
        }
    }
    kept
}
