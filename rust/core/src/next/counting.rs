//! Counting the tables of neighbours from the histories.
//!
//! An item's row is a sum over windows: the stretches of the histories around its events. One scan
//! gathers the windows of as many items as the budget allows. A row always gets the same windows in
//! the same order, so neither the budget nor the threads change a bit.

use std::ops::Range;

use super::history::{Distinct, History, begins_step, item_of};
use super::log::Log;
use super::table::{NeighbourTable, NeighbourTables};
use crate::base::Power;
use crate::budget::MOST_NEIGHBOURS;
use crate::{Context, Result, budget};

/// A value for (j, i) is divided by these powers of their numbers of users.
const OWN_DAMPING: f64 = 0.7;
const NEIGHBOUR_DAMPING: f64 = 0.3;
/// What a user adds to `together` is divided by this power of their number of items.
const USER_DAMPING: f64 = 0.6;
/// What two events of one step add to `after`.
const SAME_STEP: f32 = 0.5;
/// The rows that a worker takes at once.
const TASK: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Relation {
    Together,
    After,
}

impl Relation {
    /// How many newer and how many older places a window has.
    fn reach(self) -> [usize; 2] {
        match self {
            Self::Together => [100, 100],
            Self::After => [10, 0],
        }
    }

    /// A more popular item is counted from an even sample of its windows, which loses about 0.2%.
    fn most_windows(self) -> u32 {
        match self {
            Self::Together => 500,
            Self::After => 5000,
        }
    }

