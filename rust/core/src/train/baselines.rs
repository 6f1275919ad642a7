//! What a run for picks works out from its events for the baselines: see `model/baselines.rs`.

use crate::ids::Ids;
use crate::model::ModelWriter;
use crate::model::baselines::{LATELY_COUNTS, OWN_ITEMS, OWN_LENGTH, OWN_OFFSETS};
use crate::store::{Axis, ColumnSet};
use crate::view::{Stats, Timing, View};
use crate::{Context, Result};

/// The events that are sorted at once; they fit in a budget's reserve.
const EVENTS_AT_ONCE: u64 = 1 << 18;

/// A run's entries as they were given, with their times and repeats.
pub struct Given {
    train: View,
    validation: Option<View>,
    has_clock: bool,
}

/// An event, or all those of one pair.
#[derive(Clone, Copy)]
struct Picks {
    user: u32,
    item: u32,
    count: f32,
    latest: i64,
}

impl Given {
    pub fn new(train: &View, validation: Option<&View>, cx: &Context) -> Result<Self> {
        let has_clock = train.timing(cx)? == Timing::Clock;
        let validation = validation.map(|view| view.both_ways(cx)).transpose()?;
        Ok(Self { train: train.both_ways(cx)?, validation, has_clock })
    }

    /// For each window, each item's training entries. None unless validation entries were given,
    /// since those that the run holds out are among the training entries here.
    pub fn lately_before_validation(&self, items: &Axis, cx: &Context) -> Result<Vec<Vec<u32>>> {
        if self.has_clock && self.validation.is_some() {
            self.train.lately_counts(items, cx)
        } else {
            Ok(Vec::new())
        }
    }

    /// The events that the model knows, unless they lie in two stores.
    fn known(&self, refitted: bool, cx: &Context) -> Result<Option<View>> {
        match self.validation.as_ref().filter(|_| refitted) {
            None => Ok(Some(self.train.clone())),
            Some(validation) => self.train.union(validation, cx),
        }
    }

    /// The model has the rows of `axes` that have entries in `stats`.
    pub fn write(
        &self,
        writer: &mut ModelWriter,
        (axes, stats): (&[Axis; 2], &Stats),
        refitted: bool,
        cx: &Context,
    ) -> Result<()> {
        let is_counted = self.train.store.origin["is_counted"] == true;
        let has_counts = is_counted || self.train.entries.has_repeats();
        if !self.has_clock && !has_counts {
            return Ok(());
        }
        let Some(events) = self.known(refitted, cx)? else { return Ok(()) };
        if self.has_clock {
            let windows = events.lately_counts(&axes[1], cx)?;
            writer.section::<u32>(LATELY_COUNTS, &[])?;
            for item in (0..stats.items.len()).filter(|&item| stats.items[item]) {
                windows.iter().try_for_each(|counts| writer.extend(&[counts[item]]))?;
            }
        }
        if has_counts {
            write_own(writer, &events, is_counted, (axes, stats), cx)?;
        }
        Ok(())
    }
}

fn write_own(
    writer: &mut ModelWriter,
    events: &View,
    is_counted: bool,
    ([users, items], stats): (&[Axis; 2], &Stats),
    cx: &Context,
) -> Result<()> {
    let mut next_row = 0_u32..;
    let item_rows: Vec<Option<u32>> =
        stats.items.iter().map(|&kept| kept.then(|| next_row.next()).flatten()).collect();
    let mut offsets = Vec::with_capacity(stats.user_count() + 1);
    offsets.push(0_u64);
    writer.section::<u32>(OWN_ITEMS, &[])?;
    let (mut picks, mut list) = (Vec::new(), Vec::new());
    for stripe in 0..users.stripes() {
        let rows = users.rows(stripe);
        let pieces = events.entries.stripe_count(stripe).div_ceil(EVENTS_AT_ONCE).max(1) as usize;
        let step = rows.len().div_ceil(pieces).max(1);
        for first in (0..rows.len()).step_by(step) {
            let piece = first as u32..rows.len().min(first + step) as u32;
            picks.clear();
            for item_stripe in 0..items.stripes() {
                cx.check()?;
                let block = events.entries.grid().block(stripe, item_stripe);
                let first_item = items.rows(item_stripe).start as u32;
                events.entries.for_each_in(block, ColumnSet::TIME, |entry, extras, at| {
                    if piece.contains(&entry.user) {
                        let count = if is_counted { entry.value } else { 1.0 };
                        let latest = extras.times.get(at).copied().unwrap_or(0);
                        picks.push(Picks { user: entry.user, item: first_item + entry.item, count, latest });
                    }
                })?;
            }
            sort_by_frequency(&mut picks, &items.ids);
            for user in piece.filter(|&user| stats.users[rows.start + user as usize] > 0) {
                let from_user = &picks[picks.partition_point(|pair| pair.user < user)..];
                list.clear();
                let of_user = from_user.iter().take_while(|pair| pair.user == user);
                list.extend(of_user.filter_map(|pair| item_rows[pair.item as usize]).take(OWN_LENGTH));
                writer.extend(&list)?;
                offsets.push(offsets[offsets.len() - 1] + list.len() as u64);
            }
        }
    }
    writer.section(OWN_OFFSETS, &offsets)
}

/// Merges each pair's events, and puts each user's most frequent pairs first, then the latest, and
/// within one basket the highest id.
fn sort_by_frequency(picks: &mut Vec<Picks>, items: &Ids) {
    picks.sort_unstable_by_key(|pick| (pick.user, pick.item));
    picks.dedup_by(|repeat, pair| {
        let is_repeat = (repeat.user, repeat.item) == (pair.user, pair.item);
        if is_repeat {
            pair.count += repeat.count;
            pair.latest = pair.latest.max(repeat.latest);
        }
        is_repeat
    });
    let id = |pair: &Picks| items.get(pair.item as usize);
    picks.sort_unstable_by(|a, b| {
        let order = a.user.cmp(&b.user).then(b.count.total_cmp(&a.count)).then(b.latest.cmp(&a.latest));
        order.then_with(|| id(b).cmp(&id(a)))
    });
}
