//! The SGD step, equation (3), and its loads and stores alone.

use std::marker::PhantomData;

use super::loops::{Job, Shape};
use super::vector::{Sixteen, Vector};
use super::walk::{Later, RowPair, RowWork, fetch, walk};
use super::{Gradient, LEAD, NOTHING_UPCOMING, Pairs, Step};

/// `PLAIN` is the squared error on free factors, which gets a loop of its own.
struct Stepper<'a, V, const PLAIN: bool> {
    shape: Shape,
    values: &'a [f32],
    rate: V,
    /// 1 − ηλ.
    keep: V,
    /// For a row's first vector, in which the constant does not shrink.
    first_keep: (V, V),
    gradient: Gradient,
    /// The least that a float may become: in a row's first vector, and in the others.
    floors: (V, V),
    losses: V,
}

// SAFETY (all methods): the trait's promises, and `Update::run` checks the number of values.
impl<'a, V: Sixteen, const PLAIN: bool> Stepper<'a, V, PLAIN> {
    #[inline(always)]
    unsafe fn new(shape: Shape, values: &'a [f32], step: Step) -> Self {
        let keep = 1.0 - step.learning_rate * step.regularization;
        let floor = if step.non_negative { 0.0 } else { f32::NEG_INFINITY };
        let mut first_floors = [floor; 16];
        first_floors[..LEAD].fill(f32::NEG_INFINITY);
        unsafe {
            Self {
                shape,
                values,
                rate: V::splat(step.learning_rate),
                keep: V::splat(keep),
                first_keep: (all_but(keep, 1), all_but(keep, 0)),
                gradient: step.gradient,
                floors: (V::load(first_floors.as_ptr()), V::splat(floor)),
                losses: V::splat(0.0),
            }
        }
    }

    /// `ηe`. The losses are added up: all, or those where `lanes` has a one.
    #[inline(always)]
    unsafe fn pulls(&mut self, dots: V, values: V, lanes: Option<V>) -> V {
        unsafe {
            if !PLAIN {
                let (losses, pulls) = self.gradient.at(dots, values);
                self.losses =
                    self.losses.add(if let Some(lanes) = lanes { losses.mul(lanes) } else { losses });
                return pulls.mul(self.rate);
            }
            let minus_one = V::splat(-1.0);
            let errors = dots.mul_add(minus_one, values);
            // The steps wait for this, so it does not wait for the errors.
            let pulls = dots.mul_add(self.rate.mul(minus_one), values.mul(self.rate));
            let counted = if let Some(lanes) = lanes { errors.mul(lanes) } else { errors };
            self.losses = counted.mul_add(errors, self.losses);
            pulls
        }
    }

    #[inline(always)]
    unsafe fn load(&self, (x, y): RowPair, at: usize) -> (V, V) {
        unsafe { (self.shape.load(x, at), self.shape.load(y, at)) }
    }

    /// `(1 − ηλ)·x` and the same for `y`, in one vector of each.
    #[inline(always)]
    unsafe fn shrink(&self, at: usize, (x, y): (V, V)) -> (V, V) {
        let keep = if at == 0 { self.first_keep } else { (self.keep, self.keep) };
        unsafe { (x.mul(keep.0), y.mul(keep.1)) }
    }

    /// `x ← shrunk x + ηe·y` and the same for `y`, in one vector of each; `pull` is ηe.
    #[inline(always)]
    unsafe fn learn(&self, rows: RowPair, at: usize, (x, y): (V, V), shrunk: (V, V), pull: V) {
        unsafe {
            // The constant learns nothing.
            let (x, y) = match at {
                0 => (pull.mul_add_but(1, y, shrunk.0), pull.mul_add_but(0, x, shrunk.1)),
                _ => (pull.mul_add(y, shrunk.0), pull.mul_add(x, shrunk.1)),
            };
            let floor = if at == 0 { self.floors.0 } else { self.floors.1 };
            let (x, y) = if PLAIN { (x, y) } else { (x.at_least(floor), y.at_least(floor)) };
            self.shape.store(x, rows.0, at);
            self.shape.store(y, rows.1, at);
        }
    }

    /// Fetches `later` rows line by line, since a burst would leave the arithmetic waiting.
    #[inline(always)]
    unsafe fn step(&self, rows: RowPair, pull: V, later: Option<RowPair>) {
        macro_rules! vector {
            ($at:expr) => {
                later.inspect(|&later| fetch(later, $at));
                let old = unsafe { self.load(rows, $at) };
                unsafe { self.learn(rows, $at, old, self.shrink($at, old), pull) };
            };
        }
        vector!(0);
        for at in 1..self.shape.vectors {
            vector!(at);
        }
    }
}

