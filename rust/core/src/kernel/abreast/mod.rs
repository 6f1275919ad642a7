//! Sixteen small problems solved abreast, one in each lane of a vector.
//!
//! No lane affects another, and each number is summed in one order whatever the size of the tiles.

mod algebra;
mod posterior;
mod register;
mod transpose;

pub use algebra::row_start;
pub use posterior::{Evidence, Posteriors, RowPrior};

/// The problems that are solved at once.
pub const LANES: usize = 16;

/// One number of each problem.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Lanes(pub [f32; LANES]);

impl Lanes {
    /// All their floats, end to end.
    pub fn flatten_mut(all: &mut [Self]) -> &mut [f32] {
        // SAFETY: `Lanes` is so many floats, with no padding.
        unsafe { std::slice::from_raw_parts_mut(all.as_mut_ptr().cast(), all.len() * LANES) }
    }
}
