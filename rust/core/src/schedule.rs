//! The order of a pass, and running it on several threads with the result of one.
//!
//! Stripes are grouped into lanes. A pass has as many rounds as lanes; in a round each user lane
//! meets one item lane, and no two share one. Meetings that share no lane commute.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, PoisonError};

use rand::seq::SliceRandom;

use crate::context::{lock, wait_awake};
use crate::random::{self, Purpose};
use crate::{Context, Result};

/// The blocks of one user lane and one item lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Meeting {
    pub round: usize,
    pub user_lane: usize,
    pub item_lane: usize,
}

/// A seeded Latin square of user lanes and item lanes.
pub struct Schedule {
    round_shifts: Vec<usize>,
    user_shifts: Vec<usize>,
    item_lanes: Vec<usize>,
}

impl Schedule {
    pub fn new(lanes: usize, seed: u64) -> Self {
        let mut generator = random::stream(seed, Purpose::Rounds, 0);
        let mut shuffled = || {
            let mut order: Vec<usize> = (0..lanes).collect();
            order.shuffle(&mut generator);
            order
        };
        Self { round_shifts: shuffled(), user_shifts: shuffled(), item_lanes: shuffled() }
    }

    pub fn lanes(&self) -> usize {
        self.item_lanes.len()
    }

    pub fn meeting(&self, round: usize, user_lane: usize) -> Meeting {
        let place = (self.round_shifts[round] + self.user_shifts[user_lane]) % self.lanes();
        Meeting { round, user_lane, item_lane: self.item_lanes[place] }
    }

    /// Runs every meeting, each as soon as its two lanes have finished the round before.
    /// The results are in order of round, then user lane. A worker prefers the meetings whose
    /// `home` lane is one of its own, whose rows then stay in its cache.
    pub fn run<S: Default, T: Send + Default + Clone>(
        &self,
        cx: &Context,
        workers: usize,
        home: fn(Meeting) -> usize,
        task: impl Fn(&mut S, Meeting) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let lanes = self.lanes();
        let board = Board {
            state: Mutex::new(Progress {
                user_rounds: vec![0; lanes],
                item_rounds: vec![0; lanes],
                running: vec![false; lanes],
                waiting: 0,
                stopped: false,
            }),
            changes: AtomicUsize::new(0),
            changed: Condvar::new(),
        };
        let results = Mutex::new(Ok(vec![T::default(); lanes * lanes]));
        let workers = workers.min(lanes).min(cx.threads()).max(1);
        cx.together(workers, |worker| {
            let _stop_others = StopOnExit(&board);
            let mut state = S::default();
            while let Some(meeting) = board.take(self, |meeting| home(meeting) % workers == worker) {
                let result = task(&mut state, meeting);
                let mut results = lock(&results);
                match (result, &mut *results) {
                    (Ok(value), Ok(values)) => values[meeting.round * lanes + meeting.user_lane] = value,
                    (Err(error), first @ Ok(_)) => return *first = Err(error),
                    (_, Err(_)) => return,
                }
                drop(results);
                board.finish(meeting);
            }
        });
        results.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Progress {
    user_rounds: Vec<usize>,
    item_rounds: Vec<usize>,
    running: Vec<bool>,
    waiting: usize,
    stopped: bool,
}

struct Board {
    state: Mutex<Progress>,
    /// Counts the changes of the state, and is raised only under its lock.
    changes: AtomicUsize,
    changed: Condvar,
}

impl Board {
    /// Waits for a meeting that may start; `None` once there will be none.
    fn take(&self, schedule: &Schedule, is_own: impl Fn(Meeting) -> bool) -> Option<Meeting> {
        let lanes = schedule.lanes();
        let mut state = lock(&self.state);
        while !state.stopped && state.user_rounds.iter().any(|&round| round < lanes) {
            let ready = (0..lanes)
                .filter(|&lane| !state.running[lane] && state.user_rounds[lane] < lanes)
                .map(|lane| schedule.meeting(state.user_rounds[lane], lane))
                .filter(|meeting| state.item_rounds[meeting.item_lane] == meeting.round)
                .min_by_key(|&meeting| (!is_own(meeting), meeting.round));
            if let Some(meeting) = ready {
                state.running[meeting.user_lane] = true;
                return ready;
            }
            let seen = self.changes.load(Relaxed);
            let has_changed = || self.changes.load(Relaxed) != seen;
            drop(state);
            wait_awake(has_changed);
            state = lock(&self.state);
            if !has_changed() {
                state.waiting += 1;
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                state.waiting -= 1;
            }
        }
        None
    }

    fn finish(&self, meeting: Meeting) {
        self.change(|state| {
            state.running[meeting.user_lane] = false;
            state.user_rounds[meeting.user_lane] += 1;
            state.item_rounds[meeting.item_lane] += 1;
        });
    }

    fn change(&self, change: impl FnOnce(&mut Progress)) {
        let mut state = lock(&self.state);
        change(&mut state);
        self.changes.fetch_add(1, Relaxed);
        // A notice is a system call, which a small block would feel.
        if state.waiting > 0 {
            self.changed.notify_all();
        }
    }
}

/// A worker leaves only when all is done or it has failed; either way no other may keep waiting.
struct StopOnExit<'a>(&'a Board);

impl Drop for StopOnExit<'_> {
    fn drop(&mut self) {
        self.0.change(|state| state.stopped = true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;

    #[test]
    fn each_lane_sees_its_meetings_in_round_order_on_any_number_of_threads() {
        for (lanes, threads) in [(1, 3), (4, 2), (16, 7)] {
            let schedule = Schedule::new(lanes, 5);
            let log = Mutex::new(Vec::new());
            let note = |(): &mut (), meeting| {
                lock(&log).push(meeting);
                Ok(())
            };
            schedule.run(&Context::unlimited(threads), threads, |meeting| meeting.item_lane, note).unwrap();
            let log = log.into_inner().unwrap();
            for lane in 0..lanes {
                let rounds = |side: fn(&Meeting) -> usize| {
                    log.iter().filter(move |m| side(m) == lane).map(|m| m.round)
                };
                assert!(rounds(|m| m.user_lane).eq(0..lanes));
                assert!(rounds(|m| m.item_lane).eq(0..lanes));
            }
            let pairs: std::collections::BTreeSet<_> =
                log.iter().map(|m| (m.user_lane, m.item_lane)).collect();
            assert_eq!(pairs.len(), lanes * lanes);
        }
    }

    #[test]
    fn a_failure_stops_every_worker() {
        let fail =
            |(): &mut (), meeting: Meeting| if meeting.round == 2 { Err(Error::Interrupted) } else { Ok(()) };
        let ended = Schedule::new(8, 0).run(&Context::unlimited(4), 4, |meeting| meeting.user_lane, fail);
        assert!(matches!(ended, Err(Error::Interrupted)));
    }
}