    /// How many windows each item has before sampling.
    fn windows(self, log: &Log) -> &[u32] {
        match self {
            Self::Together => &log.counts.users,
            Self::After => &log.counts.events,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Window {
    /// Among the gathered events.
    start: u32,
    length: u16,
    /// That of the whole sequence, which sets the user's weight.
    sequence_length: u16,
}

/// The windows of some items, which overlap in one buffer of events.
struct Gathered {
    events: Vec<u32>,
    /// Item by item.
    windows: Vec<Window>,
    starts: Vec<usize>,
}

impl Gathered {
    fn new(log: &Log, relation: Relation, batch: &Batch, cx: &Context) -> Result<Self> {
        let (all, most) = (&relation.windows(log)[batch.items.clone()], relation.most_windows());
        let mut starts = vec![0];
        all.iter().for_each(|&count| starts.push(starts[starts.len() - 1] + count.min(most) as usize));
        let mut windows = vec![Window::default(); starts[all.len()]];
        let mut events = Vec::with_capacity(batch.events as usize);
        let mut met = vec![0_u64; all.len()];
        let mut distinct = Distinct::new(log.items());
        let [newer, older] = relation.reach();
        log.scan(cx, |history: History| {
            let sequence = if relation == Relation::Together { distinct.of(history) } else { history.0 };
            let mut copied = 0;
            for (place, &event) in sequence.iter().enumerate() {
                let Some(row) = batch.row_of(item_of(event)) else { continue };
                met[row] += 1;
                let Some(slot) = sampled_slot(met[row] - 1, all[row], most) else { continue };
                let (start, end) = (place.saturating_sub(newer), sequence.len().min(place + older + 1));
                events.extend(&sequence[copied.max(start)..end]);
                copied = end;
                windows[starts[row] + slot] = Window {
                    start: (events.len() - (end - start)) as u32,
                    length: (end - start) as u16,
                    sequence_length: sequence.len() as u16,
                };
            }
            Ok(())
        })?;
        Ok(Self { events, windows, starts })
    }

    fn windows_of(&self, row: usize) -> &[Window] {
        &self.windows[self.starts[row]..self.starts[row + 1]]
    }

    fn events_in(&self, window: Window) -> &[u32] {
        &self.events[window.start as usize..][..window.length.into()]
    }
}

/// The place of the `index`-th of `all` things in a systematic sample of at most `most`, if it is taken.
#[inline]
fn sampled_slot(index: u64, all: u32, most: u32) -> Option<usize> {
    if all <= most {
        return Some(index as usize);
    }
    let slot = |index: u64| index * u64::from(most) / u64::from(all);
    (slot(index + 1) > slot(index) && index < all.into()).then(|| slot(index) as usize)
}

/// The items whose windows one scan gathers.
struct Batch {
    items: Range<usize>,
    /// The most events in their windows.
    events: u64,
}

impl Batch {
    /// From `first` on, as many items as fit in `bytes`, and at least one.
    fn starting_at(first: usize, log: &Log, relation: Relation, bytes: u64) -> Self {
        let length = relation.reach().iter().sum::<usize>() as u64 + 1;
        let (mut batch, mut windows) = (Self { items: first..first, events: 0 }, 0);
        for &count in &relation.windows(log)[first..] {
            windows += u64::from(count.min(relation.most_windows()));
            let events = log.events().min(windows * length);
            let fits = budget::windows_bytes(windows, events) <= bytes && events <= u32::MAX.into();
            if !fits && !batch.items.is_empty() {
                break;
            }
            batch = Self { items: first..batch.items.end + 1, events };
        }
        batch
    }

    #[inline]
    fn row_of(&self, item: u32) -> Option<usize> {
        self.items.contains(&(item as usize)).then(|| item as usize - self.items.start)
    }
}

/// Sums for every item, of which few are above zero.
#[derive(Default)]
struct SparseAccumulator {
    sums: Vec<f32>,
    /// The first `count` are the items that have a sum.
    touched: Vec<u32>,
    count: usize,
    /// A value's bits above its item's, so that plain numbers are sorted.
    keys: Vec<u64>,
}

impl SparseAccumulator {
    fn make_room(&mut self, items: usize) {
        self.sums.resize(items, 0.0);
        self.touched.resize(items + 1, 0);
    }

    /// Each weight must be above zero.
    #[inline]
    fn add(&mut self, terms: impl Iterator<Item = (u32, f32)>) {
        let (sums, touched, mut count) = (&mut self.sums[..], &mut self.touched[..], self.count);
        for (item, weight) in terms {
            // Written whether it is new or not, since a branch on that is mispredicted half the time.
            touched[count] = item;
            count += usize::from(sums[item as usize] == 0.0);
            sums[item as usize] += weight;
        }
        self.count = count;
    }

    /// Empties the sums, and gives the largest after `scaled`, but for that of the item itself.
    fn take_largest(&mut self, own: u32, scaled: impl Fn(u32, f32) -> f32) -> Vec<(u32, f32)> {
        self.keys.clear();
        for &item in &self.touched[..std::mem::take(&mut self.count)] {
            let value = scaled(item, std::mem::take(&mut self.sums[item as usize]));
            if item != own {
                self.keys.push(u64::from(!value.to_bits()) << 32 | u64::from(item));
            }
        }
        if self.keys.len() > MOST_NEIGHBOURS {
            self.keys.select_nth_unstable(MOST_NEIGHBOURS);
            self.keys.truncate(MOST_NEIGHBOURS);
        }
        self.keys.sort_unstable();
        self.keys.iter().map(|&key| (key as u32, f32::from_bits(!(key >> 32) as u32))).collect()
    }
}

/// The events that follow the last of a window, each with 1 over the steps between.
fn followers(window: &[u32]) -> impl Iterator<Item = (u32, f32)> {
    window.windows(2).rev().scan(0.0, |steps: &mut f32, pair| {
        *steps += f32::from(begins_step(pair[1]));
        Some((item_of(pair[0]), if *steps == 0.0 { SAME_STEP } else { steps.recip() }))
    })
}

struct Counter<'a> {
    log: &'a Log,
    workers: usize,
    /// For one batch's windows.
    bytes: u64,
    cx: &'a Context,
}

impl Counter<'_> {
    fn table(&self, relation: Relation) -> Result<NeighbourTable> {
        let Self { log, workers, cx, .. } = *self;
        let users = &log.counts.users;
        let [own_damping, neighbour_damping, user_damping] =
            [OWN_DAMPING, NEIGHBOUR_DAMPING, USER_DAMPING].map(|exponent| Power::new(-exponent));
        let neighbour_scales: Vec<f32> = users.iter().map(|&count| neighbour_damping.of(count)).collect();
        let most_values = budget::most_neighbours(log.items() as u64, log.events()) as usize;
        let (mut offsets, mut items, mut values) =
            (vec![0], Vec::with_capacity(most_values), Vec::with_capacity(most_values));
        while offsets.len() <= log.items() {
            let batch = Batch::starting_at(offsets.len() - 1, log, relation, self.bytes);
            let gathered = Gathered::new(log, relation, &batch, cx)?;
            let count_row = |sums: &mut SparseAccumulator, item: usize| {
                let windows = gathered.windows_of(item - batch.items.start);
                for &window in windows {
                    let events = gathered.events_in(window);
                    match relation {
                        Relation::Together => {
                            let weight = user_damping.of(window.sequence_length.into());
                            sums.add(events.iter().map(|&item| (item, weight)));
                        }
                        Relation::After => sums.add(followers(events)),
                    }
                }
                let sampling = relation.windows(log)[item] as f32 / windows.len() as f32;
                let own_scale = sampling * own_damping.of(users[item]);
                sums.take_largest(item as u32, |other, sum| {
                    sum * own_scale * neighbour_scales[other as usize]
                })
            };
            for rows in chunks(batch.items.clone(), budget::ROWS_COUNTED_AT_ONCE) {
                let tasks: Vec<_> = chunks(rows.clone(), TASK).collect();
                let counted = cx.map(workers, tasks.len(), |sums: &mut SparseAccumulator, task| {
                    sums.make_room(log.items());
                    Ok(tasks[task].clone().map(|item| count_row(sums, item)).collect::<Vec<_>>())
                })?;
                for row in counted.iter().flatten() {
                    items.extend(row.iter().map(|&(item, _)| item));
                    values.extend(row.iter().map(|&(_, value)| value));
                    offsets.push(items.len() as u64);
                }
                cx.status().done += rows.len();
            }
        }
        Ok(NeighbourTable { offsets: offsets.into(), items: items.into(), values: values.into() })
    }

    /// The table times itself, at the places that it has.
    fn squared(&self, table: &NeighbourTable) -> Result<NeighbourTable> {
        let mut values = Vec::with_capacity(table.values.len());
        for rows in chunks(0..table.rows(), budget::ROWS_COUNTED_AT_ONCE) {
            let tasks: Vec<_> = chunks(rows, TASK).collect();
            let squares = self.cx.map(self.workers, tasks.len(), |sums: &mut Vec<f32>, task| {
                sums.resize(table.rows(), 0.0);
                let mut squares = Vec::new();
                for item in tasks[task].clone() {
                    let (neighbours, weights) = table.row(item as u32);
                    // Only these sums are read, so the others may hold anything.
                    neighbours.iter().for_each(|&neighbour| sums[neighbour as usize] = 0.0);
                    neighbours
                        .iter()
                        .zip(weights)
                        .for_each(|(&via, &weight)| table.add_row(via, weight, sums));
                    squares.extend(neighbours.iter().map(|&neighbour| sums[neighbour as usize]));
                }
                Ok(squares)
            })?;
            values.extend(squares.iter().flatten());
        }
        Ok(NeighbourTable { values: values.into(), ..table.clone() })
    }
}

fn chunks(range: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(length).map(move |start| start..range.end.min(start + length))
}

impl NeighbourTables {
    /// `after` is empty unless the histories `are_ordered`. Gathering windows takes about `bytes`.
    pub fn count(log: &Log, are_ordered: bool, workers: usize, bytes: u64, cx: &Context) -> Result<Self> {
        cx.begin("counting neighbours", log.items() * (1 + usize::from(are_ordered)));
        let counter = Counter { log, workers, bytes, cx };
        let together = counter.table(Relation::Together)?;
        let after = if are_ordered {
            counter.table(Relation::After)?
        } else {
            NeighbourTable { offsets: vec![0].into(), items: Vec::new().into(), values: Vec::new().into() }
        };
        Ok(Self { twice: counter.squared(&together)?, together, after })
    }
}
