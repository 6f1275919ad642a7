//! The record of a run, which a model keeps. Most of it is only for reports, but the model takes from
//! it the objective, the values' moments, and what new rows are solved with.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{BlendRecord, FactorRecord, Moments, Recipe, Weighting};
use crate::kernel::Kernel;

/// What SGD is steered by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rates {
    /// η.
    pub learning_rate: f64,
    /// λ.
    pub regularization: f64,
}

/// Why tuning ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    /// It stalled as often as the settings allow.
    Converged,
    /// The swarm's iteration limit.
    MaxIterations,
    /// The caller's limit on passes.
    MaxPasses,
    /// The caller's time limit.
    MaxSeconds,
    /// No lower learning rate was left to try.
    Diverged,
    /// The model was asked for before the end.
    Interrupted,
}

/// What set a run back to its best factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// An iteration gained too little.
    Stall,
    /// A pass blew up.
    Diverged,
}

/// One of the equal runs of rounds that a pass is cut into. Each visits every user and item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    /// From 0.
    pub index: usize,
    /// At most the number of partitions.
    pub parts: usize,
}

impl Part {
    pub(crate) const WHOLE: Self = Self { index: 0, parts: 1 };

    pub(crate) fn rounds(self, partitions: usize) -> Range<usize> {
        partitions * self.index / self.parts..partitions * (self.index + 1) / self.parts
    }
}

/// A pass of SGD or a part of one, or one sweep over both sides. Errors are the objective's: the
/// RMSE or the MAE in the units of the values, or the log loss.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PassRecord {
    /// Whether it trained on the validation entries too.
    pub refit: bool,
    /// Unless it is a whole pass. The parts of one pass follow each other.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part: Option<Part>,
    /// The swarm's, from 1.
    pub iteration: Option<usize>,
    /// Whose turn it was, from 1.
    pub particle: Option<usize>,
    /// What a pass of SGD used. They are zero in a sweep.
    pub rates: Rates,
    /// Under the absolute objective: the standardised size of an error that the pulls were set by.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub typical_error: Option<f64>,
    /// What a sweep used.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weighting: Option<Weighting>,
    /// NDCG@20 after a sweep, if it was measured.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub validation_ndcg: Option<f64>,
    /// The low and high corners of the box.
    pub bounds: Option<[Rates; 2]>,
    /// Before each entry's step. `None` if the pass diverged.
    #[serde(rename = "train_rmse")]
    pub train_error: Option<f64>,
    /// After the pass, while tuning.
    #[serde(rename = "validation_rmse")]
    pub validation_error: Option<f64>,
    /// What followed the pass.
    pub event: Option<Event>,
    /// Since the run began.
    pub seconds: f64,
    /// Of that, in passes over the training entries.
    pub pass_seconds: f64,
}

impl PassRecord {
    /// Of a whole pass.
    pub(crate) fn share(&self) -> f64 {
        self.part.map_or(1.0, |part| (part.parts as f64).recip())
    }
}

/// The validation error of users who have `least` to `2 × least − 1` training entries.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Activity {
    /// Zero, or a power of two.
    pub least: u32,
    /// Their validation entries.
    pub count: u64,
    /// The sum of their weights, if they have any. Each term of the sums below is then times its weight.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weight: Option<f64>,
    /// Summed over those entries.
    pub squared_errors: f64,
    /// The same for predicting the training mean.
    pub squared_errors_of_mean: f64,
    /// The summed sizes of the errors, or under the logistic objective their log losses.
    #[serde(default)]
    pub losses: f64,
    /// The same for a score of zero: under the absolute objective, for predicting the median.
    #[serde(default)]
    pub baseline_losses: f64,
    /// Entries whose user or item had no training entry.
    pub unseen: u64,
}

/// How entries are added to a finished model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Addition {
    /// Only new ids get rows.
    FoldIn,
    /// Every id that has an entry moves.
    Update,
}

