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
}

impl ColumnSet {
    /// Only user, item and value.
    pub const NONE: Self = Self { time: false, weight: false };
    /// Those and the time.
    pub const TIME: Self = Self { time: true, weight: false };
    /// Those and the weight.
    pub const WEIGHT: Self = Self { time: false, weight: true };

    /// The columns that are in both sets.
    #[must_use]
    pub fn intersection(self, other: Self) -> Self {
        Self { time: self.time && other.time, weight: self.weight && other.weight }
    }

    /// What they add to one entry.
    pub fn bytes(self) -> u64 {
        8 * u64::from(self.time) + 4 * u64::from(self.weight)
    }
}
