//! The part of the header that only a model with contexts has.

use serde::{Deserialize, Serialize};

use super::errors::Errors;
use crate::base::{Calibration, Stop};
use crate::ids::IdType;

/// The ways to lay a tensor out as a matrix.
pub(crate) const UNFOLDINGS: usize = 3;
/// The model of the pairs, and then those of the unfoldings.
pub(crate) const MEMBERS: usize = 1 + UNFOLDINGS;
/// A pattern has a bit for each unfolding whose model knows both ids of an entry.
pub(crate) const PATTERNS: usize = 1 << UNFOLDINGS;

/// How predictions in a context are made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mixing {
    /// The type in which contexts go back to the caller.
    pub context_type: IdType,
    /// By pattern and member. Each pattern's add up to 1.
    pub weights: [[f32; MEMBERS]; PATTERNS],
    /// None if a pair's errors in nearby contexts do not help.
    pub smoothing: Option<Smoothing>,
    /// For intervals. Only its quantiles are used: the members tell an error's expected size.
    pub calibration: Option<Calibration>,
    /// By pattern: whether the calibration met it.
    pub tested: [bool; PATTERNS],
    /// For reports.
    pub record: MixingRecord,
}

/// How the mixture did on entries that no member had learnt.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MixingRecord {
    /// Of its predictions.
    pub errors: Errors,
    /// The same, without the errors in nearby contexts.
    pub unsmoothed: Errors,
    /// Of each member alone, on the entries whose ids it knows.
    pub member_errors: [Errors; MEMBERS],
    /// Each member's mean weight.
    pub shares: [f64; MEMBERS],
    /// By unfolding: whether it was left out for having too few entries for its ids.
    pub too_sparse: [bool; UNFOLDINGS],
    /// Why others are missing, if any are.
    pub stop: Option<Stop>,
}

/// Takes a pair's errors for a first-order autoregressive process along the contexts.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Smoothing {
    /// Of the errors in two neighbouring contexts. It is below 1.
    pub correlation: f32,
    /// How much of the expected error is added. It may exceed 1, since training errors are too small.
    pub gain: f32,
}

impl Mixing {
    pub(super) fn is_sound(&self) -> bool {
        self.weights.iter().flatten().all(|weight| (0.0..=1.0).contains(weight))
            && self.smoothing.is_none_or(|it| (0.0..1.0).contains(&it.correlation) && it.gain.is_finite())
            && self.calibration.as_ref().is_none_or(Calibration::is_sound)
    }
}
