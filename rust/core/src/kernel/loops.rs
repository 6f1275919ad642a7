//! The loops over entries, written once for every instruction set.

use super::vector::Vector;
use super::{NARROW, OutOfRange, Pairs, Step};

/// How many entries ahead a row is fetched.
const AHEAD: usize = 12;

pub trait Job {
    type Output;

    /// The floats in the user table and in the item table.
    fn tables(&self) -> (usize, usize);

    /// # Safety
    /// Needs `V`'s instruction set, pairs of equal length, and every pair's rows in the tables.
    unsafe fn run<V: Vector>(self, vectors: usize, pairs: Pairs) -> Self::Output;
}

/// Checks the pairs, then runs a copy of the job's loop that is unrolled for the row's width.
///
/// # Safety
/// Needs the instruction set of the 8-float and 16-float vectors.
#[inline(always)]
pub unsafe fn dispatch<J: Job, Eight: Vector, Sixteen: Vector>(
    job: J,
    width: usize,
    pairs: Pairs,
) -> Result<J::Output, OutOfRange> {
    assert!(width > 0 && width % if width <= NARROW { 8 } else { 16 } == 0);
    assert_eq!(pairs.users.len(), pairs.items.len());
    let (users, items) = job.tables();
    if !(within(pairs.users, users / width) && within(pairs.items, items / width)) {
        return Err(OutOfRange);
    }
    // SAFETY: the pairs were checked above, and the caller promises the instruction set.
    Ok(unsafe {
        match width {
            8 => job.run::<Eight>(1, pairs),
            16 => job.run::<Eight>(2, pairs),
            24 => job.run::<Eight>(3, pairs),
            32 => job.run::<Sixteen>(2, pairs),
            48 => job.run::<Sixteen>(3, pairs),
            64 => job.run::<Sixteen>(4, pairs),
            80 => job.run::<Sixteen>(5, pairs),
            144 => job.run::<Sixteen>(9, pairs),
            _ => job.run::<Sixteen>(width / 16, pairs),
        }
    })
}

#[inline(always)]
fn within(rows: &[u32], count: usize) -> bool {
    rows.is_empty() || (rows.iter().fold(0, |largest, &row| largest.max(row)) as usize) < count
}

#[inline(always)]
fn prefetch(row: *const f32, width: usize) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..width.div_ceil(16) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch reads nothing and cannot fault.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(row.wrapping_add(line * 16).cast()) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (row, width);
}

/// Runs `$body` with each entry's index and the offsets of its two rows, fetching rows ahead.
/// A macro, since a closure would not inherit the caller's instruction set.
macro_rules! for_each_entry {
    ($pairs:expr, $users:expr, $items:expr, $width:expr, |$entry:ident, $x:ident, $y:ident| $body:block) => {
        let last = $pairs.users.len().saturating_sub(1);
        for $entry in 0..$pairs.users.len() {
            let ahead = ($entry + AHEAD).min(last);
            prefetch($users.add(*$pairs.users.get_unchecked(ahead) as usize * $width), $width);
            prefetch($items.add(*$pairs.items.get_unchecked(ahead) as usize * $width), $width);
            let $x = $users.add(*$pairs.users.get_unchecked($entry) as usize * $width);
            let $y = $items.add(*$pairs.items.get_unchecked($entry) as usize * $width);
            $body
        }
    };
}

/// # Safety
/// Both rows hold `vectors` vectors.
#[inline(always)]
unsafe fn dot<V: Vector>(x: *const f32, y: *const f32, vectors: usize) -> V {
    // SAFETY: the caller's promise.
    unsafe {
        let mut sum = V::load(x).mul(V::load(y));
        for at in 1..vectors {
            sum = V::load(x.add(at * V::LANES)).mul_add(V::load(y.add(at * V::LANES)), sum);
        }
        sum.total()
    }
}

