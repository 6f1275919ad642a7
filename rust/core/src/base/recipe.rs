//! What the caller asks of a run.

use serde::{Deserialize, Serialize};

use super::{Method, ObjectiveName, RankSearch, Settings};

/// The options that decide the model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    /// Released checkpoints name none, and are of the squared error.
    #[serde(default)]
    pub objective: ObjectiveName,
    /// The factors of each id.
    pub rank: usize,
    /// If the rank is one that is being tried, or that was chosen by trials.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rank_search: Option<RankSearch>,
    /// Of all chance in the run.
    pub seed: u64,
    /// Whether to train on the validation entries at the end. `None` leaves it to the run.
    pub refit: Option<bool>,
    /// Whether to end with the refine stage. `None` leaves it to the run.
    #[serde(default)]
    pub refine: Option<bool>,
    /// Whether no factor may be below zero.
    #[serde(default)]
    pub non_negative: bool,
    /// Whether lists are to have what a user picks again.
    #[serde(default)]
    pub repeats: bool,
    /// Whether the entries are symmetric. The run fills it in.
    #[serde(default)]
    pub symmetric: bool,
    /// The fingerprint of the users' features, if there are any. The run fills it in.
    #[serde(default)]
    pub user_features: Option<u64>,
    /// The same for the items.
    #[serde(default)]
    pub item_features: Option<u64>,
    /// The fingerprint of the model that the run starts from, if any. The run fills it in.
    #[serde(default)]
    pub start: Option<u64>,
    /// A limit on the passes of tuning.
    pub max_passes: Option<usize>,
    /// Of the swarm and the stop rule.
    pub settings: Settings,
}

/// Larger runs are refined only if that is asked for.
pub const MOST_REFINED_ENTRIES: u64 = 5_000_000;
const MOST_REFINED_RANK: usize = 64;

impl Recipe {
    /// With every choice left to the run.
    pub fn new(objective: ObjectiveName, rank: usize, settings: Settings) -> Self {
        Self {
            objective,
            rank,
            rank_search: None,
            seed: 0,
            refit: None,
            refine: None,
            non_negative: false,
            repeats: false,
            symmetric: false,
            user_features: None,
            item_features: None,
            start: None,
            max_passes: None,
            settings,
        }
    }

    /// Whether a run on so many entries ends with the refine stage.
    pub(crate) fn refines(&self, entries: u64) -> bool {
        let is_usual =
            self.settings.is_extended() && self.settings.method != Method::Fixed && self.max_passes.is_none();
        let suits_rank = self.rank <= MOST_REFINED_RANK || self.rank_search.is_some();
        let is_small = entries <= MOST_REFINED_ENTRIES && suits_rank;
        self.is_plain() && self.refine.unwrap_or(self.has_features() || (is_usual && is_small))
    }

    pub(crate) fn is_trial(&self) -> bool {
        self.rank_search.as_ref().is_some_and(|search| search.is_trial)
    }

    /// Whether the run comes after `other`'s in choosing a rank.
    pub(crate) fn follows(&self, other: &Self) -> bool {
        let searches = self.rank_search.as_ref().zip(other.rank_search.as_ref());
        searches.is_some_and(|(own, other)| own.step == other.step + 1)
    }

    /// Whether its model has its factors in order of size. Those from a start must fit that model's.
    pub(crate) fn orders_factors(&self) -> bool {
        self.objective.loss().is_some() && self.start.is_none()
    }

    pub(crate) fn has_features(&self) -> bool {
        self.user_features.is_some() || self.item_features.is_some()
    }

    /// The squared error on free factors: all that the first release knew, and all that can be refined.
    pub(crate) fn is_plain(&self) -> bool {
        self.objective == ObjectiveName::Squared && !self.non_negative
    }

    /// That of its models: the lowest that no earlier gmpl misreads.
    pub(crate) fn format_version(&self) -> u32 {
        match self.objective {
            ObjectiveName::Next => 3,
            _ if self.symmetric => 3,
            _ if self.is_plain() => 1,
            _ => 2,
        }
    }

    /// The names of the options that differ.
    pub(crate) fn differences(&self, other: &Self) -> Vec<String> {
        let flat = |recipe: &Self| {
            let parts = [serde_json::json!(recipe), serde_json::json!(recipe.settings)];
            parts
                .into_iter()
                .filter_map(|part| part.as_object().cloned())
                .flatten()
                .filter(|(name, _)| name != "settings")
        };
        flat(self).zip(flat(other)).filter(|(a, b)| a != b).map(|((name, _), _)| name).collect()
    }
}
