//! The events of one stripe's users, each user's in the order of time.

use super::View;
use super::reader::Entries;
use crate::store::{Axis, ColumnSet};
use crate::{Context, Result, budget};

/// An entry, as a part of its user's history.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Event {
    /// Zero if the entries have no times.
    pub time: i64,
    /// A row of the items' axis.
    pub item: u32,
    /// The entry's own, never a sum of repeats.
    pub value: f32,
}

/// Each user's events, oldest first. Those of one time are in the order of their items and values.
pub struct Histories {
    /// One more than the stripe has users.
    starts: Vec<usize>,
    events: Vec<Event>,
}

impl Histories {
    /// Of several `parts` together. Their stripes are those of `axes`, or the start of each.
    pub(crate) fn read(
        parts: &[&Entries],
        [users, items]: [&Axis; 2],
        stripe: usize,
        cx: &Context,
    ) -> Result<Self> {
        let mut starts = vec![0; users.rows(stripe).len() + 1];
        for part in parts {
            part.scan_stripe(stripe, |_, chunk| {
                chunk.pairs().users.iter().for_each(|&user| starts[user as usize + 1] += 1);
                cx.check()
            })?;
        }
        (1..starts.len()).for_each(|user| starts[user] += starts[user - 1]);
        let mut events = vec![Event::default(); starts[starts.len() - 1]];
        let mut next = starts.clone();
        for part in parts {
            for item_stripe in 0..items.stripes() {
                cx.check()?;
                let (block, first_item) =
                    (part.grid().block(stripe, item_stripe), items.rows(item_stripe).start);
                part.for_each_in(block, ColumnSet::TIME, |triplet, extras, at| {
                    let (place, time) =
                        (&mut next[triplet.user as usize], extras.times.get(at).copied().unwrap_or(0));
                    events[*place] =
                        Event { time, item: first_item as u32 + triplet.item, value: triplet.value };
                    *place += 1;
                })?;
            }
        }
        for ends in starts.windows(2) {
            events[ends[0]..ends[1]].sort_unstable_by(|a, b| {
                (a.time, a.item).cmp(&(b.time, b.item)).then_with(|| a.value.total_cmp(&b.value))
            });
        }
        Ok(Self { starts, events })
    }

    /// The most memory that reading a stripe of these parts takes. There must be a part.
    pub(crate) fn most_bytes(parts: &[&Entries]) -> u64 {
        let of_stripe = |stripe: usize| {
            let events: u64 = parts.iter().map(|part| part.stripe_count(stripe)).sum();
            // A user's two offsets take as much as an event.
            let users = parts.iter().map(|part| part.grid().users[stripe]).max().unwrap_or(0);
            budget::history_bytes(events + u64::from(users))
        };
        let block = parts.iter().map(|part| part.blocks.block_bytes()).max().unwrap_or(0);
        (0..parts[0].grid().users.len()).map(of_stripe).max().unwrap_or(0) + block
    }

    /// One user's, by the row counted from the start of the stripe.
    pub fn of(&self, user: usize) -> &[Event] {
        &self.events[self.starts[user]..self.starts[user + 1]]
    }

    /// Every user's in turn, empty ones too.
    pub fn iter(&self) -> impl Iterator<Item = &[Event]> + Clone {
        (0..self.starts.len() - 1).map(|user| self.of(user))
    }
}

impl View {
    /// Those of the users of one stripe.
    pub fn histories(&self, user_stripe: usize, cx: &Context) -> Result<Histories> {
        Histories::read(&[&self.entries], [&self.store.users, &self.store.items], user_stripe, cx)
    }
}
