//! Fitting a run into the memory budget. The plan changes the speed, never the result.

use super::{Outline, Workload};
use crate::sys::HUGE_PAGE;
use crate::{Context, Result};

/// Below this many floats updated in a pass, waking another thread costs more than it gains.
const LEAST_PARALLEL_WORK: u64 = 1 << 19;
const TASK: &str = "train on these entries";

#[derive(Debug, PartialEq, Eq)]
pub struct Plan {
    pub workers: usize,
    /// For each side, whether its table lives in a mapped file.
    pub live_on_disk: [bool; 2],
    pub best_on_disk: [bool; 2],
    /// What is left for keeping entries at hand: blocks mapped, or rows grouped.
    pub spare: u64,
}

impl Plan {
    /// Refuses, before any work, a budget that some step of the run would not fit in. `other` is
    /// the validation entries' store, if that is not `own`.
    pub fn check(
        own: Outline,
        other: Option<Outline>,
        share: f64,
        work: Workload,
        cx: &Context,
    ) -> Result<()> {
        let joined = |other| own.joined(other).to_train(work, share) + own.to_join(other);
        cx.require(other.map_or_else(|| own.to_train(work, share), joined), TASK)
    }

    /// For `entries` of a store, and tables with these `rows` in each stripe. One worker lists up to
    /// `listed` known items at once when the model is made.
    pub fn new(
        store: Outline,
        rows: [&[u32]; 2],
        entries: u64,
        listed: u64,
        work: Workload,
        cx: &Context,
    ) -> Result<Self> {
        let ids = rows.map(|rows| rows.iter().copied().map(u64::from).sum::<u64>());
        let stripe_rows = rows.concat().into_iter().max().unwrap_or(0).into();
        let store = Outline { ids: ids[0] + ids[1], items: ids[1], stripe_rows, ..store };
        let tables = ids.map(|ids| work.table_bytes(ids));
        let in_memory = tables.map(|bytes| bytes + bytes.min(HUGE_PAGE as u64));
        let (fixed, each) = (store.held_in_training(work), store.training_worker(work, listed));
        let mut workers = cx.workers_within(fixed, each, TASK)?.min(store.partitions as usize);
        // Live tables in memory gain more than further workers do.
        if let Some(room) =
            (cx.spare() - fixed).checked_sub(in_memory[0] + in_memory[1]).filter(|&room| room >= each)
        {
            workers = workers.min((room / each.max(1)) as usize);
        }
        if work.table_bytes(entries) / 4 < LEAST_PARALLEL_WORK {
            workers = 1;
        }
        let mut spare = cx.spare() - fixed - each * workers as u64;
        let mut place = || {
            // The smaller table first: more of it is used by each block.
            let mut on_disk = [false; 2];
            for side in if tables[0] < tables[1] { [0, 1] } else { [1, 0] } {
                on_disk[side] = in_memory[side] > spare;
                spare -= if on_disk[side] { 0 } else { in_memory[side] };
            }
            on_disk
        };
        Ok(Self { workers, live_on_disk: place(), best_on_disk: place(), spare })
    }
}
