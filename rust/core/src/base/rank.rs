//! What a run keeps of its rank: how it was chosen, and how much of it the factors use.

use serde::{Deserialize, Serialize};

use super::Weighting;

/// How far the choice of a rank had come when a run began. The caller makes one run after another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankSearch {
    /// The runs before this one. Its checkpoint takes the place of theirs.
    pub step: usize,
    /// Whether this run is only to be measured. One for lists then ends with its search.
    pub is_trial: bool,
    /// Those that the trials for lists are held at.
    pub weights: Option<Weighting>,
    /// The ranks that have been measured, in order.
    pub trials: Vec<RankTrial>,
    /// Whether the time limit ended the trials.
    pub was_cut: bool,
    /// For values: the least rank that the first trial's model can be cut back to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub least_rank: Option<usize>,
    /// A run for values ends with its tuning if its validation error is above this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bar: Option<f64>,
}

/// How well a run's tuning did.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankTrial {
    /// That of the run.
    pub rank: usize,
    /// The best validation error, or NDCG.
    pub score: f64,
    /// Those who have validation entries.
    pub users: usize,
}

/// The factors' sizes. Each is the mean square, over all pairs, of what one adds to a standardised score.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FactorRecord {
    /// In the model's order.
    pub sizes: Vec<f64>,
    /// Along the principal axes of the items' factors, the largest first.
    pub spectrum: Vec<f64>,
}
