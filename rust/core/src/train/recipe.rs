//! What the caller asks of a run.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::tuner::Settings;

/// The options that decide the model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    pub rank: usize,
    pub seed: u64,
    pub refit: Option<bool>,
    pub max_passes: Option<usize>,
    pub settings: Settings,
}

impl Recipe {
    /// The names of the options that differ.
    pub(super) fn differences(&self, other: &Self) -> Vec<String> {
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

/// When to stop early, and where to keep the run meanwhile.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Limits {
    pub checkpoint: Option<PathBuf>,
    pub max_seconds: Option<f64>,
}
