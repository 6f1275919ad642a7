//! The inner loops, for the best instruction set that the processor has.
//!
//! A user's row is `[bias, 1, factors…, 0…]` and an item's is `[1, bias, factors…, 0…]`, so one
//! dot product gives biases and interaction together. Without biases both leading columns are zero
//! and stay so. AVX-512, AVX2 and NEON add in the same order and agree to the bit; the portable
//! path has no fused multiply-add and differs in the last digits.
//!
//! This module uses the standard library alone, so that it can be cross-compiled by itself.

pub(crate) mod abreast;
mod denormals;
mod dense;
mod gradient;
pub(crate) mod lanes;
mod loops;
mod matrix;
#[cfg(target_arch = "aarch64")]
mod neon;
mod outer;
mod portable;
mod predict;
mod pull;
#[cfg(test)]
mod tests;
mod update;
mod vector;
mod walk;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use denormals::without_denormals;
pub use dense::{Hit, PANEL};
pub use gradient::{Gradient, MOST_COUNTED_ERROR};
use loops::{Job, Loop};
use predict::Predict;
pub(crate) use pull::Pull;
use update::{Touch, Update, WeightedUpdate};
pub use walk::prefetch;

/// The most factors in a row.
pub const MAX_RANK: usize = 512;
/// The columns before the factors.
pub const LEAD: usize = 2;
/// Rows up to this width are padded to half a cache line, and wider ones to a whole.
const NARROW: usize = 24;

/// For an update after which nothing in particular will be read.
pub const NOTHING_UPCOMING: [&[u8]; 3] = [&[0]; 3];

/// The floats in a row of the given rank.
pub const fn row_width(rank: usize) -> usize {
    (rank + LEAD).next_multiple_of(if rank + LEAD <= NARROW { 8 } else { 16 })
}

/// The row of each entry in the user table and in the item table.
#[derive(Clone, Copy)]
pub struct Pairs<'a> {
    /// As many as `items`.
    pub users: &'a [u32],
    /// As many as `users`.
    pub items: &'a [u32],
}

/// The rates and the rules of an SGD step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    /// η.
    pub learning_rate: f32,
    /// λ.
    pub regularization: f32,
    /// That of the loss.
    pub gradient: Gradient,
    /// Whether a factor that falls below zero is set to zero.
    pub non_negative: bool,
}

/// What [`Kernel::select`] takes: an integer of 16 or 32 bits.
pub trait Word: Copy + Into<u32> {}

impl Word for u16 {}
impl Word for u32 {}

/// An entry names a row that its table does not have.
#[derive(Debug, PartialEq, Eq)]
pub struct OutOfRange;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

/// Proof that the processor has an instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Isa);

