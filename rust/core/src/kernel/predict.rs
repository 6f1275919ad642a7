//! The dot product of each pair's rows.

use std::marker::PhantomData;

use super::loops::{Job, Shape};
use super::vector::Sixteen;
use super::walk::{Later, RowPair, RowWork, walk};
use super::{NOTHING_UPCOMING, Pairs};

struct Dots<'a, V>(Shape, &'a mut [f32], PhantomData<V>);

// SAFETY (all methods): the trait's promises, and `Predict::run` checks the room for the results.
impl<V: Sixteen> RowWork for Dots<'_, V> {
    const WRITES: bool = false;

    #[inline(always)]
    unsafe fn one(&mut self, entry: usize, rows: RowPair) {
        unsafe { *self.1.get_unchecked_mut(entry) = self.0.products::<V>(rows).total().first_four()[0] }
    }

    #[inline(always)]
    unsafe fn four(&mut self, entry: usize, rows: [RowPair; 4], later: Later) {
        later.fetch_all(self.0.vectors);
        unsafe {
            self.1.as_mut_ptr().add(entry).cast::<[f32; 4]>().write(self.0.dots::<V>(rows).first_four())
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
    unsafe fn run<V: Sixteen>(self, shape: Shape, pairs: Pairs) {
        assert_eq!(self.out.len(), pairs.users.len());
        let tables = (self.users.as_ptr().cast_mut(), self.items.as_ptr().cast_mut());
        // SAFETY: the trait's promises, the assertion above, and `Dots` writes no row.
        unsafe {
            walk(&mut Dots::<V>(shape, self.out, PhantomData), tables, shape.width(), pairs, NOTHING_UPCOMING)
        }
    }
}
