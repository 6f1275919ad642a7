//! An entry that a mixture is chosen on.

use crate::model::{Nearby, Opinions};

/// At most, with the copies that are made while cases are gathered and fitted.
pub const BYTES_PER_CASE: u64 = 3 * size_of::<Case>() as u64;

#[derive(Clone, Copy)]
pub struct Case {
    pub opinions: Opinions,
    pub value: f32,
    pub weight: f32,
    /// Nothing, until the training errors are known.
    pub nearby: Nearby,
}
