//! What the loops over entries share. Each is written once for every instruction set.

use super::vector::Sixteen;
use super::walk::RowPair;
use super::{NARROW, OutOfRange, Pairs};

pub trait Job {
    type Output;
    /// Whether the commonest widths get loops of their own, which take long to compile.
    const UNROLLS: bool = true;

    /// The floats in the user table and in the item table.
    fn tables(&self) -> (usize, usize);

    /// # Safety
    /// Needs `V`'s instruction set, pairs of equal length, and every pair's rows in the tables.
    unsafe fn run<V: Sixteen>(self, shape: Shape, pairs: Pairs) -> Self::Output;
}

/// Work that checks its own bounds.
pub trait Loop {
    type Output;

    /// # Safety
    /// Needs `V`'s instruction set.
    unsafe fn run<V: Sixteen>(self) -> Self::Output;
}

/// A row as vectors, of which the last may be a half.
#[derive(Clone, Copy)]
pub struct Shape {
    pub vectors: usize,
    ends_in_half: bool,
}

// SAFETY (all unsafe methods): they need `V`'s instruction set, rows of this shape, and `at` in them.
impl Shape {
    #[inline(always)]
    pub fn whole(vectors: usize) -> Self {
        Self { vectors, ends_in_half: false }
    }

    #[inline(always)]
    pub fn width(self) -> usize {
        self.vectors * 16 - usize::from(self.ends_in_half) * 8
    }

    #[inline(always)]
    fn is_half(self, at: usize) -> bool {
        self.ends_in_half && at + 1 == self.vectors
    }

    #[inline(always)]
    pub unsafe fn load<V: Sixteen>(self, row: *const f32, at: usize) -> V {
        unsafe { if self.is_half(at) { V::load_half(row.add(at * 16)) } else { V::load(row.add(at * 16)) } }
    }

    #[inline(always)]
    pub unsafe fn store<V: Sixteen>(self, vector: V, row: *mut f32, at: usize) {
        unsafe {
            if self.is_half(at) {
                vector.store_half(row.add(at * 16))
            } else {
                vector.store(row.add(at * 16))
            }
        }
    }

    /// Two rows multiplied and added lane by lane: a dot product that is yet to be totalled.
    #[inline(always)]
    pub unsafe fn products<V: Sixteen>(self, (x, y): RowPair) -> V {
        unsafe {
            let last = self.vectors - 1;
            let mut sum = self.load::<V>(x, last).mul(self.load(y, last));
            for at in 0..last {
                sum = self.load::<V>(x, at).mul_add(self.load(y, at), sum);
            }
            sum
        }
    }

    /// The dot products of four pairs of rows, repeated every four lanes.
    #[inline(always)]
    pub unsafe fn dots<V: Sixteen>(self, [a, b, c, d]: [RowPair; 4]) -> V {
        unsafe { V::totals([self.products(a), self.products(b), self.products(c), self.products(d)]) }
    }
}

/// Checks the pairs, then runs the job. The commonest widths get unrolled loops.
///
/// # Safety
/// Needs `V`'s instruction set.
#[inline(always)]
pub unsafe fn dispatch<J: Job, V: Sixteen>(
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
        if !J::UNROLLS {
            let shape = Shape { vectors: width.div_ceil(16), ends_in_half: !width.is_multiple_of(16) };
            return Ok(job.run::<V>(shape, pairs));
        }
        match width {
            8 => job.run::<V>(Shape { vectors: 1, ends_in_half: true }, pairs),
            24 => job.run::<V>(Shape { vectors: 2, ends_in_half: true }, pairs),
            32 => job.run::<V>(Shape::whole(2), pairs),
            80 => job.run::<V>(Shape::whole(5), pairs),
            144 => job.run::<V>(Shape::whole(9), pairs),
            _ => job.run::<V>(Shape::whole(width / 16), pairs),
        }
    })
}

#[inline(always)]
fn within(rows: &[u32], count: usize) -> bool {
    rows.is_empty() || (rows.iter().fold(0, |largest, &row| largest.max(row)) as usize) < count
}
