//! Fitting a run into the memory budget. The plan changes the speed, never the result.

use std::sync::Arc;

use super::data::HELD_OUT_SHARE;
use super::factors::Factors;
use crate::forecast::{BYTES_PER_BLOCK, BYTES_PER_ID, two_stripes};
use crate::kernel::row_width;
use crate::mapping::HUGE_PAGE;
use crate::store::Grid;
use crate::view::{Entries, View};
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
    /// What is left for keeping blocks mapped.
    pub spare: u64,
    /// What is set aside for the workers, and is free for making the model afterwards.
    pub working: u64,
}

impl Plan {
    /// Refuses, before any work, a budget that some step of the run would not fit in.
    pub fn check(train: &View, validation: Option<&View>, rank: usize, cx: &Context) -> Result<()> {
        let own = train.store.outline();
        let stored = train.store.blocks.layout.counts().map(u64::from).sum::<u64>();
        let share = validation.map_or(HELD_OUT_SHARE, |view| view.len() as f64 / stored as f64);
        let bytes = match validation.filter(|view| !Arc::ptr_eq(&view.store, &train.store)) {
            Some(view) => {
                own.joined(view.store.outline()).to_train(rank, share) + own.to_join(view.store.outline())
            }
            None => own.to_train(rank, share),
        };
        cx.require(bytes, TASK)
    }

    /// `finishing` is what one worker needs to make the model.
    pub fn new(train: &Entries, grid: &Grid, rank: usize, finishing: u64, cx: &Context) -> Result<Self> {
        let tables = Factors::bytes(grid, rank);
        let row_bytes = row_width(rank) as u64 * 4;
        let fixed = (tables[0] + tables[1]) / row_bytes * BYTES_PER_ID
            + train.blocks.footer_bytes()
            + grid.blocks() as u64 * BYTES_PER_BLOCK;
        // A worker holds a stripe of each side, or two of one while it copies.
        let largest = u64::from(grid.users.iter().chain(&grid.items).copied().max().unwrap_or(0)) * row_bytes;
        let in_memory = tables.map(|bytes| bytes + bytes.min(HUGE_PAGE as u64));
        let all_tables = 2 * (in_memory[0] + in_memory[1]);
        let each = (2 * train.blocks.block_bytes()).max(finishing) + two_stripes(largest).min(all_tables);
        let mut workers = cx.workers_within(fixed, each, TASK)?.min(grid.lanes);
        // Live tables in memory gain more than further workers do.
        if let Some(room) = (cx.spare() - fixed).checked_sub(all_tables / 2).filter(|&room| room >= each) {
            workers = workers.min((room / each.max(1)) as usize);
        }
        if train.total() * row_bytes / 4 < LEAST_PARALLEL_WORK {
            workers = 1;
        }
        let working = each * workers as u64;
        let mut spare = cx.spare() - fixed - working;
        let mut place = || {
            // The smaller table first: more of it is used by each block.
            let mut on_disk = [false; 2];
            for side in if tables[0] < tables[1] { [0, 1] } else { [1, 0] } {
                on_disk[side] = in_memory[side] > spare;
                spare -= if on_disk[side] { 0 } else { in_memory[side] };
            }
            on_disk
        };
        Ok(Self { workers, live_on_disk: place(), best_on_disk: place(), spare, working })
    }
}
