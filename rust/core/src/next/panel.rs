//! The users by whose held-out picks blends are judged.
//!
//! Each judge has a shortlist of the items that some signal favours, with their signals summed in
//! buckets of steps. Any blend can then be scored with no pass over the tables or the factors.

use super::blend::{Blend, Signal, Units};
use super::signals::{BATCH, Profile, Signals};
use crate::{Context, Result};

/// The first step of each bucket.
const BUCKET_STARTS: [u32; BUCKETS] = [0, 1, 2, 3, 5, 10, 25, 80];
/// The step at which a bucket's events are taken to be.
pub(super) const BUCKET_STEPS: [f32; BUCKETS] = [0.0, 1.0, 2.0, 3.5, 6.8, 16.0, 45.0, 140.0];
pub(super) const BUCKETS: usize = 8;
/// The items that each signal puts on a shortlist, and that each list of fashionable items does.
const FROM_EACH: usize = 50;

pub struct Judge {
    pub profile: Profile,
    /// The held-out items that a list could have, rising. There is at least one.
    pub wanted: Vec<u32>,
    /// What each of them earns in the NDCG: its weight, over the largest.
    pub earnings: Vec<f32>,
    /// How much the judge counts in tuning: that largest weight, over any judge's.
    pub weight: f32,
}

impl Judge {
    /// The most that the judge's shortlist takes.
    pub fn most_bytes(&self, items: usize) -> u64 {
        let buckets = self.profile.scored().last().map_or(0, |(_, step)| bucket_of(step)) + 1;
        let shortlist = (6 * FROM_EACH).min(items) * (2 * columns(buckets) + 4);
        (shortlist + 4 * (self.profile.events.len() + self.profile.row.len() + 4 * self.wanted.len())) as u64
    }
}

fn bucket_of(step: u32) -> usize {
    BUCKET_STARTS.partition_point(|&start| start <= step) - 1
}

/// An item's row has `factors`, and then the signals of the history for each bucket in turn.
pub(super) fn columns(buckets: usize) -> usize {
    1 + Signal::OF_HISTORY.len() * buckets
}

pub(super) struct Candidates {
    /// Places among the panel's items. The wanted ones come first.
    pub items: Vec<u32>,
    /// What each of those earns.
    pub earnings: Vec<f32>,
    /// The same for all that the judge wants, shortlisted or not, the largest first.
    pub best_earnings: Vec<f32>,
    pub weight: f32,
    /// The judge's events in all, and the scored ones in each bucket up to the last that has any.
    pub events: usize,
    pub bucket_sizes: Vec<f32>,
    /// A row for each item, in bfloat16: half the memory, and precise enough to judge by.
    pub signals: Vec<u16>,
}

pub struct Panel {
    pub(super) judges: Vec<Candidates>,
    /// Those on any shortlist.
    pub(super) items: Vec<u32>,
}

/// How to choose the shortlists.
pub struct Shortlister<'a> {
    pub signals: Signals<'a>,
    pub blend: &'a Blend,
    pub units: &'a Units,
    /// What multiplies each item's signals.
    pub gains: &'a [f32],
    /// Lists of items, the most fashionable first.
    pub fashionable: &'a [Vec<u32>],
    pub repeats: bool,
}

#[derive(Default)]
struct ShortlistBuffers {
    floats: [Vec<f32>; 2],
    /// For each item, its row in the shortlist under way, counted from 1.
    slots: Vec<u32>,
}

