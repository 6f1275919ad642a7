//! A few steps of preconditioned conjugate gradients on one row's equations,
//! `(diag(penalty) + Σ w·y·yᵀ)·x = Σ w·y`, from the row as it is.
//!
//! The solver goes over the row's entries [`PASSES`] times. It does not hold them, so many rows can
//! share each pass over entries that do not fit in memory, with the same bits.

use super::grouped::Entry;
use crate::kernel::{Kernel, Pull};

/// One for the residual, and one for each step.
pub const PASSES: usize = 3;

/// A row, and the [`Descent::floats`] that its solver works in.
pub struct Descent<'a> {
    pub row: &'a mut [f32],
    pub state: &'a mut [f32],
}

struct Vectors<'a> {
    penalty: &'a mut [f32],
    /// The equations' diagonal, and after the first pass its inverse.
    diagonal: &'a mut [f32],
    residual: &'a mut [f32],
    direction: &'a mut [f32],
    /// What the pass under way adds to: the residual, or minus the equations times the direction.
    sum: &'a mut [f32],
}

/// The sum of a formula over two vectors, in an order that no processor changes.
#[inline(always)]
pub(super) fn total([a, b]: [&[f32]; 2], formula: impl Fn(f32, f32) -> f32) -> f32 {
    let mut lanes = [0.0; 16];
    for (a, b) in a.as_chunks::<16>().0.iter().zip(b.as_chunks::<16>().0) {
        for lane in 0..16 {
            lanes[lane] += formula(a[lane], b[lane]);
        }
    }
    for half in [8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] += lanes[lane + half];
        }
    }
    lanes[0]
}

/// Sets each float from its old value and those of two other vectors.
#[inline(always)]
pub(super) fn combine(to: &mut [f32], a: &[f32], b: &[f32], formula: impl Fn(f32, f32, f32) -> f32) {
    for ((to, &a), &b) in
        to.as_chunks_mut::<16>().0.iter_mut().zip(a.as_chunks::<16>().0).zip(b.as_chunks::<16>().0)
    {
        for lane in 0..16 {
            to[lane] = formula(to[lane], a[lane], b[lane]);
        }
    }
}

impl Descent<'_> {
    pub fn floats(width: usize) -> usize {
        5 * width
    }

    #[inline(always)]
    fn parts(&mut self) -> (&mut [f32], Vectors<'_>) {
        let (width, mut rest) = (self.row.len(), &mut *self.state);
        let mut next = || rest.split_off_mut(..width).unwrap_or_default();
        (
            self.row,
            Vectors { penalty: next(), diagonal: next(), residual: next(), direction: next(), sum: next() },
        )
    }

    /// The penalty is `unknown × spectrum + regularization`.
    pub fn begin(&mut self, spectrum: &[f32], [unknown, regularization]: [f32; 2]) {
        Kernel::chosen().vectorised(
            #[inline(always)]
            || {
                let (row, Vectors { penalty, diagonal, sum, .. }) = self.parts();
                combine(penalty, spectrum, spectrum, |_, value, _| unknown * value + regularization);
                combine(diagonal, penalty, penalty, |_, penalty, _| penalty);
                combine(sum, penalty, row, |_, penalty, x| -penalty * x);
            },
        );
    }

    /// Takes some entries, each a row of `others` and a weight, into the pass under way.
    #[inline]
    pub fn add(&mut self, pass: usize, others: &[f32], entries: &[Entry], upcoming: &[Entry]) {
        let (row, Vectors { diagonal, direction, sum, .. }) = self.parts();
        Kernel::chosen().pull(match pass {
            0 => Pull { row, target: 1.0, others, entries, upcoming, sum, diagonal: Some(diagonal) },
            _ => Pull { row: direction, target: 0.0, others, entries, upcoming, sum, diagonal: None },
        });
    }

    /// Once a pass has had every entry: takes its step, and makes ready for the next.
    pub fn end(&mut self, pass: usize) {
        Kernel::chosen().vectorised(
            #[inline(always)]
            || {
                let (row, Vectors { penalty, diagonal, residual, direction, sum }) = self.parts();
                if pass == 0 {
                    combine(diagonal, sum, sum, |diagonal, _, _| 1.0 / diagonal);
                    combine(residual, sum, sum, |_, sum, _| sum);
                    combine(direction, residual, diagonal, |_, residual, inverse| residual * inverse);
                } else {
                    // A row that is solved already has nothing to divide by, and stays.
                    let ratio = |a: f32, b: f32| if b > 1e-30 { a / b } else { 0.0 };
                    let before =
                        total([residual, diagonal], |residual, inverse| residual * residual * inverse);
                    let length = ratio(before, -total([direction, sum], |direction, sum| direction * sum));
                    combine(row, direction, direction, |x, direction, _| x + length * direction);
                    if pass + 1 == PASSES {
                        return;
                    }
                    combine(residual, sum, sum, |residual, sum, _| residual + length * sum);
                    let carried = ratio(
                        total([residual, diagonal], |residual, inverse| residual * residual * inverse),
                        before,
                    );
                    combine(direction, residual, diagonal, |old, residual, inverse| {
                        residual * inverse + carried * old
                    });
                }
                combine(sum, penalty, direction, |_, penalty, direction| -penalty * direction);
            },
        );
    }
}
