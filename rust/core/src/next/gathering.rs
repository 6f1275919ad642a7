//! Reading a store's events into histories and ages.

use super::fashion::AgeHistogram;
use super::history::{Distinct, History, MOST_ITEMS, TimedPick};
use super::log::LogWriter;
use crate::store::Axis;
use crate::view::{Entries, Histories, Timing};
use crate::{Context, Error, Result};

/// Stripes are read for the edges of the bins of age until they have had so many events.
const SAMPLED_TIMES: usize = 1 << 18;

/// Some events, and the rows that their items are to have.
pub struct EventSource<'a> {
    pub parts: &'a [&'a Entries],
    pub axes: [&'a Axis; 2],
    /// For each item of the axis. Those whose row is not below `items` are left out.
    pub item_rows: &'a [u32],
    pub items: usize,
    /// Whether a user's later events of an item count towards fashion, or only their first.
    pub repeats: bool,
    pub workers: usize,
}

/// What has been read so far.
pub struct Gathering {
    pub log: LogWriter,
    /// For each history: its user's row on the source's axis, and the time of its latest event.
    pub users: Vec<u32>,
    pub latest_times: Vec<i64>,
    /// Of the new events. None unless their times are a clock.
    pub ages: Option<AgeHistogram>,
}

struct UserEvents {
    user: u32,
    history: Vec<u32>,
    latest_time: i64,
    /// The new events that count towards fashion.
    picks: Vec<TimedPick>,
}

impl EventSource<'_> {
    /// Calls `visit` with the row and the events, oldest first, of each user of a stripe who has any.
    pub fn for_each_user(
        &self,
        stripe: usize,
        cx: &Context,
        mut visit: impl FnMut(u32, Vec<TimedPick>) -> Result<()>,
    ) -> Result<()> {
        let histories = Histories::read(self.parts, self.axes, stripe, cx)?;
        for (user, events) in self.axes[0].rows(stripe).zip(histories.iter()) {
            let picks = events
                .iter()
                .map(|event| TimedPick { time: event.time, item: self.item_rows[event.item as usize] });
            let picks: Vec<_> = picks.filter(|pick| (pick.item as usize) < self.items).collect();
            if !picks.is_empty() {
                visit(user as u32, picks)?;
            }
        }
        Ok(())
    }

    /// A seed for the order within a user's steps.
    pub fn seed_of(&self, user: u32) -> u64 {
        self.axes[0].ids.get(user as usize).hash()
    }

    /// `earlier` is given a user's row and events. It takes out those that are not to be learnt,
    /// and returns the history that the others follow.
    pub fn gather<'h>(
        &self,
        timing: Timing,
        earlier: impl Fn(u32, &mut Vec<TimedPick>) -> Result<History<'h>> + Sync,
        cx: &Context,
    ) -> Result<Gathering> {
        if self.items > MOST_ITEMS {
            return Err(Error::Data(format!("histories can name at most {MOST_ITEMS} items; keep fewer")));
        }
        let (stripes, has_clock) = (self.axes[0].stripes(), timing == Timing::Clock);
        cx.begin("putting events in order", stripes);
        let mut gathering = Gathering {
            log: LogWriter::new(self.items, cx)?,
            users: Vec::new(),
            latest_times: Vec::new(),
            ages: has_clock.then(|| self.empty_ages(cx)).transpose()?,
        };
        for first in (0..stripes).step_by(self.workers) {
            let read = cx.map(self.workers, self.workers.min(stripes - first), |(): &mut (), offset| {
                let (mut users, mut distinct) = (Vec::new(), Distinct::new(self.items));
                self.for_each_user(first + offset, cx, |user, mut picks| {
                    let earlier = earlier(user, &mut picks)?;
                    let mut history = earlier.followed_by(&mut picks, self.seed_of(user));
                    if timing == Timing::None {
                        history = History(&history).in_one_step();
                    }
                    picks.truncate(history.len());
                    if let Some(&TimedPick { time: latest_time, .. }) = picks.first() {
                        if has_clock && !self.repeats {
                            distinct.keep_first_picks(earlier, &mut picks);
                        }
                        users.push(UserEvents { user, history, latest_time, picks });
                    }
                    Ok(())
                })?;
                cx.status().done += 1;
                Ok(users)
            })?;
            read.into_iter().flatten().try_for_each(|events| gathering.push(&events))?;
        }
        Ok(gathering)
    }

    fn empty_ages(&self, cx: &Context) -> Result<AgeHistogram> {
        let mut times = Vec::new();
        for stripe in 0..self.axes[0].stripes() {
            if times.len() < SAMPLED_TIMES {
                self.for_each_user(stripe, cx, |_, picks| {
                    times.extend(picks.iter().map(|pick| pick.time));
                    Ok(())
                })?;
            }
        }
        Ok(AgeHistogram::new(self.items, times))
    }
}

impl Gathering {
    fn push(&mut self, UserEvents { user, history, latest_time, picks }: &UserEvents) -> Result<()> {
        self.users.push(*user);
        self.latest_times.push(*latest_time);
        if let Some(ages) = &mut self.ages {
            picks.iter().for_each(|pick| ages.add(pick.item, pick.time));
        }
        self.log.push(History(history))
    }
}
