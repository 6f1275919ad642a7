//! What one id's entries pull its row by: the inner loop of a row sweep.

use super::Kernel;
use super::loops::{Loop, Shape};
use super::vector::Sixteen;
use super::walk::prefetch;

/// Adds `w·(target − row·y)·y` to `sum` for each entry in turn, where `y` is its row of `others`.
/// The bits do not depend on how the entries are cut into calls.
pub struct Pull<'a> {
    /// A multiple of 16 floats.
    pub row: &'a [f32],
    pub target: f32,
    pub others: &'a [f32],
    /// Each entry's row of `others`, and its weight `w`.
    pub entries: &'a [(u32, f32)],
    /// Entries whose rows are fetched meanwhile, one for each of the above.
    pub upcoming: &'a [(u32, f32)],
    pub sum: &'a mut [f32],
    /// If given, `w·y²` is added to it, float by float.
    pub diagonal: Option<&'a mut [f32]>,
}

impl Kernel {
    /// Panics if an entry names a row that is not there.
    #[inline]
    pub(crate) fn pull(self, pull: Pull) {
        self.run_loop(pull);
    }
}

impl Loop for Pull<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Sixteen>(mut self) {
        let width = self.row.len();
        assert!(width > 0 && width.is_multiple_of(16) && self.sum.len() == width);
        assert!(self.diagonal.as_ref().is_none_or(|diagonal| diagonal.len() == width));
        // SAFETY: the caller promises the instruction set, and the lengths were checked above.
        unsafe {
            match (width, self.diagonal.is_some()) {
                (64, true) if V::ROOMY => self.in_registers::<V, true, 64>(),
                (64, false) if V::ROOMY => self.in_registers::<V, false, 64>(),
                (64, true) => self.all::<V, true>(Shape::whole(4)),
                (64, false) => self.all::<V, false>(Shape::whole(4)),
                (_, true) => self.all::<V, true>(Shape::whole(width / 16)),
                (_, false) => self.all::<V, false>(Shape::whole(width / 16)),
            }
        }
    }
}

// SAFETY (all methods): they need `V`'s instruction set, a row, a sum and any diagonal of this
// shape, and a diagonal if `DIAGONAL` is set.
impl Pull<'_> {
    /// Works on copies that nothing else can point to, which the compiler so keeps in registers.
    #[inline(always)]
    unsafe fn in_registers<V: Sixteen, const DIAGONAL: bool, const WIDTH: usize>(&mut self) {
        let [mut row, mut sum, mut diagonal] = [[0.0; WIDTH]; 3];
        row.copy_from_slice(self.row);
        sum.copy_from_slice(self.sum);
        if let Some(given) = self.diagonal.as_ref().filter(|_| DIAGONAL) {
            diagonal.copy_from_slice(given);
        }
        let Self { target, others, entries, upcoming, .. } = *self;
        let mut copy = Pull {
            row: &row,
            target,
            others,
            entries,
            upcoming,
            sum: &mut sum,
            diagonal: Some(&mut diagonal),
        };
        unsafe { copy.all::<V, DIAGONAL>(Shape::whole(WIDTH / 16)) };
        self.sum.copy_from_slice(&sum);
        if let Some(given) = self.diagonal.as_mut().filter(|_| DIAGONAL) {
            given.copy_from_slice(&diagonal);
        }
    }

    #[inline(always)]
    unsafe fn all<V: Sixteen, const DIAGONAL: bool>(&mut self, shape: Shape) {
        let (width, others) = (shape.width(), self.others);
        let row = self.row.as_ptr().cast_mut();
        let other = |at: u32| others[at as usize * width..][..width].as_ptr().cast_mut();
        let mut upcoming = self.upcoming.iter();
        let mut fetch_next = || {
            if let Some(&(at, _)) = upcoming.next() {
                let first = others.as_ptr().wrapping_add(at as usize * width);
                (0..shape.vectors).for_each(|line| prefetch(first.wrapping_add(line * 16).cast()));
            }
        };
        let (fours, rest) = self.entries.as_chunks::<4>();
        unsafe {
            let (minus_one, target) = (V::splat(-1.0), V::splat(self.target));
            for &[a, b, c, d] in fours {
                (0..4).for_each(|_| fetch_next());
                let rows = [other(a.0), other(b.0), other(c.0), other(d.0)];
                let weights = [a.1, b.1, c.1, d.1];
                let dots: V = shape.dots([(row, rows[0]), (row, rows[1]), (row, rows[2]), (row, rows[3])]);
                let pulls = dots.mul_add(minus_one, target).mul(V::repeat_four(weights.as_ptr()));
                self.add::<V, 4, DIAGONAL>(shape, rows, pulls.spread(), weights);
            }
            for &(at, weight) in rest {
                fetch_next();
                let dot = shape.products::<V>((row, other(at))).total();
                let pull = dot.mul_add(minus_one, target).mul(V::splat(weight));
                self.add::<V, 1, DIAGONAL>(shape, [other(at)], [pull], [weight]);
            }
        }
    }

    #[inline(always)]
    unsafe fn add<V: Sixteen, const N: usize, const DIAGONAL: bool>(
        &mut self,
        shape: Shape,
        rows: [*mut f32; N],
        pulls: [V; N],
        weights: [f32; N],
    ) {
        let sum = self.sum.as_mut_ptr();
        let diagonal = self.diagonal.as_mut().map_or(sum, |diagonal| diagonal.as_mut_ptr());
        for at in (0..shape.width()).step_by(16) {
            unsafe {
                let (mut pulled, mut squares) = (V::load(sum.add(at)), V::load(diagonal.add(at)));
                for turn in 0..N {
                    let y = V::load(rows[turn].add(at));
                    pulled = pulls[turn].mul_add(y, pulled);
                    squares = y.mul(V::splat(weights[turn])).mul_add(y, squares);
                }
                pulled.store(sum.add(at));
                if DIAGONAL {
                    squares.store(diagonal.add(at));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_pulls_as_the_formula_does_however_the_entries_are_cut() {
        for width in [16, 64, 80] {
            let others: Vec<f32> = (0..9 * width).map(|at| (at as f32).sin()).collect();
            let row: Vec<f32> = (0..width).map(|at| (at as f32).cos() / 8.0).collect();
            let entries: Vec<(u32, f32)> = (0..11).map(|at| (at * 5 % 9, 0.5 + at as f32 / 7.0)).collect();
            let pulled = |kernel: Kernel, step: usize| {
                let (mut sum, mut diagonal) = (vec![0.0; width], vec![0.0; width]);
                for entries in entries.chunks(step) {
                    let (sum, diagonal) = (&mut sum[..], Some(&mut diagonal[..]));
                    kernel.pull(Pull {
                        row: &row,
                        target: 1.0,
                        others: &others,
                        entries,
                        upcoming: entries,
                        sum,
                        diagonal,
                    });
                }
                [sum, diagonal].concat()
            };
            let mut expected = vec![0.0; 2 * width];
            for &(at, weight) in &entries {
                let y = &others[at as usize * width..][..width];
                let error = 1.0 - row.iter().zip(y).map(|(x, y)| x * y).sum::<f32>();
                for (column, y) in y.iter().enumerate() {
                    expected[column] += weight * error * y;
                    expected[width + column] += weight * y * y;
                }
            }
            for kernel in Kernel::available() {
                let found = pulled(kernel, 11);
                assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-4), "{}", kernel.name());
                assert_eq!(found, pulled(kernel, 1));
                assert!(kernel.name() == "portable" || found == pulled(Kernel::available()[0], 11));
            }
        }
    }
}
