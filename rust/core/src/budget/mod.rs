//! Every memory formula, once. They take plain sizes, so the same one serves to refuse a budget
//! before a store exists and to plan the work on it afterwards.

mod blending;
mod columns;
pub mod contexts;
mod outline;
mod plan;
mod refining;

pub use blending::*;
pub use columns::ColumnSet;
pub use outline::Outline;
pub use plan::Plan;
pub use refining::RefiningPlan;
use serde::{Deserialize, Serialize};

use crate::base::ObjectiveName;
use crate::kernel::row_width;
use crate::sys::HUGE_PAGE;

/// The shape of a run's factor tables, and the way that they are trained.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Workload {
    pub rank: usize,
    /// Whether rows are solved in sweeps. They then hold the factors alone, in whole vectors.
    pub sweeps: bool,
    /// Whether this process ends the run with the refine stage.
    #[serde(skip)]
    pub refines: bool,
    /// What the entries' weights are divided by. None if they have none, or all the same.
    pub weight_unit: Option<f32>,
    /// Whether the users are the items, so that no list may have its own user.
    pub symmetric: bool,
    /// Whether this process counts neighbours and tunes a blend.
    #[serde(skip)]
    pub blends: bool,
}

impl Workload {
    pub fn new(objective: ObjectiveName, rank: usize) -> Self {
        Self {
            rank,
            sweeps: objective.loss().is_none(),
            refines: false,
            weight_unit: None,
            symmetric: false,
            blends: objective == ObjectiveName::Next,
        }
    }

    /// The floats in a row.
    pub fn width(self) -> usize {
        if self.sweeps { self.rank.next_multiple_of(16) } else { row_width(self.rank) }
    }

    pub fn table_bytes(self, rows: u64) -> u64 {
        rows * self.width() as u64 * 4
    }

    /// The most that sweeps can use for keeping so many entries grouped by both sides. It has room
    /// for each worker to group any stripe anew.
    pub fn grouping_bytes(self, entries: u64, workers: usize) -> u64 {
        if self.sweeps {
            grouped_bytes(entries, self.weight_unit.is_some()) * 2 * (1 + workers as u64)
        } else {
            0
        }
    }

    /// What sweeps hold whatever the workers: counts and weights for each id, the Gramian in
    /// parts with its eigenvectors, and the known items of the users who judge.
    fn held_in_sweeps(self, ids: u64) -> u64 {
        if self.sweeps { ids * 24 + 112 * self.width().pow(2) as u64 + (4 << 20) } else { 0 }
    }

    /// A worker that solves a stripe's rows together keeps five vectors for each.
    fn sweeping_worker(self, stripe_rows: u64) -> u64 {
        if self.sweeps { 5 * self.table_bytes(stripe_rows) + self.table_bytes(2048) } else { 0 }
    }
}

/// So many rows of a model.
pub fn table_bytes(rows: u64, rank: usize) -> u64 {
    rows * row_width(rank) as u64 * 4
}

/// What two stripes of mapped tables make resident, since each may begin and end in a huge page.
fn two_stripes(bytes_each: u64) -> u64 {
    2 * (bytes_each + 2 * HUGE_PAGE as u64)
}

/// An index that finds the rows of so many ids.
pub fn index_bytes(ids: usize) -> u64 {
    ids as u64 * 12
}

/// A row number for each of so many ids.
pub fn row_map_bytes(ids: usize) -> u64 {
    ids as u64 * 4
}

/// One entry in a spill.
pub fn spilled_bytes(columns: ColumnSet) -> u64 {
    12 + columns.bytes()
}

/// From about this size on, a spill takes an eighth of whatever memory there is.
pub fn is_large_spill(entries: u64, columns: ColumnSet) -> bool {
    entries * spilled_bytes(columns) >= 1 << 30
}

/// To sort a stripe of so many entries into blocks, of which the largest has `block_entries`.
pub fn sorting_bytes(entries: u64, block_entries: u64, columns: ColumnSet) -> u64 {
    // Each block's list has a quarter to spare.
    entries * spilled_bytes(columns) * 3 / 2 + arranging_bytes(block_entries)
}

/// To put one block of so many entries in order, and write it.
pub fn arranging_bytes(entries: u64) -> u64 {
    entries * 80
}

/// So many entries, grouped by user with their times.
pub fn history_bytes(entries: u64) -> u64 {
    entries * 16
}

/// So many entries, grouped by id.
pub fn grouped_bytes(entries: u64, with_weights: bool) -> u64 {
    entries * if with_weights { 12 } else { 8 }
}

/// To count the entries of each id.
pub fn stats_bytes(users: usize, items: usize) -> u64 {
    (users * 8 + items * 2) as u64
}

/// To split entries into so many parts.
pub fn splitting_bytes(block_bytes: u64, parts: usize) -> u64 {
    block_bytes * 2 + parts as u64 * ((2 << 20) + block_bytes / 64)
}

/// One pair whose two rows are copied out of a mapped model.
pub fn copied_pair_bytes(rank: usize) -> u64 {
    table_bytes(2, rank) + 32
}

/// Lists on their way to the caller, whose ids have `id_bytes` each.
pub fn lists_bytes(lists: usize, length: usize, id_bytes: u64) -> u64 {
    (lists as u64 * length as u64).saturating_mul(48 + id_bytes).min(1 << 60)
}

/// One worker that makes so many lists at once, from tiles of so many floats.
pub fn ranking_bytes(lists: usize, length: usize, rank: usize, tile_floats: usize) -> u64 {
    lists as u64 * (length as u64 * 36 + table_bytes(2, rank)) + tile_floats as u64 * 64
}

/// One side of an update: old and new floats for each id at hand, and a count and an offset for
/// each of the model's.
pub fn matching_bytes(ids_at_hand: usize, model_ids: usize, rank: usize) -> u64 {
    ids_at_hand as u64 * (table_bytes(3, rank) + 96) + model_ids as u64 * 32
}

/// So many known items, encoded, in a buffer that grows by doubling.
pub fn listed_bytes(entries: u64) -> u64 {
    entries * 6
}

/// The equations of one row.
pub fn row_system_bytes(rank: usize) -> u64 {
    16 * row_width(rank).pow(2) as u64 + table_bytes(128, rank)
}

/// To match so many ids, and regress the rows of some cases, which have so many numbers in all, on
/// so many features.
pub fn regression_bytes(ids: usize, cases: usize, numbers: usize, features: usize, row_width: usize) -> u64 {
    (ids * 28 + cases * (12 + 8 * row_width) + numbers * 16 + features * (64 + 8 * row_width)) as u64
}
