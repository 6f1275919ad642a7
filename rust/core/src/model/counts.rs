//! How many entries of each id a model was trained on.

use arrow_buffer::ScalarBuffer;

use super::Model;
use super::pager::Pager;
use super::seen::decode;
use crate::base::Side;
use crate::base::context::cached;
use crate::budget::row_map_bytes;
use crate::{Context, Error, Result};

pub(super) fn section(side: Side) -> String {
    format!("{}.counts", side.name())
}

/// Each id's entries in the model's own lists.
pub struct ListedCounts {
    pub sides: [ScalarBuffer<u32>; 2],
    pub total: u64,
}

impl Model {
    /// Whether [`Self::entry_counts`] can tell.
    pub fn has_entry_counts(&self) -> bool {
        self.container.has(&section(Side::Items)) || self.header.unlisted.is_empty()
    }

    /// By row. A file that does not hold them has its lists counted.
    pub fn entry_counts(&self, side: Side, cx: &Context) -> Result<ScalarBuffer<u32>> {
        if self.container.has(&section(side)) {
            return self.container.section(&section(side), Some(self.tables[side as usize].ids.len()));
        }
        if !self.has_entry_counts() {
            return Err(Error::Option(
                "this model does not know how many entries each id has; fit it again, or leave out min_entries (--min-entries)".into(),
            ));
        }
        Ok(self.listed_counts(cx)?.sides[side as usize].clone())
    }

    /// Tells whether the id in a row was placed by its features, and has no entries yet.
    pub(crate) fn placed(&self, side: Side, cx: &Context) -> Result<impl Fn(u32) -> bool + use<>> {
        let counts = self.has_features[side as usize].then(|| self.entry_counts(side, cx)).transpose()?;
        Ok(move |row: u32| counts.as_ref().is_some_and(|counts| counts[row as usize] == 0))
    }

    pub(super) fn listed_counts(&self, cx: &Context) -> Result<&ListedCounts> {
        cached(&self.listed_counts, || {
            let pager = Pager::new(self, cx);
            let ids = self.tables.each_ref().map(|table| table.ids.len());
            cx.require(row_map_bytes(ids[0] + ids[1]) + pager.bytes(), "count this model's known items")?;
            let [mut users, mut items] = ids.map(|ids| vec![0_u32; ids]);
            for (user, count) in (0..).zip(&mut users) {
                cx.check()?;
                for item in decode(pager.list(user)) {
                    *items
                        .get_mut(item as usize)
                        .ok_or_else(|| self.container.damaged("a known item is missing"))? += 1;
                    *count += 1;
                }
            }
            let total = users.iter().copied().map(u64::from).sum();
            Ok(ListedCounts { sides: [users.into(), items.into()], total })
        })
    }
}