impl Shortlister<'_> {
    pub fn panel(&self, judges: &[Judge], workers: usize, cx: &Context) -> Result<Panel> {
        let batches: Vec<_> = judges.chunks(BATCH).collect();
        cx.begin("shortlisting", batches.len());
        let shortlisted = cx.map(workers, batches.len(), |buffers: &mut ShortlistBuffers, batch| {
            cx.status().done += 1;
            let chosen = self.choose(batches[batch], &mut buffers.floats);
            buffers.slots.resize(self.signals.items(), 0);
            let describe = |(judge, items)| self.describe(judge, items, &mut buffers.slots);
            Ok(batches[batch].iter().zip(chosen).map(describe).collect::<Vec<_>>())
        })?;
        let mut panel = Panel { judges: shortlisted.into_iter().flatten().collect(), items: Vec::new() };
        let mut places = vec![None; self.signals.items()];
        for item in panel.judges.iter_mut().flat_map(|judge| &mut judge.items) {
            *item = *places[*item as usize].get_or_insert_with(|| {
                panel.items.push(*item);
                panel.items.len() as u32 - 1
            });
        }
        Ok(panel)
    }

    /// Each judge's items, rising.
    fn choose(&self, judges: &[Judge], buffers: &mut [Vec<f32>; 2]) -> Vec<Vec<u32>> {
        let profiles: Vec<_> = judges.iter().map(|judge| &judge.profile).collect();
        let mut chosen = vec![Vec::new(); judges.len()];
        let mut blend = *self.blend;
        blend.weights[Signal::Twice as usize] = 0.0;
        self.signals.for_each(&profiles, (&blend, self.units), buffers, |place, _, scores| {
            scores.iter_mut().zip(self.gains).for_each(|(score, gain)| *score *= gain);
            self.barred(profiles[place]).for_each(|item| scores[item as usize] = 0.0);
            chosen[place].extend(largest(scores, FROM_EACH));
        });
        for (profile, items) in profiles.iter().zip(&mut chosen) {
            let mut barred: Vec<u32> = self.barred(profile).collect();
            barred.sort_unstable();
            for list in self.fashionable {
                let allowed = list.iter().filter(|item| barred.binary_search(item).is_err());
                items.extend(allowed.take(FROM_EACH));
            }
            items.sort_unstable();
            items.dedup();
        }
        chosen
    }

    fn barred(&self, profile: &Profile) -> impl Iterator<Item = u32> {
        profile.history().items().filter(|_| !self.repeats)
    }

    fn describe(
        &self,
        Judge { profile, wanted, earnings, weight }: &Judge,
        mut items: Vec<u32>,
        slots: &mut [u32],
    ) -> Candidates {
        let is_wanted = |item: &u32| wanted.binary_search(item).is_ok();
        items.sort_by_key(|item| !is_wanted(item));
        let mut buckets = Vec::new();
        for (item, step) in profile.scored() {
            buckets.resize(bucket_of(step) + 1, Vec::new());
            buckets[bucket_of(step)].push((item, 1.0));
        }
        let width = columns(buckets.len());
        let mut rows = vec![0_u16; items.len() * width];
        let mut put_column = |column: usize, values: &[f32]| {
            for (row, value) in rows.chunks_exact_mut(width).zip(values) {
                row[column] = (value.to_bits().wrapping_add(1 << 15) >> 16) as u16;
            }
        };
        (1..).zip(&items).for_each(|(slot, &item)| slots[item as usize] = slot);
        // The first sum takes what falls on items that are not shortlisted.
        let mut sums = vec![0.0; items.len() + 1];
        self.signals.dots_with(&self.signals.own_vector(profile, 1.0), &items, &mut sums[1..]);
        put_column(0, &sums[1..]);
        for (bucket, events) in buckets.iter().enumerate() {
            for (column, signal) in (columns(bucket)..).zip(Signal::OF_HISTORY) {
                self.sum_bucket(signal, events, &items, slots, &mut sums);
                put_column(column, &sums[1..]);
            }
        }
        items.iter().for_each(|&item| slots[item as usize] = 0);
        let mut best_earnings = earnings.clone();
        best_earnings.sort_unstable_by(|a, b| b.total_cmp(a));
        Candidates {
            earnings: items
                .iter()
                .map_while(|item| wanted.binary_search(item).ok())
                .map(|at| earnings[at])
                .collect(),
            best_earnings,
            weight: *weight,
            items,
            events: profile.events.len(),
            bucket_sizes: buckets.iter().map(|events| events.len() as f32).collect(),
            signals: rows,
        }
    }

    fn sum_bucket(
        &self,
        signal: Signal,
        events: &[(u32, f32)],
        items: &[u32],
        slots: &[u32],
        sums: &mut [f32],
    ) {
        sums.fill(0.0);
        if signal == Signal::RecentFactors {
            let mut vector = vec![0.0; self.signals.width];
            self.signals.add_recent_vector(events.iter().copied(), &mut vector);
            return self.signals.dots_with(&vector, items, &mut sums[1..]);
        }
        for &(item, _) in events {
            let own = [item];
            let (neighbours, values) =
                self.signals.table(signal).map_or((&own[..], &[1.0][..]), |table| table.row(item));
            for (&neighbour, value) in neighbours.iter().zip(values) {
                sums[slots[neighbour as usize] as usize] += value;
            }
        }
    }
}

/// The places of up to `count` largest scores above zero, the largest first.
pub fn largest(scores: &[f32], count: usize) -> Vec<u32> {
    const RUN: usize = 16;
    let mut found: Vec<(f32, u32)> = Vec::new();
    let better_first = |a: &(f32, u32), b: &(f32, u32)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    let mut floor = 0.0;
    for (first, run) in (0..).step_by(RUN).zip(scores.chunks(RUN)) {
        // Without an early exit, this is a few vector instructions.
        if run.iter().fold(false, |any, &score| any | (score > floor)) {
            found.extend(run.iter().copied().zip(first..).filter(|&(score, _)| score > floor));
            if found.len() > 2 * count {
                floor = found.select_nth_unstable_by(count - 1, better_first).1.0;
                found.truncate(count);
            }
        }
    }
    found.sort_unstable_by(better_first);
    found.iter().take(count).map(|&(_, place)| place).collect()
}
