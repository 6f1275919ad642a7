//! A user's events, newest first. An event's step is the number of later times among them, so one
//! basket is one step.

use std::cmp::Reverse;

use crate::base::random::mix;

/// Set on an event that is a step earlier than the one before it. The other bits are its item.
const EARLIER_STEP: u32 = 1 << 31;
/// The rows that fit beside that bit.
pub const MOST_ITEMS: usize = EARLIER_STEP as usize;
/// A user's older events are forgotten, so that no user outweighs the rest or the budget.
pub const MOST_KEPT: usize = 5000;

/// An event on its way into a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimedPick {
    /// The same for all, where there are no times.
    pub time: i64,
    pub item: u32,
}

/// The events as a model's file holds them.
#[derive(Clone, Copy, Default)]
pub struct History<'a>(pub &'a [u32]);

impl<'a> History<'a> {
    pub fn len(self) -> usize {
        self.0.len()
    }

    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    pub fn latest(self, events: usize) -> Self {
        Self(&self.0[..events.min(self.len())])
    }

    pub fn items(self) -> impl Iterator<Item = u32> + Clone + 'a {
        self.0.iter().map(|&event| item_of(event))
    }

    /// Each event's item and step.
    pub fn events(self) -> impl Iterator<Item = (u32, u32)> + Clone + 'a {
        self.0.iter().scan(0, |step, &event| {
            *step += u32::from(begins_step(event));
            Some((item_of(event), *step))
        })
    }

    /// The same events in one step, for a model that was given no order and has not tuned the
    /// weights of steps.
    pub fn in_one_step(self) -> Vec<u32> {
        self.items().collect()
    }

    /// Whether older events may have been forgotten.
    pub fn is_full(self) -> bool {
        self.len() >= MOST_KEPT
    }

    /// The events of this history with some later ones, which are sorted on the way. Within a step
    /// the order is random, by the user's `seed`, so that no items are always next to each other.
    pub fn followed_by(self, later: &mut [TimedPick], seed: u64) -> Vec<u32> {
        later.sort_unstable_by_key(|pick| (Reverse(pick.time), mix(seed ^ u64::from(pick.item))));
        let later = &later[..later.len().min(MOST_KEPT)];
        let mut events = Vec::with_capacity((later.len() + self.len()).min(MOST_KEPT));
        for (place, pick) in later.iter().enumerate() {
            let is_earlier = place > 0 && pick.time < later[place - 1].time;
            events.push(pick.item | if is_earlier { EARLIER_STEP } else { 0 });
        }
        events.extend(self.latest(MOST_KEPT - later.len()).0);
        if let Some(newest_old) = events.get_mut(later.len()).filter(|_| !later.is_empty()) {
            *newest_old |= EARLIER_STEP;
        }
        events
    }
}

#[inline]
pub(super) fn item_of(event: u32) -> u32 {
    event & !EARLIER_STEP
}

#[inline]
pub(super) fn begins_step(event: u32) -> bool {
    event & EARLIER_STEP != 0
}

/// Finds the distinct items of one history after another.
pub struct Distinct {
    is_taken: Vec<bool>,
    found: Vec<u32>,
}

impl Distinct {
    pub fn new(items: usize) -> Self {
        Self { is_taken: vec![false; items], found: Vec::new() }
    }

    /// Each item in the place of its latest event.
    pub fn of(&mut self, history: History) -> &[u32] {
        self.found.drain(..).for_each(|item| self.is_taken[item as usize] = false);
        for item in history.items() {
            self.take(item);
        }
        &self.found
    }

    /// Of some `later` events, newest first, keeps each item's first, unless `earlier` has it.
    pub fn keep_first_picks(&mut self, earlier: History, later: &mut Vec<TimedPick>) {
        self.of(earlier);
        later.reverse();
        later.retain(|pick| self.take(pick.item));
    }

    /// Whether the item is new.
    #[inline]
    fn take(&mut self, item: u32) -> bool {
        let is_new = !std::mem::replace(&mut self.is_taken[item as usize], true);
        if is_new {
            self.found.push(item);
        }
        is_new
    }
}
