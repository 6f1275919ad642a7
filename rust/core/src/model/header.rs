//! The JSON at the end of a model's file.

use serde::{Deserialize, Serialize};

use super::mixing::Mixing;
use crate::base::{Calibration, RunRecord, Scale, Weights};
use crate::ids::IdType;
use crate::next::{Blend, Units};
use crate::store::Store;
use crate::view::Timing;

/// All of a model that is not in its sections.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    /// The factors of each id.
    pub rank: usize,
    /// Whether each id has a bias.
    pub biases: bool,
    /// How a dot product becomes a prediction.
    pub scale: Scale,
    /// By side.
    pub id_types: [IdType; 2],
    /// The known pairs that the lists leave out.
    #[serde(default)]
    pub unlisted: Vec<Unlisted>,
    /// Those of the loss, in a model of picks. Like the next three, only the loader reads them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weights: Option<Weights>,
    /// Of a `next` model.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blending: Option<Blending>,
    /// Of a symmetric model, for each factor: whether an item's is the negative of the same user's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub negated: Option<Vec<bool>>,
    /// For intervals. Ranking models and those of the first release have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub calibration: Option<Calibration>,
    /// Of a model with contexts. All the other fields are then those of its model of the pairs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mixing: Option<Mixing>,
    /// For reports. The loader takes from it what new rows are solved with.
    pub training: RunRecord,
}

/// The part of a model's header that says how its scores are blended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Blending {
    /// The tuned numbers.
    pub blend: Blend,
    /// What they are relative to.
    pub units: Units,
    /// Whether lists have what a user has picked before.
    pub repeats: bool,
    /// What the events' times tell.
    pub timing: Timing,
    /// The events that the blend's half-life is a share of.
    pub events: u64,
    /// Of the events that the last update took in for known users, the share that were earlier than
    /// their user's last.
    #[serde(default)]
    pub backdated: f32,
}

impl Header {
    /// For a model whose ids are yet to be written.
    pub fn new(scale: Scale, biases: bool, training: RunRecord) -> Self {
        let id_types = [IdType::Int64; 2];
        Self {
            rank: training.recipe.rank,
            biases,
            scale,
            id_types,
            unlisted: Vec::new(),
            weights: None,
            blending: None,
            negated: None,
            calibration: None,
            mixing: None,
            training,
        }
    }
}

/// Entries that a model was given, but that were too many to list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unlisted {
    /// The folder of a kept store that holds exactly those entries, if there was one.
    pub store: Option<String>,
    /// Of that store, to tell whether it still holds them.
    pub fingerprint: u64,
}

impl Unlisted {
    pub(crate) fn new(store: &Store, is_whole: bool) -> Self {
        let folder = store.blocks.folder.to_str().filter(|_| is_whole && store.scratch.is_none());
        Self { store: folder.map(String::from), fingerprint: store.fingerprint }
    }
}
