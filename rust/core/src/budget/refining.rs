//! Fitting the refine stage into what the rest of a run leaves spare. With nothing, it works from files.

use super::{Workload, grouped_bytes};
use crate::sys::HUGE_PAGE;

/// A worker's window of entries and rows. The least fits in what the passes' workers no longer use.
const LEAST_WINDOW: u64 = 1 << 20;
const MOST_WINDOW: u64 = 64 << 20;
/// The floats that an id's features take.
const FEATURE_FLOATS: u64 = 32;

#[derive(Clone, Copy, Debug)]
pub struct RefiningPlan {
    /// These three are by side.
    pub draws_on_disk: [bool; 2],
    pub features_on_disk: [bool; 2],
    pub averages_on_disk: [bool; 2],
    pub window_bytes: usize,
    pub grouping_bytes: u64,
}

impl RefiningPlan {
    /// For so many ids on each side, whose rows and features have these widths.
    pub fn new(
        ids: [u64; 2],
        [row_width, feature_width]: [usize; 2],
        workers: usize,
        mut spare: u64,
    ) -> Self {
        let windows = (spare / 8).min(MOST_WINDOW * workers as u64);
        spare -= windows;
        let mut place = |width: usize| {
            ids.map(|ids| {
                let bytes = ids * width as u64 * 4;
                let left = spare.checked_sub(bytes + bytes.min(HUGE_PAGE as u64));
                spare = left.unwrap_or(spare);
                left.is_none()
            })
        };
        // Draws and features are looked up at every entry, and averages only once for each id.
        Self {
            draws_on_disk: place(row_width),
            features_on_disk: place(feature_width),
            averages_on_disk: place(row_width),
            window_bytes: (windows / workers as u64).max(LEAST_WINDOW) as usize,
            grouping_bytes: spare,
        }
    }
}

impl Workload {
    /// The most that refining can use.
    pub fn refining_bytes(self, entries: u64, ids: u64, workers: usize) -> u64 {
        let tables = 2 * self.table_bytes(ids) + ids * FEATURE_FLOATS * 4 + 6 * HUGE_PAGE as u64;
        let grouping = grouped_bytes(entries + ids, self.weight_unit.is_some()) * 2 * (1 + workers as u64);
        if self.refines { (tables + grouping) * 8 / 7 } else { 0 }
    }

    /// The systems of a worker's rows, its share of the stage's matrices, and the rows that it draws
    /// together.
    pub(super) fn refining_worker(self) -> u64 {
        let width = self.width() as u64;
        if self.refines { 320 * width.pow(2) + (12 << 10) * width } else { 0 }
    }
}