impl Kernel {
    /// Every kernel that runs here, the fastest first.
    pub fn available() -> Vec<Self> {
        let mut found = Vec::new();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            if is_x86_feature_detected!("avx512f")
                && is_x86_feature_detected!("avx512vl")
                && is_x86_feature_detected!("avx512bw")
                && is_x86_feature_detected!("avx512dq")
            {
                found.push(Self(Isa::Avx512));
            }
            found.push(Self(Isa::Avx2));
        }
        #[cfg(target_arch = "aarch64")]
        found.push(Self(Isa::Neon));
        found.push(Self(Isa::Portable));
        found
    }

    /// The fastest kernel, or the one that `GMPL_KERNEL` names if it runs here.
    pub fn chosen() -> Self {
        static CHOSEN: std::sync::OnceLock<Kernel> = std::sync::OnceLock::new();
        *CHOSEN.get_or_init(|| {
            let (available, wanted) = (Self::available(), std::env::var("GMPL_KERNEL").unwrap_or_default());
            *available.iter().find(|kernel| kernel.name() == wanted).unwrap_or(&available[0])
        })
    }

    /// As `GMPL_KERNEL` spells it.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => "neon",
            Isa::Portable => "portable",
        }
    }

    /// One SGD step for each entry in turn. Returns the sum of the losses before each step.
    /// Meanwhile the `upcoming` bytes are fetched into the cache.
    pub fn update(
        self,
        tables: (&mut [f32], &mut [f32]),
        width: usize,
        pairs: Pairs,
        values: &[f32],
        step: Step,
        upcoming: [&[u8]; 3],
    ) -> Result<f32, OutOfRange> {
        if step.gradient == Gradient::Squared && !step.non_negative {
            self.run(Update::<true> { tables, values, step, upcoming }, width, pairs)
        } else {
            self.run(Update::<false> { tables, values, step, upcoming }, width, pairs)
        }
    }

    /// As [`Self::update`], with η and the loss of each entry multiplied by its weight.
    pub fn update_weighted(
        self,
        tables: (&mut [f32], &mut [f32]),
        width: usize,
        pairs: Pairs,
        [values, weights]: [&[f32]; 2],
        step: Step,
    ) -> Result<f32, OutOfRange> {
        self.run(WeightedUpdate { tables, values, weights, step }, width, pairs)
    }

    /// Writes the dot product of each pair's rows to `out`.
    pub fn predict(
        self,
        (users, items): (&[f32], &[f32]),
        width: usize,
        pairs: Pairs,
        out: &mut [f32],
    ) -> Result<(), OutOfRange> {
        self.run(Predict { users, items, out }, width, pairs)
    }

    /// The loads and stores of [`Self::update`] with no arithmetic: the limit to measure it against.
    pub fn touch(
        self,
        (users, items): (&mut [f32], &mut [f32]),
        width: usize,
        pairs: Pairs,
    ) -> Result<(), OutOfRange> {
        self.run(Touch(users, items), width, pairs)
    }

    /// Runs plain loops, which the compiler may then vectorise for this processor. They must be
    /// small or marked `inline(always)`. The result is the same.
    #[inline(always)]
    pub fn vectorised<T>(self, loops: impl FnOnce() -> T) -> T {
        match self.0 {
            // SAFETY: a `Kernel` is made only for an instruction set that was detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { x86::with_avx512(loops) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { x86::with_avx2(loops) },
            _ => loops(),
        }
    }

    /// Copies the words whose bit is set in `mask` to the front of `out`, and returns how many there
    /// are. `out` must have room for all the words.
    pub fn select<W: Word>(self, words: &[W], mask: &[u64], out: &mut [u32]) -> usize {
        let (groups, rest) = words.as_chunks::<64>();
        let kept = match self.0 {
            // SAFETY: a `Kernel` is made only for an instruction set that was detected.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => unsafe { x86::select_avx512(groups, mask, out) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => unsafe { x86::select_avx2(groups, mask, out) },
            _ => portable::select(groups.as_flattened(), mask, out),
        };
        kept + portable::select(rest, &mask[groups.len()..], &mut out[kept..])
    }

    fn run_loop<L: Loop>(self, work: L) -> L::Output {
        // SAFETY: a `Kernel` is made only for an instruction set that was detected.
        #[cfg_attr(not(target_arch = "x86_64"), allow(unused_unsafe))]
        unsafe {
            match self.0 {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => x86::loop_avx512(work),
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => x86::loop_avx2(work),
                #[cfg(target_arch = "aarch64")]
                Isa::Neon => neon::run_loop(work),
                Isa::Portable => portable::run_loop(work),
            }
        }
    }

    fn run<J: Job>(self, job: J, width: usize, pairs: Pairs) -> Result<J::Output, OutOfRange> {
        let _flushing = denormals::FlushToZero::new();
        // SAFETY: a `Kernel` is made only for an instruction set that was detected.
        #[cfg_attr(not(target_arch = "x86_64"), allow(unused_unsafe))]
        unsafe {
            match self.0 {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => x86::run_avx512(job, width, pairs),
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => x86::run_avx2(job, width, pairs),
                #[cfg(target_arch = "aarch64")]
                Isa::Neon => neon::run(job, width, pairs),
                Isa::Portable => portable::run(job, width, pairs),
            }
        }
    }
}
