//! The optional columns of an entry, and what they take.

use serde::{Deserialize, Serialize};

/// Which columns entries have, or are read with, beside user, item and value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ColumnSet {
    /// A 64-bit integer of which only the order matters.
    #[serde(rename = "timed")]
    pub time: bool,
    /// A positive float: how much the entry counts. A store without any keeps its earlier text.
    #[serde(rename = "weighted", default, skip_serializing_if = "std::ops::Not::not")]
    pub weight: bool,
    /// A third id, as a row of the store's contexts. The same holds for a store without any.
    #[serde(rename = "has_context", default, skip_serializing_if = "std::ops::Not::not")]
    pub context: bool,
}

impl ColumnSet {
    /// Only user, item and value.
    pub const NONE: Self = Self { time: false, weight: false, context: false };
    /// Those and the time.
    pub const TIME: Self = Self { time: true, ..Self::NONE };
    /// Those and the weight.
    pub const WEIGHT: Self = Self { weight: true, ..Self::NONE };
    /// Those and the context.
    pub const CONTEXT: Self = Self { context: true, ..Self::NONE };

    /// The columns that are in both sets.
    #[must_use]
    pub fn intersection(self, other: Self) -> Self {
        Self {
            time: self.time && other.time,
            weight: self.weight && other.weight,
            context: self.context && other.context,
        }
    }

    /// What they add to one entry.
    pub fn bytes(self) -> u64 {
        8 * u64::from(self.time) + 4 * u64::from(self.weight) + 4 * u64::from(self.context)
    }
}