/// One call that added entries to a finished model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AdditionRecord {
    /// Which call it was.
    pub kind: Addition,
    /// Where the entries came from.
    pub origin: serde_json::Value,
    /// All that were given.
    pub entries: u64,
    /// Those that the model had not listed.
    pub fresh_entries: u64,
    /// Those from which folding in learnt nothing.
    pub unused_entries: u64,
    /// By side.
    pub new_ids: [usize; 2],
    /// Over both sides.
    pub passes: usize,
    /// The whole call's.
    pub seconds: f64,
}

/// What tuning for ranking was judged on, and how well it did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RankingRecord {
    /// The validation users whose lists were measured.
    pub users: u64,
    /// Their NDCG@20 under the best factors, before any refit.
    pub ndcg: f64,
    /// The same for lists of the most popular items.
    pub baseline_ndcg: f64,
    /// The same for those popular lately, in the best window. Only with times and given validation entries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lately_ndcg: Option<f64>,
    /// The training entries that tuning swept: all, or those of a sample of the users.
    pub tuned_entries: u64,
    /// Those of all users, whether they were measured or not.
    pub validation_entries: u64,
    /// Whether the entries have times.
    #[serde(default)]
    pub is_timed: bool,
}

/// What the refine stage did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RefinementRecord {
    /// Over both sides.
    pub sweeps: usize,
    /// Of the posterior's average in the model. The rest is the SGD model's.
    pub share: f64,
    /// The validation error of the SGD model alone.
    pub tuned_rmse: f64,
    /// The deviation of the noise, for ids of the usual weight.
    pub noise: f64,
    /// From the start of the run to the end of the stage.
    pub seconds: f64,
}

/// What one side's features gave.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FeatureRecord {
    /// Where they came from.
    pub source: String,
    /// The ids that had both features and entries.
    pub described: usize,
    /// Those that had features alone, and were placed by them.
    pub placed: usize,
    /// For each column that was used: the variance of its effect, as a share of that of the rows.
    pub importances: Vec<f64>,
}

/// How a model came to be.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunRecord {
    /// The options of the run.
    pub recipe: Recipe,
    /// Why tuning ended.
    pub stop: Stop,
    /// Whether the factors were trained on the validation entries too.
    pub refitted: bool,
    /// The instruction set that was used.
    pub kernel: String,
    /// Where the entries came from; the core only keeps it.
    pub origin: serde_json::Value,
    /// The values that the model was trained on.
    pub values: Moments,
    /// The weights of the training entries, if they had any. Later ones are relative to their mean.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entry_weights: Option<Moments>,
    /// Every pass, in order.
    pub history: Vec<PassRecord>,
    /// The places in the history of the passes that led to the best factors.
    pub kept: Vec<usize>,
    /// Of the best factors, before any refit.
    pub validation: Vec<Activity>,
    /// The validation entries whose pair was trained on too.
    #[serde(default)]
    pub validation_overlap: u64,
    /// In place of `validation`, under the ranking objective.
    #[serde(default)]
    pub ranking: Option<RankingRecord>,
    /// Under the next objective.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blend: Option<BlendRecord>,
    /// If the model was refined.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refinement: Option<RefinementRecord>,
    /// As they were when the run ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factors: Option<FactorRecord>,
    /// By side, if features were given.
    #[serde(default)]
    pub features: [Option<FeatureRecord>; 2],
    /// If the run started from a model: the entries of the earlier run that found the settings. The
    /// tuning passes in the history, and all that was measured on validation entries, are that run's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tuned_on: Option<u64>,
    /// What was added since, in order.
    #[serde(default)]
    pub additions: Vec<AdditionRecord>,
}

impl RunRecord {
    /// Of a run that has made no pass.
    pub fn new(recipe: Recipe) -> Self {
        Self {
            recipe,
            stop: Stop::Interrupted,
            refitted: false,
            kernel: Kernel::chosen().name().into(),
            origin: serde_json::Value::Null,
            values: Moments::default(),
            entry_weights: None,
            history: Vec::new(),
            kept: Vec::new(),
            validation: Vec::new(),
            validation_overlap: 0,
            ranking: None,
            blend: None,
            refinement: None,
            factors: None,
            features: [None, None],
            tuned_on: None,
            additions: Vec::new(),
        }
    }
}