// SAFETY (all methods): as above.
impl<V: Sixteen, const PLAIN: bool> RowWork for Stepper<'_, V, PLAIN> {
    const WRITES: bool = true;

    #[inline(always)]
    unsafe fn one(&mut self, entry: usize, rows: RowPair) {
        unsafe {
            let dot = self.shape.products::<V>(rows).total();
            // Into the lane that `four` would use, so that the sum does not depend on the grouping.
            let lane = V::repeat_four(TURNS.as_ptr().add(3 - entry % 4));
            let pull = self.pulls(dot, V::splat(*self.values.get_unchecked(entry)), Some(lane));
            self.step(rows, pull, None);
        }
    }

    #[inline(always)]
    unsafe fn four(&mut self, entry: usize, rows: [RowPair; 4], later: Later) {
        unsafe {
            let values = V::repeat_four(self.values.as_ptr().add(entry));
            let pulls = self.pulls(self.shape.dots(rows), values, None);
            if V::ROOMY && self.shape.vectors == 2 {
                // With no store before them, these are the loads that the dot products made.
                let mut old = [[(self.rate, self.rate); 2]; 4];
                for turn in 0..4 {
                    old[turn] = [self.load(rows[turn], 0), self.load(rows[turn], 1)];
                }
                // What needs no error comes next, and runs while the errors are being totalled.
                let pulls = pulls.pinned();
                later.fetch_all(2);
                let mut shrunk = [(self.rate, self.rate); 4];
                for turn in 0..4 {
                    let (x, y) = self.shrink(0, old[turn][0]);
                    shrunk[turn] = (x.pinned(), y.pinned());
                }
                let pulls = pulls.pinned().spread();
                for turn in 0..4 {
                    self.learn(rows[turn], 0, old[turn][0], shrunk[turn], pulls[turn]);
                    self.learn(rows[turn], 1, old[turn][1], self.shrink(1, old[turn][1]), pulls[turn]);
                }
            } else if self.shape.vectors == 2 {
                let pulls = pulls.spread();
                for turn in 0..4 {
                    // Both loads come before any store, which they would else have to be checked against.
                    let old = [self.load(rows[turn], 0), self.load(rows[turn], 1)];
                    fetch(later.rows(turn), 0);
                    fetch(later.rows(turn), 1);
                    self.learn(rows[turn], 0, old[0], self.shrink(0, old[0]), pulls[turn]);
                    self.learn(rows[turn], 1, old[1], self.shrink(1, old[1]), pulls[turn]);
                }
            } else {
                let pulls = pulls.spread();
                self.step(rows[0], pulls[0], Some(later.rows(0)));
                self.step(rows[1], pulls[1], Some(later.rows(1)));
                self.step(rows[2], pulls[2], Some(later.rows(2)));
                self.step(rows[3], pulls[3], Some(later.rows(3)));
            }
        }
    }
}

/// Any four in a row have a one in a single lane.
static TURNS: [f32; 7] = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0];

/// `value` in every lane but one, which has a one.
///
/// # Safety
/// Needs `V`'s instruction set.
#[inline(always)]
unsafe fn all_but<V: Vector>(value: f32, lane: usize) -> V {
    let mut lanes = [value; 16];
    lanes[lane] = 1.0;
    // SAFETY: no vector has more than 16 lanes.
    unsafe { V::load(lanes.as_ptr()) }
}

pub struct Update<'a, const PLAIN: bool> {
    pub tables: (&'a mut [f32], &'a mut [f32]),
    pub values: &'a [f32],
    pub step: Step,
    pub upcoming: [&'a [u8]; 3],
}

impl<const PLAIN: bool> Job for Update<'_, PLAIN> {
    type Output = f32;

    fn tables(&self) -> (usize, usize) {
        (self.tables.0.len(), self.tables.1.len())
    }

    #[inline(always)]
    unsafe fn run<V: Sixteen>(self, shape: Shape, pairs: Pairs) -> f32 {
        assert_eq!(self.values.len(), pairs.users.len());
        let tables = (self.tables.0.as_mut_ptr(), self.tables.1.as_mut_ptr());
        // SAFETY: the trait's promises, and the assertion above.
        unsafe {
            let mut sgd = Stepper::<V, PLAIN>::new(shape, self.values, self.step);
            walk(&mut sgd, tables, shape.width(), pairs, self.upcoming);
            sgd.losses.first_four().iter().sum()
        }
    }
}

/// Takes each step with η times the entry's weight.
struct WeightedStepper<'a, V> {
    stepper: Stepper<'a, V, false>,
    weights: &'a [f32],
    /// −ηλ, and the same for a row's first vector, in which it is zero for the constant.
    decay: V,
    first_decay: (V, V),
}

