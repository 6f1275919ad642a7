//! Choosing the users by whose held-out picks the blend is tuned.

use std::collections::BTreeMap;

use crate::next::{EventSource, History, Judge, Profile, TimedPick};
use crate::{Context, Result, budget};

const MOST_JUDGES: usize = 5000;
/// With fewer known users, as in a log of anonymous visits, newcomers judge too.
pub const ENOUGH_KNOWN: usize = 300;

pub struct Recruiter<'a> {
    /// The held-out events of items that were trained on.
    pub held_out: EventSource<'a>,
    /// The user stripes that have factors.
    pub stripes: usize,
    /// None for a user who was not trained on.
    pub profile_of: &'a dyn Fn(u32) -> Result<Option<Profile>>,
    pub width: usize,
}

/// Takes judges until they are enough, or their shortlists would be too large.
#[derive(Default)]
struct Bench {
    judges: Vec<Judge>,
    /// Each judge's place among them, by user.
    places: BTreeMap<usize, usize>,
    bytes: u64,
}

impl Bench {
    fn is_full(&self) -> bool {
        self.judges.len() >= MOST_JUDGES || self.bytes >= budget::MOST_PANEL_BYTES
    }
}

impl Recruiter<'_> {
    /// The judges, and how many of them, at the front, are known users. Users are dealt to the
    /// stripes by a hash, so the first are a sample.
    pub fn recruit(&self, cx: &Context) -> Result<(Vec<Judge>, usize)> {
        let mut bench = Bench::default();
        self.fill(
            &mut bench,
            cx,
            |user, later| Ok((self.profile_of)(user)?.map(|profile| (profile, later))),
        )?;
        let known = bench.judges.len();
        if known < ENOUGH_KNOWN {
            self.fill(&mut bench, cx, |user, events| {
                Ok((self.profile_of)(user)?.is_none().then(|| self.newcomer(user, events)).flatten())
            })?;
        }
        if self.held_out.parts.iter().any(|part| part.columns().weight) {
            self.weigh(&mut bench, cx)?;
        }
        Ok((bench.judges, known))
    }

    /// Has each wanted item earn the largest weight among its held-out events.
    fn weigh(&self, Bench { judges, places, .. }: &mut Bench, cx: &Context) -> Result<()> {
        let EventSource { parts, axes: [users, items], item_rows, .. } = self.held_out;
        judges.iter_mut().for_each(|judge| judge.earnings.fill(0.0));
        for (part, stripe) in
            parts.iter().flat_map(|part| (0..self.stripes).map(move |stripe| (part, stripe)))
        {
            part.scan_stripe(stripe, |item_stripe, chunk| {
                let (first_user, item_rows) = (users.rows(stripe).start, &item_rows[items.rows(item_stripe)]);
                for ((user, item, _), &weight) in chunk.iter().zip(chunk.weights()) {
                    let Some(&place) = places.get(&(first_user + user)) else { continue };
                    let Judge { wanted, earnings, .. } = &mut judges[place];
                    if let Ok(at) = wanted.binary_search(&item_rows[item]) {
                        earnings[at] = earnings[at].max(weight);
                    }
                }
                cx.check()
            })?;
        }
        let heaviest = judges.iter().flat_map(|judge| &judge.earnings).copied().fold(0.0, f32::max);
        for Judge { earnings, weight, .. } in judges {
            let largest = earnings.iter().copied().fold(0.0, f32::max);
            earnings.iter_mut().for_each(|earning| *earning /= largest);
            *weight = largest / heaviest;
        }
        Ok(())
    }

    /// `ask` gives a user's profile and the events that are to be foreseen, if they can judge.
    fn fill(
        &self,
        bench: &mut Bench,
        cx: &Context,
        ask: impl Fn(u32, Vec<TimedPick>) -> Result<Option<(Profile, Vec<TimedPick>)>>,
    ) -> Result<()> {
        for stripe in 0..self.stripes {
            if bench.is_full() {
                break;
            }
            self.held_out.for_each_user(stripe, cx, |user, events| {
                let asked = if bench.is_full() { None } else { ask(user, events)? };
                if let Some(judge) = asked.and_then(|(profile, later)| self.judge(profile, &later)) {
                    bench.bytes += judge.most_bytes(self.held_out.items);
                    bench.places.insert(user as usize, bench.judges.len());
                    bench.judges.push(judge);
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// A newcomer has no factors. Their last step is foreseen from the ones before it.
    fn newcomer(&self, user: u32, mut events: Vec<TimedPick>) -> Option<(Profile, Vec<TimedPick>)> {
        let last = events.last()?.time;
        let later = events.split_off(events.partition_point(|event| event.time < last));
        let events = History::default().followed_by(&mut events, self.held_out.seed_of(user));
        (!events.is_empty()).then(|| (Profile { row: vec![0.0; self.width], events }, later))
    }

    fn judge(&self, profile: Profile, later: &[TimedPick]) -> Option<Judge> {
        let mut barred: Vec<u32> = profile.history().items().filter(|_| !self.held_out.repeats).collect();
        barred.sort_unstable();
        let mut wanted: Vec<u32> = later.iter().map(|pick| pick.item).collect();
        wanted.retain(|item| barred.binary_search(item).is_err());
        wanted.sort_unstable();
        wanted.dedup();
        (!wanted.is_empty()).then_some(Judge {
            profile,
            earnings: vec![1.0; wanted.len()],
            weight: 1.0,
            wanted,
        })
    }
}
