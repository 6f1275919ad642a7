//! What the loops over entries share, and the loop that predicts. Each is written once for every
//! instruction set.

use super::vector::Vector;
use super::{NARROW, OutOfRange, Pairs};

/// How many entries ahead a row is fetched.
pub const AHEAD: usize = 8;

pub trait Job {
    type Output;

    /// The floats in the user table and in the item table.
    fn tables(&self) -> (usize, usize);

    /// # Safety
    /// Needs `V`'s instruction set, pairs of equal length, and every pair's rows in the tables.
    unsafe fn run<V: Vector>(self, vectors: usize, pairs: Pairs) -> Self::Output;
}

/// Checks the pairs, then runs the job. Rows near the default rank get an unrolled loop; wider
/// ones wait for memory either way.
///
/// # Safety
/// Needs the instruction set of the 8-float and 16-float vectors.
#[inline(always)]
pub unsafe fn dispatch<J: Job, Eight: Vector, Sixteen: Vector>(
    job: J,
    width: usize,
    pairs: Pairs,
) -> Result<J::Output, OutOfRange> {
    assert!(width > 0 && width.is_multiple_of(if width <= NARROW { 8 } else { 16 }));
    assert_eq!(pairs.users.len(), pairs.items.len());
    let (users, items) = job.tables();
    if !(within(pairs.users, users / width) && within(pairs.items, items / width)) {
        return Err(OutOfRange);
    }
    // SAFETY: the pairs were checked above, and the caller promises the instruction set.
    Ok(unsafe {
        match width {
            NARROW => job.run::<Eight>(3, pairs),
            ..NARROW => job.run::<Eight>(width / 8, pairs),
            32 => job.run::<Sixteen>(2, pairs),
            _ => job.run::<Sixteen>(width / 16, pairs),
        }
    })
}

#[inline(always)]
fn within(rows: &[u32], count: usize) -> bool {
    rows.is_empty() || (rows.iter().fold(0, |largest, &row| largest.max(row)) as usize) < count
}

#[inline(always)]
pub fn prefetch(line: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags));
    }
    let _ = line;
}

#[inline(always)]
pub fn prefetch_row(row: *const f32, width: usize) {
    for line in 0..width.div_ceil(16) {
        prefetch(row.wrapping_add(line * 16).cast());
    }
}

/// The two rows multiplied and added lane by lane: a dot product that is yet to be totalled.
///
/// # Safety
/// Needs `V`'s instruction set, and both rows hold `vectors` vectors.
#[inline(always)]
pub unsafe fn products<V: Vector>(x: *const f32, y: *const f32, vectors: usize) -> V {
    // SAFETY: the caller's promise.
    unsafe {
        let mut sum = V::load(x).mul(V::load(y));
        for at in 1..vectors {
            sum = V::load(x.add(at * V::LANES)).mul_add(V::load(y.add(at * V::LANES)), sum);
        }
        sum
    }
}

pub struct Predict<'a> {
    pub users: &'a [f32],
    pub items: &'a [f32],
    pub out: &'a mut [f32],
}

impl Job for Predict<'_> {
    type Output = ();

    fn tables(&self) -> (usize, usize) {
        (self.users.len(), self.items.len())
    }

    #[inline(always)]
    unsafe fn run<V: Vector>(self, vectors: usize, pairs: Pairs) {
        assert_eq!(self.out.len(), pairs.users.len());
        let (width, count) = (vectors * V::LANES, self.out.len());
        // SAFETY: the trait's promises; every entry that is named lies below `count`.
        unsafe {
            let rows = |entry: usize| {
                let (user, item) = (*pairs.users.get_unchecked(entry), *pairs.items.get_unchecked(entry));
                (
                    self.users.as_ptr().add(user as usize * width),
                    self.items.as_ptr().add(item as usize * width),
                )
            };
            for (group, out) in self.out.chunks_exact_mut(4).enumerate() {
                let first = group * 4;
                if first + 2 * AHEAD + 4 <= count {
                    for ahead in first + 2 * AHEAD..first + 2 * AHEAD + 4 {
                        prefetch_row(rows(ahead).0, width);
                        prefetch_row(rows(ahead).1, width);
                    }
                }
                let mut sums = [V::splat(0.0); 4];
                for (entry, sum) in (first..).zip(&mut sums) {
                    *sum = products(rows(entry).0, rows(entry).1, vectors);
                }
                out.copy_from_slice(&V::totals(sums).first_four());
            }
            for entry in count / 4 * 4..count {
                self.out[entry] =
                    products::<V>(rows(entry).0, rows(entry).1, vectors).total().first_four()[0];
            }
        }
    }
}