// SAFETY (all methods): the trait's promises, and `WeightedUpdate::run` checks the number of weights.
impl<V: Sixteen> WeightedStepper<'_, V> {
    /// `ηwe`. The losses are added up, times `counted`.
    #[inline(always)]
    unsafe fn pulls(&mut self, dots: V, values: V, weights: V, counted: V) -> V {
        let stepper = &mut self.stepper;
        unsafe {
            let (losses, pulls) = stepper.gradient.at(dots, values);
            stepper.losses = stepper.losses.add(losses.mul(counted));
            pulls.mul(weights).mul(stepper.rate)
        }
    }

    #[inline(always)]
    unsafe fn step(&mut self, rows: RowPair, weight: V, pull: V, later: Option<RowPair>) {
        unsafe {
            let one = V::splat(1.0);
            self.stepper.keep = self.decay.mul_add(weight, one);
            self.stepper.first_keep =
                (self.first_decay.0.mul_add(weight, one), self.first_decay.1.mul_add(weight, one));
            self.stepper.step(rows, pull, later);
        }
    }
}

// SAFETY (all methods): as above.
impl<V: Sixteen> RowWork for WeightedStepper<'_, V> {
    const WRITES: bool = true;

    #[inline(always)]
    unsafe fn one(&mut self, entry: usize, rows: RowPair) {
        unsafe {
            let dot = self.stepper.shape.products::<V>(rows).total();
            let lane = V::repeat_four(TURNS.as_ptr().add(3 - entry % 4));
            let (value, weight) = (V::splat(self.stepper.values[entry]), V::splat(self.weights[entry]));
            let pull = self.pulls(dot, value, weight, weight.mul(lane));
            self.step(rows, weight, pull, None);
        }
    }

    #[inline(always)]
    unsafe fn four(&mut self, entry: usize, rows: [RowPair; 4], later: Later) {
        unsafe {
            let values = V::repeat_four(self.stepper.values.as_ptr().add(entry));
            let weights = V::repeat_four(self.weights.as_ptr().add(entry));
            let pulls = self.pulls(self.stepper.shape.dots(rows), values, weights, weights).spread();
            let weights = weights.spread();
            for turn in 0..4 {
                self.step(rows[turn], weights[turn], pulls[turn], Some(later.rows(turn)));
            }
        }
    }
}

pub struct WeightedUpdate<'a> {
    pub tables: (&'a mut [f32], &'a mut [f32]),
    pub values: &'a [f32],
    pub weights: &'a [f32],
    pub step: Step,
}

impl Job for WeightedUpdate<'_> {
    type Output = f32;
    const UNROLLS: bool = false;

    fn tables(&self) -> (usize, usize) {
        (self.tables.0.len(), self.tables.1.len())
    }

    #[inline(always)]
    unsafe fn run<V: Sixteen>(self, shape: Shape, pairs: Pairs) -> f32 {
        assert_eq!([self.values.len(), self.weights.len()], [pairs.users.len(); 2]);
        let decay = -self.step.learning_rate * self.step.regularization;
        let mut first_decays = [[decay; 16]; 2];
        (first_decays[0][1], first_decays[1][0]) = (0.0, 0.0);
        let tables = (self.tables.0.as_mut_ptr(), self.tables.1.as_mut_ptr());
        // SAFETY: the trait's promises, and the assertion above.
        unsafe {
            let mut sgd = WeightedStepper::<V> {
                stepper: Stepper::new(shape, self.values, self.step),
                weights: self.weights,
                decay: V::splat(decay),
                first_decay: (V::load(first_decays[0].as_ptr()), V::load(first_decays[1].as_ptr())),
            };
            walk(&mut sgd, tables, shape.width(), pairs, NOTHING_UPCOMING);
            sgd.stepper.losses.first_four().iter().sum()
        }
    }
}

/// Swaps the two rows, which no compiler can leave out.
struct Swap<V>(Shape, PhantomData<V>);

// SAFETY (all methods): the trait's promises.
impl<V: Sixteen> RowWork for Swap<V> {
    const WRITES: bool = true;

    #[inline(always)]
    unsafe fn one(&mut self, _: usize, (x, y): RowPair) {
        for at in 0..self.0.vectors {
            unsafe {
                let (old_x, old_y) = (self.0.load::<V>(x, at), self.0.load::<V>(y, at));
                self.0.store(old_y, x, at);
                self.0.store(old_x, y, at);
            }
        }
    }

    #[inline(always)]
    unsafe fn four(&mut self, _: usize, rows: [RowPair; 4], later: Later) {
        later.fetch_all(self.0.vectors);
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
    unsafe fn run<V: Sixteen>(self, shape: Shape, pairs: Pairs) {
        let tables = (self.0.as_mut_ptr(), self.1.as_mut_ptr());
        // SAFETY: the trait's promises.
        unsafe { walk(&mut Swap::<V>(shape, PhantomData), tables, shape.width(), pairs, NOTHING_UPCOMING) }
    }
}
