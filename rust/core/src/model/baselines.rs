//! The simple lists that a model must beat, and what its file keeps of the training events for them.

use std::cmp::Reverse;

use arrow_buffer::ScalarBuffer;
use serde::Deserialize;

use super::candidates::Pool;
use super::{Model, ModelWriter};
use crate::solve::{Candidates, Scored};
use crate::view::WINDOWS;
use crate::{Context, Result};

/// For each item, its entries in each window.
pub const LATELY_COUNTS: &str = "lately.counts";
/// Each user's most frequent items, end to end, and where each list starts and the last ends.
pub const OWN_ITEMS: &str = "own.items";
pub const OWN_OFFSETS: &str = "own.offsets";
/// The most items that are kept for a user.
pub const OWN_LENGTH: usize = 50;

/// Lists that owe nothing to the factors.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Baseline {
    /// The ids with the most entries.
    Popular,
    /// The items with the most entries in one of the [`WINDOWS`], and among equals of all time.
    Lately(usize),
    /// The user's most frequent items, and no others.
    Own,
}

/// What a baseline would list if nothing were barred.
pub enum Favourites {
    Shared(Vec<u32>),
    ByUser { offsets: ScalarBuffer<u64>, items: ScalarBuffer<u32> },
}

impl Favourites {
    /// The list for a query's row. Its scores are zero.
    pub fn list(&self, pool: &Pool, query: u32, barred: &[u32]) -> Vec<Scored> {
        let rows = match self {
            Self::Shared(rows) => rows,
            Self::ByUser { offsets, items } => {
                let ends = offsets.get(query as usize..query as usize + 2).unwrap_or(&[0, 0]);
                pool.pager.read(items.get(ends[0] as usize..ends[1] as usize).unwrap_or_default())
            }
        };
        let unseen = pool.model.tables[pool.side as usize].unseen();
        let is_offered =
            |row: &u32| pool.among.map_or(*row < unseen, |among| among.binary_search(row).is_ok());
        let allowed = rows.iter().filter(|row| is_offered(row) && barred.binary_search(row).is_err());
        allowed.take(pool.n).map(|&row| Scored { key: 0.0, score: 0.0, row }).collect()
    }
}

impl Model {
    fn keeps(&self, section: &str) -> bool {
        self.container.section::<u8>(section, None).is_ok_and(|bytes| !bytes.is_empty())
    }

    /// How many windows it has counts for, and how many of each user's own items. Zero for none.
    pub fn kept_baselines(&self) -> (usize, usize) {
        let windows = if self.keeps(LATELY_COUNTS) { WINDOWS.len() } else { 0 };
        (windows, if self.keeps(OWN_OFFSETS) { OWN_LENGTH } else { 0 })
    }

    /// Leaves them out of a model that takes in more entries, for which they would be out of date.
    pub(crate) fn drop_baselines(&self, writer: &mut ModelWriter) -> Result<()> {
        let mut kept = [LATELY_COUNTS, OWN_ITEMS, OWN_OFFSETS].into_iter().filter(|name| self.keeps(name));
        kept.try_for_each(|name| writer.section::<u8>(name, &[]))
    }

    pub(super) fn favourites(&self, baseline: Baseline, pool: &Pool, cx: &Context) -> Result<Favourites> {
        let (lately, window): (ScalarBuffer<u32>, _) = match baseline {
            Baseline::Popular => (Vec::new().into(), 0),
            Baseline::Lately(window) => (self.container.section(LATELY_COUNTS, None)?, window),
            Baseline::Own => {
                let offsets = self.container.section(OWN_OFFSETS, None)?;
                return Ok(Favourites::ByUser { offsets, items: self.container.section(OWN_ITEMS, None)? });
            }
        };
        let counts = self.entry_counts(pool.side, cx)?;
        // Items that were placed by their features lie past the end.
        let popularity = |row: u32| {
            let in_window = lately.get(row as usize * WINDOWS.len() + window).copied().unwrap_or(0);
            Reverse((in_window, counts[row as usize]))
        };
        let mut rows: Vec<u32> = (0..pool.count()).map(|place| pool.row_at(place)).collect();
        rows.sort_unstable_by(|&a, &b| popularity(a).cmp(&popularity(b)).then_with(|| pool.by_id(a, b)));
        Ok(Favourites::Shared(rows))
    }
}
