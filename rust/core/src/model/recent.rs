//! The queries of a request, as their recent events leave them. The model stays as it is.

use std::ops::Range;

use super::next::Next;
use super::pager::Pager;
use super::user_items::UserItems;
use crate::base::Side;
use crate::ids::Ids;
use crate::next::Profile;
use crate::view::Event;
use crate::{Context, Error, Result};

/// Events that are later than those that a model has learnt.
#[derive(Clone, Copy)]
pub struct Recent<'a> {
    /// By user.
    pub events: &'a UserItems,
    /// Whether a pair's value is the sum over its events, rather than the latest one's.
    pub sums_repeats: bool,
}

/// Ids of one side with their rows in a model. Only users may have recent events.
#[derive(Clone, Copy)]
pub struct Subjects<'a> {
    pub pager: &'a Pager<'a>,
    pub side: Side,
    pub ids: &'a Ids,
    pub rows: &'a [u32],
    pub recent: Option<Recent<'a>>,
}

impl Subjects<'_> {
    /// Oldest first.
    pub fn events(&self, place: usize) -> &[Event] {
        self.recent.map_or(&[], |recent| recent.events.of(self.ids.get(place)))
    }

    /// An item and a value for each distinct item of those events, rising.
    pub fn entries(&self, place: usize) -> Vec<(u32, f32)> {
        let sums_repeats = self.recent.is_some_and(|recent| recent.sums_repeats);
        let mut entries: Vec<_> = self.events(place).iter().map(|event| (event.item, event.value)).collect();
        entries.sort_by_key(|entry| entry.0);
        entries.dedup_by(|later, kept| {
            let is_repeat = later.0 == kept.0;
            if is_repeat {
                kept.1 = if sums_repeats { kept.1 + later.1 } else { later.1 };
            }
            is_repeat
        });
        entries
    }

    /// The rows of some places, end to end, each solved for its recent events.
    pub fn floats(&self, places: Range<usize>, cx: &Context) -> Result<Vec<f32>> {
        let model = self.pager.model;
        let mut floats = self.pager.gather(self.side, &self.rows[places.clone()]);
        if self.recent.is_none() {
            return Ok(floats);
        }
        let mut new_rows = model.new_rows(self.side, cx)?;
        for (place, row) in places.zip(floats.chunks_exact_mut(model.width())) {
            cx.check()?;
            let Some(solved) = new_rows.solve(self.rows[place], &self.entries(place))? else {
                return Err(Error::Data(format!(
                    "the recent values of user {:?} are too far from those that the model was trained on; rescale them",
                    self.ids.get(place).to_string()
                )));
            };
            row.copy_from_slice(&solved);
        }
        Ok(floats)
    }

    /// For a user with this `row` from [`Self::floats`].
    pub fn profile(&self, next: &Next, place: usize, row: &[f32]) -> Profile {
        let later = (self.events(place), self.ids.get(place).hash());
        Profile { row: row.to_vec(), events: next.history_with(self.pager, self.rows[place], later) }
    }
}
