//! The objectives, by name.

use serde::{Deserialize, Serialize};

use super::Loss;

/// What a run minimises. `train::objective` has the behaviour of each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ObjectiveName {
    /// The squared error of the known values.
    #[default]
    Squared,
    /// The size of their errors.
    Absolute,
    /// The log loss of values of 0 and 1.
    Logistic,
    /// How far known pairs score from 1 and all pairs from 0, with weights that are tuned.
    Ranking,
    /// Ranking's factors, blended with neighbours, order, repeats and fashion to foresee later events.
    Next,
}

impl ObjectiveName {
    /// None unless SGD trains it.
    pub(crate) fn loss(self) -> Option<Loss> {
        match self {
            Self::Squared => Some(Loss::Squared),
            Self::Absolute => Some(Loss::Absolute),
            Self::Logistic => Some(Loss::Logistic),
            Self::Ranking | Self::Next => None,
        }
    }
}
