//! An entry that a mixture is chosen on.

use crate::model::{Nearby, Opinions};

#[derive(Clone, Copy)]
pub struct Case {
    pub opinions: Opinions,
    pub value: f32,
    pub weight: f32,
    /// Nothing, until the training errors are known.
    pub nearby: Nearby,
}
