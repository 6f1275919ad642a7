//! Known pairs that lie in a store and not in the model's own lists.

use arrow_array::Array;
use serde::{Deserialize, Serialize};

use super::Model;
use super::grouped::Grouped;
use super::seen::{Encoded, Seen};
use crate::ids::{IdIndex, for_each_id};
use crate::store::Store;
use crate::train::Side;
use crate::view::View;
use crate::{Context, Result};

/// Entries that a model was given, but that were too many to list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unlisted {
    /// The folder of a kept store that holds exactly those entries, if there was one.
    pub store: Option<String>,
    pub fingerprint: u64,
}

impl Unlisted {
    pub fn new(store: &Store, is_whole: bool) -> Self {
        let folder = store.blocks.folder.to_str().filter(|_| is_whole && store.scratch.is_none());
        Self { store: folder.map(String::from), fingerprint: store.fingerprint }
    }
}

/// A view whose ids are matched with a model's.
pub struct Known {
    view: View,
    users: IdIndex,
    /// The model's row for each of the store's items.
    items: Vec<u32>,
}

impl Known {
    pub fn new(model: &Model, view: &View, cx: &Context) -> Result<Self> {
        model.check_unchanged()?;
        let (store, items) = (&view.store, &model.tables[1]);
        let bytes = store.users.ids.len() as u64 * IdIndex::BYTES_PER_ID + store.items.ids.len() as u64 * 4;
        cx.require(bytes + items.index_bytes_wanted(), "match the ids of the entries to leave out")?;
        let items = items.rows_of(&store.items.ids.to_array())?;
        Ok(Self { view: view.clone(), users: IdIndex::new(&store.users.ids), items })
    }

    /// Of the store, as [`Unlisted`] records it.
    pub fn fingerprint(&self) -> u64 {
        self.view.store.fingerprint
    }

    /// Whether the store's files are still those that were opened.
    pub fn is_current(&self) -> bool {
        self.view.entries.blocks.check_unchanged().is_ok()
    }

    /// The users' lists, and which of them is each user's. Only their stripes are read.
    pub(super) fn lists(&self, users: &dyn Array, cx: &Context) -> Result<(Seen, Vec<u32>)> {
        self.view.entries.blocks.check_unchanged()?;
        let mut rows = Vec::with_capacity(users.len());
        for_each_id(users, |id| rows.push(self.users.find(id)))?;
        let mut wanted: Vec<u32> = rows.iter().flatten().copied().collect();
        wanted.sort_unstable();
        wanted.dedup();
        let (axis, mut lists, mut items) = (&self.view.store.users, Encoded::default(), Vec::new());
        let stripe_of = |row: &u32| axis.locate(*row as usize).stripe as usize;
        for members in wanted.chunk_by(|a, b| stripe_of(a) == stripe_of(b)) {
            let stripe = stripe_of(&members[0]);
            let (first, mut chosen) = (axis.rows(stripe).start, vec![false; axis.rows(stripe).len()]);
            members.iter().for_each(|&row| chosen[row as usize - first] = true);
            let grouped = Grouped::read(&self.view, Side::Users, stripe, &chosen, cx)?;
            for &row in members {
                items.clear();
                items.extend(
                    grouped.of(row as usize - first).iter().map(|&(item, _)| self.items[item as usize]),
                );
                items.sort_unstable();
                lists.push(&items);
            }
            cx.require(2 * lists.bytes.len() as u64, "list the known items of so many users at once")?;
        }
        // The place after the last list reads as an empty one.
        let place =
            |row: &Option<u32>| row.map_or(wanted.len(), |row| wanted.partition_point(|&other| other < row));
        Ok((lists.into_seen(), rows.iter().map(|row| place(row) as u32).collect()))
    }
}