/// `value` in every lane but one.
///
/// # Safety
/// Needs `V`'s instruction set.
#[inline(always)]
unsafe fn all_but<V: Vector>(value: f32, lane: usize, other: f32) -> V {
    let mut lanes = [value; 16];
    lanes[lane] = other;
    // SAFETY: no vector has more than 16 lanes.
    unsafe { V::load(lanes.as_ptr()) }
}

pub struct Update<'a> {
    pub users: &'a mut [f32],
    pub items: &'a mut [f32],
    pub values: &'a [f32],
    pub step: Step,
}

impl Job for Update<'_> {
    type Output = f32;

    fn tables(&self) -> (usize, usize) {
        (self.users.len(), self.items.len())
    }

    /// Equation (3), as `x ← (1 − ηλ)·x + ηe·y`.
    #[inline(always)]
    unsafe fn run<V: Vector>(self, vectors: usize, pairs: Pairs) -> f32 {
        assert_eq!(self.values.len(), pairs.users.len());
        let Step { learning_rate, regularization } = self.step;
        let shrink = 1.0 - learning_rate * regularization;
        let (users, items) = (self.users.as_mut_ptr(), self.items.as_mut_ptr());
        // SAFETY: the trait's promises, and the assertion above for the values.
        unsafe {
            let (rate, keep, minus_one) = (V::splat(learning_rate), V::splat(shrink), V::splat(-1.0));
            // The lane that holds a row's constant neither shrinks nor learns.
            let (user_rate, user_keep) = (all_but::<V>(learning_rate, 1, 0.0), all_but::<V>(shrink, 1, 1.0));
            let (item_rate, item_keep) = (all_but::<V>(learning_rate, 0, 0.0), all_but::<V>(shrink, 0, 1.0));
            let mut squares = V::splat(0.0);
            for_each_entry!(pairs, users, items, vectors * V::LANES, |entry, x, y| {
                let error =
                    dot::<V>(x, y, vectors).mul_add(minus_one, V::splat(*self.values.get_unchecked(entry)));
                squares = error.mul_add(error, squares);
                let (old_x, old_y) = (V::load(x), V::load(y));
                error.mul_add(old_y.mul(user_rate), old_x.mul(user_keep)).store(x);
                error.mul_add(old_x.mul(item_rate), old_y.mul(item_keep)).store(y);
                let pull = error.mul(rate);
                for at in 1..vectors {
                    let (x, y) = (x.add(at * V::LANES), y.add(at * V::LANES));
                    let (old_x, old_y) = (V::load(x), V::load(y));
                    pull.mul_add(old_y, old_x.mul(keep)).store(x);
                    pull.mul_add(old_x, old_y.mul(keep)).store(y);
                }
            });
            squares.first()
        }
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
        let (users, items) = (self.users.as_ptr(), self.items.as_ptr());
        // SAFETY: the trait's promises, and the assertion above for the output.
        unsafe {
            for_each_entry!(pairs, users, items, vectors * V::LANES, |entry, x, y| {
                *self.out.get_unchecked_mut(entry) = dot::<V>(x, y, vectors).first();
            });
        }
    }
}

pub struct Touch<'a> {
    pub users: &'a mut [f32],
    pub items: &'a mut [f32],
}

impl Job for Touch<'_> {
    type Output = ();

    fn tables(&self) -> (usize, usize) {
        (self.users.len(), self.items.len())
    }

    /// Swaps the two rows, which no compiler can leave out.
    #[inline(always)]
    unsafe fn run<V: Vector>(self, vectors: usize, pairs: Pairs) {
        let (users, items) = (self.users.as_mut_ptr(), self.items.as_mut_ptr());
        // SAFETY: the trait's promises.
        unsafe {
            for_each_entry!(pairs, users, items, vectors * V::LANES, |entry, x, y| {
                for at in 0..vectors {
                    let (x, y) = (x.add(at * V::LANES), y.add(at * V::LANES));
                    let (old_x, old_y) = (V::load(x), V::load(y));
                    old_y.store(x);
                    old_x.store(y);
                }
            });
        }
    }
}
