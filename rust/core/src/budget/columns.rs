//! The optional columns of an entry, and what they take.

use serde::{Deserialize, Serialize};

/// Which columns entries have, or are read with, beside user, item and value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ColumnSet {
    /// A 64-bit integer of which only the order matters.
    #[serde(rename = "timed")]
    pub time: bool,
}

impl ColumnSet {
    /// Only user, item and value.
    pub const NONE: Self = Self { time: false };
    /// Those and the time.
    pub const TIME: Self = Self { time: true };

    /// The columns that are in both sets.
    #[must_use]
    pub fn intersection(self, other: Self) -> Self {
        Self { time: self.time && other.time }
    }

    /// What they add to one entry.
    pub fn bytes(self) -> u64 {
        if self.time { 8 } else { 0 }
    }
}
