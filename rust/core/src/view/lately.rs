//! How often each item was picked in the latest entries.

use super::View;
use crate::store::{Axis, ColumnSet};
use crate::{Context, Result};

/// Each window is the latest entries of all, one in so many. Those of one time stay together.
pub const WINDOWS: [u64; 4] = [4, 16, 64, 256];

impl View {
    /// For each window, the entries of each row of `items`, whose stripes begin as the store's do.
    pub(crate) fn lately_counts(&self, items: &Axis, cx: &Context) -> Result<Vec<Vec<u32>>> {
        let places = WINDOWS.map(|one_in| self.len() - self.len().div_ceil(one_in));
        let starts = self.find_cuts(&places, cx)?;
        let mut counts = vec![vec![0_u32; items.ids.len()]; WINDOWS.len()];
        let grid = self.entries.grid();
        for block in 0..grid.blocks() {
            cx.check()?;
            let first_item = items.rows(grid.stripes_of(block).1).start;
            self.entries.for_each_in(block, ColumnSet::TIME, |entry, extras, at| {
                for (start, counts) in starts.iter().zip(&mut counts) {
                    let count = &mut counts[first_item + entry.item as usize];
                    *count = count.saturating_add(u32::from(extras.times[at] >= start.time));
                }
            })?;
        }
        Ok(counts)
    }
}
