//! Known pairs that lie in a store and not in the model's own lists.

use std::sync::OnceLock;

use arrow_array::Array;

use super::pager::Pager;
use super::seen::{self, Encoded, Seen, decode};
use super::{Model, ModelWriter, Unlisted};
use crate::base::Side;
use crate::base::context::cached;
use crate::budget::{index_bytes, row_map_bytes};
use crate::ids::{IdIndex, for_each_id};
use crate::solve::Grouped;
use crate::view::View;
use crate::{Context, Result};

/// A view whose ids are matched with a model's.
pub struct Exclusion {
    view: View,
    /// By the side of the queries: an index of the store's ids there, and the model's row for each
    /// of its ids on the other side.
    matched: [OnceLock<(IdIndex, Vec<u32>)>; 2],
}

impl Exclusion {
    /// Indexes the view's users, within the budget.
    pub fn new(model: &Model, view: &View, cx: &Context) -> Result<Self> {
        model.check_unchanged()?;
        let exclusion = Self { view: view.both_ways(cx)?, matched: Default::default() };
        exclusion.matched(model, Side::Users, cx)?;
        Ok(exclusion)
    }

    fn matched(&self, model: &Model, side: Side, cx: &Context) -> Result<&(IdIndex, Vec<u32>)> {
        cached(&self.matched[side as usize], || {
            let (own, other) = (&self.view.store.axis(side).ids, &self.view.store.axis(side.other()).ids);
            let table = &model.tables[side.other() as usize];
            let bytes = index_bytes(own.len()) + row_map_bytes(other.len()) + table.index_bytes_wanted();
            cx.require(bytes, "match the ids of the entries to leave out")?;
            Ok((IdIndex::new(own), table.rows_of(&other.to_array())?))
        })
    }

    /// Of the store, as [`Unlisted`] records it.
    pub fn fingerprint(&self) -> u64 {
        self.view.store.fingerprint
    }

    /// Whether the store's files are still those that were opened.
    pub fn is_current(&self) -> bool {
        self.view.entries.blocks.check_unchanged().is_ok()
    }

    /// The lists of some ids of one side, and which of them is each id's. Only their stripes are read.
    pub(super) fn lists(
        &self,
        model: &Model,
        side: Side,
        ids: &dyn Array,
        cx: &Context,
    ) -> Result<(Seen, Vec<u32>)> {
        self.view.entries.blocks.check_unchanged()?;
        let (index, others) = self.matched(model, side, cx)?;
        let mut rows = Vec::with_capacity(ids.len());
        for_each_id(ids, |id| rows.push(index.find(id)))?;
        let mut wanted: Vec<u32> = rows.iter().flatten().copied().collect();
        wanted.sort_unstable();
        wanted.dedup();
        let axis = self.view.store.axis(side);
        let (mut lists, mut items) = (Encoded::default(), Vec::new());
        let stripe_of = |row: &u32| axis.locate(*row as usize).stripe as usize;
        for members in wanted.chunk_by(|a, b| stripe_of(a) == stripe_of(b)) {
            let stripe = stripe_of(&members[0]);
            let (first, mut chosen) = (axis.rows(stripe).start, vec![false; axis.rows(stripe).len()]);
            members.iter().for_each(|&row| chosen[row as usize - first] = true);
            let grouped = Grouped::read(&self.view, side, stripe, &chosen, cx)?;
            for &row in members {
                items.clear();
                items.extend(
                    grouped.of(row as usize - first).iter().map(|&(other, _)| others[other as usize]),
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

/// The users whose lists are merged at once.
const USERS_AT_ONCE: usize = 1 << 16;
/// The entries that are grouped at once to be looked up; they fit in a budget's reserve.
const ENTRIES_AT_ONCE: u64 = 1 << 19;

impl Model {
    /// The same model, which also leaves a view's pairs out of its recommendations.
    pub fn knowing(&self, view: &View, cx: &Context) -> Result<Self> {
        let mut writer = ModelWriter::amending(self, self.header.clone(), cx)?;
        if !cx.lists(view.len()) {
            writer.leave_unlisted(Unlisted::new(&view.store, view.is_whole()));
            return writer.finish();
        }
        let known = Exclusion::new(self, view, cx)?;
        let pager = Pager::new(self, cx);
        let ids = self.tables[0].ids.to_array();
        let mut lists = writer.lists(seen::HELD_OUT)?;
        for first in (0..ids.len()).step_by(USERS_AT_ONCE) {
            let (added, places) = known.lists(
                self,
                Side::Users,
                &ids.slice(first, USERS_AT_ONCE.min(ids.len() - first)),
                cx,
            )?;
            let mut merged = Encoded::default();
            for (user, &place) in (first as u32..).zip(&places) {
                let mut items: Vec<u32> =
                    decode(pager.held_out(user)).chain(added.of(place as usize)).collect();
                items.retain(|&item| item < self.tables[1].unseen());
                items.sort_unstable();
                merged.push(&items);
            }
            lists.push(&merged)?;
        }
        lists.finish()?;
        writer.finish()
    }

    /// How many of a view's pairs the model was trained on. `rows` are the model's, for each of
    /// the store's users and items.
    pub(super) fn count_trained(
        &self,
        view: &View,
        [users, items]: [&[u32]; 2],
        cx: &Context,
    ) -> Result<u64> {
        let pager = Pager::new(self, cx);
        let mut rows = Vec::new();
        let mut count = 0;
        for stripe in 0..view.store.users.stripes() {
            let users = &users[view.store.users.rows(stripe)];
            let pieces = view.entries.stripe_count(stripe).div_ceil(ENTRIES_AT_ONCE) as usize;
            for piece in 0..pieces {
                let wanted: Vec<bool> = (0..users.len()).map(|local| local % pieces == piece).collect();
                let grouped = Grouped::read(view, Side::Users, stripe, &wanted, cx)?;
                for local in (piece..users.len()).step_by(pieces) {
                    rows.clear();
                    rows.extend(grouped.of(local).iter().map(|&(item, _)| items[item as usize]));
                    rows.sort_unstable();
                    let mut is_listed = seen::membership(pager.list(users[local]));
                    count += rows.iter().filter(|&&row| is_listed(row)).count() as u64;
                }
            }
        }
        Ok(count)
    }
}
