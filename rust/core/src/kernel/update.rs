//! The SGD step, equation (3), and its loads and stores alone.

use super::loops::{Job, products};
use super::vector::Vector;
use super::walk::{RowWork, Rows, walk};
use super::{Pairs, Step};

struct Sgd<'a, V> {
    vectors: usize,
    values: &'a [f32],
    rate: V,
    /// 1 − ηλ.
    keep: V,
    /// For a row's first vector, in which the constant neither learns nor shrinks.
    learns: (V, V),
    first_keep: (V, V),
    squares: V,
}

// SAFETY (all methods): the trait's promises, and `Update::run` checks the number of values.
impl<V: Vector> Sgd<'_, V> {
    /// `x ← (1 − ηλ)·x + ηe·y`, and the same for `y`; `pull` is ηe.
    #[inline(always)]
    unsafe fn step(&self, (x, y): Rows, pull: V) {
        unsafe {
            let (old_x, old_y) = (V::load(x), V::load(y));
            pull.mul(self.learns.0).mul_add(old_y, old_x.mul(self.first_keep.0)).store(x);
            pull.mul(self.learns.1).mul_add(old_x, old_y.mul(self.first_keep.1)).store(y);
            for at in 1..self.vectors {
                let (x, y) = (x.add(at * V::LANES), y.add(at * V::LANES));
                let (old_x, old_y) = (V::load(x), V::load(y));
                pull.mul_add(old_y, old_x.mul(self.keep)).store(x);
                pull.mul_add(old_x, old_y.mul(self.keep)).store(y);
            }
        }
    }
}

// SAFETY (all methods): as above.
impl<V: Vector> RowWork for Sgd<'_, V> {
    type Begun = V;

    #[inline(always)]
    unsafe fn one(&mut self, entry: usize, rows: Rows) {
        unsafe {
            let dot = products::<V>(rows.0, rows.1, self.vectors).total();
            let error = dot.mul_add(V::splat(-1.0), V::splat(*self.values.get_unchecked(entry)));
            // Into the lane that `begin_four` would use, so that the sum does not depend on the grouping.
            self.squares =
                error.mul(V::repeat_four(TURNS.as_ptr().add(3 - entry % 4))).mul_add(error, self.squares);
            self.step(rows, error.mul(self.rate));
        }
    }

    #[inline(always)]
    unsafe fn begin_four(&mut self, entry: usize, [a, b, c, d]: [Rows; 4]) -> V {
        unsafe {
            let n = self.vectors;
            let dots = V::totals([
                products(a.0, a.1, n),
                products(b.0, b.1, n),
                products(c.0, c.1, n),
                products(d.0, d.1, n),
            ]);
            let errors = dots.mul_add(V::splat(-1.0), V::repeat_four(self.values.as_ptr().add(entry)));
            self.squares = errors.mul_add(errors, self.squares);
            errors.mul(self.rate)
        }
    }

    #[inline(always)]
    unsafe fn finish_four(&mut self, pulls: V, [a, b, c, d]: [Rows; 4]) {
        unsafe {
            let pulls = pulls.spread();
            self.step(a, pulls[0]);
            self.step(b, pulls[1]);
            self.step(c, pulls[2]);
            self.step(d, pulls[3]);
        }
    }
}

/// Any four in a row have a one in a single lane.
static TURNS: [f32; 7] = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0];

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
    pub tables: (&'a mut [f32], &'a mut [f32]),
    pub values: &'a [f32],
    pub step: Step,
    pub upcoming: [&'a [u8]; 3],
}

impl Job for Update<'_> {
    type Output = f32;

    fn tables(&self) -> (usize, usize) {
        (self.tables.0.len(), self.tables.1.len())
    }

    #[inline(always)]
    unsafe fn run<V: Vector>(self, vectors: usize, pairs: Pairs) -> f32 {
        assert_eq!(self.values.len(), pairs.users.len());
        let keep = 1.0 - self.step.learning_rate * self.step.regularization;
        // SAFETY: the trait's promises, and the assertion above.
        unsafe {
            let mut sgd = Sgd {
                vectors,
                values: self.values,
                rate: V::splat(self.step.learning_rate),
                keep: V::splat(keep),
                learns: (all_but(1.0, 1, 0.0), all_but(1.0, 0, 0.0)),
                first_keep: (all_but(keep, 1, 1.0), all_but(keep, 0, 1.0)),
                squares: V::splat(0.0),
            };
            walk(&mut sgd, self.tables, vectors * V::LANES, pairs, self.upcoming);
            sgd.squares.first_four().iter().sum()
        }
    }
}

/// Swaps the two rows, which no compiler can leave out.
struct Swap<V>(usize, std::marker::PhantomData<V>);

// SAFETY (all methods): the trait's promises.
impl<V: Vector> RowWork for Swap<V> {
    type Begun = ();

    #[inline(always)]
    unsafe fn one(&mut self, _: usize, (x, y): Rows) {
        for at in 0..self.0 {
            unsafe {
                let (x, y) = (x.add(at * V::LANES), y.add(at * V::LANES));
                let (old_x, old_y) = (V::load(x), V::load(y));
                old_y.store(x);
                old_x.store(y);
            }
        }
    }

    #[inline(always)]
    unsafe fn begin_four(&mut self, _: usize, _: [Rows; 4]) {}

    #[inline(always)]
    unsafe fn finish_four(&mut self, (): (), rows: [Rows; 4]) {
        for rows in rows {
            unsafe { self.one(0, rows) };
        }
    }
}

pub struct Touch<'a>(pub &'a mut [f32], pub &'a mut [f32]);

impl Job for Touch<'_> {
    type Output = ();

    fn tables(&self) -> (usize, usize) {
        (self.0.len(), self.1.len())
    }

    #[inline(always)]
    unsafe fn run<V: Vector>(self, vectors: usize, pairs: Pairs) {
        let mut swap = Swap::<V>(vectors, std::marker::PhantomData);
        // SAFETY: the trait's promises.
        unsafe { walk(&mut swap, (self.0, self.1), vectors * V::LANES, pairs, super::NOTHING_UPCOMING) }
    }
}
