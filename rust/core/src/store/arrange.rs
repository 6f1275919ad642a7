//! Putting a block's entries in the order in which they are trained on, with repeated pairs merged or kept.
//!
//! The entries are sorted by user, cut into sixteen strands, and dealt from each in turn. So a user's
//! row stays in the cache from its first entry to its last, and neighbours share no row, which
//! lets the kernel take four at once. The order in which distinct pairs arrived makes no difference.

use bytemuck::{Pod, Zeroable};
use serde::Deserialize;

use super::block::Locals;
use super::entry::{EntryList, Extras, LARGEST_VALUE, Triplet};
use crate::kernel::Kernel;

/// In the order of their turns. Neighbouring strands can have the same user, so they are kept apart.
const STRANDS: [usize; 16] = [0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15];
/// Entries of one item are kept this far apart: over four, since a split leaves some out.
const SPACING: u32 = 6;
/// How far along a strand to look for an entry that keeps the spacing.
const REACH: usize = 4;
/// A sort by more bits at once would outgrow the cache.
const DIGIT_BITS: u32 = 13;
const BINS: usize = 1 << DIGIT_BITS;

/// What becomes of a pair that has several entries. With contexts, of those that share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Duplicates {
    Last,
    /// The latest by time, and of equal times the last.
    Newest,
    /// The values' weighted mean, with the mean weight.
    Mean,
    /// The values' sum, with the largest weight.
    Sum,
    /// Each stays an entry of its own.
    Keep,
    Error,
}

/// What [`Duplicates::Error`] met twice.
#[derive(Debug)]
pub struct Repeat {
    pub user: u32,
    pub item: u32,
    pub context: Option<u32>,
}

/// A block's entries, column by column.
#[derive(Default)]
pub struct Arranged {
    pub users: Vec<u32>,
    pub items: Vec<u32>,
    pub values: Vec<f32>,
    pub extras: Extras,
    /// Entries that were kept, though they repeat the pair of another.
    pub repeats: u64,
    /// Pairs whose last entry was kept, though a later time had another value.
    pub older_kept: u64,
}

/// A user and an item in as few bytes as hold them, and a payload: the bits of the value or, in a
/// list with optional columns, the entry's place in the list.
trait Packed: Pod {
    fn new(user: u32, item: u32, payload: u32) -> Self;
    fn user(self) -> u32;
    fn item(self) -> u32;
    fn payload(self) -> u32;

    fn has_pair_of(self, other: Self) -> bool {
        (self.user() == other.user()) & (self.item() == other.item())
    }
}

impl Packed for u64 {
    fn new(user: u32, item: u32, payload: u32) -> Self {
        u64::from(payload) << 32 | u64::from(user << 16 | item)
    }

    fn user(self) -> u32 {
        self as u32 >> 16
    }

    fn item(self) -> u32 {
        self as u32 & 0xffff
    }

    fn payload(self) -> u32 {
        (self >> 32) as u32
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct WidePacked {
    user: u32,
    item: u32,
    payload: u32,
}

impl Packed for WidePacked {
    fn new(user: u32, item: u32, payload: u32) -> Self {
        Self { user, item, payload }
    }

    fn user(self) -> u32 {
        self.user
    }

    fn item(self) -> u32 {
        self.item
    }

    fn payload(self) -> u32 {
        self.payload
    }
}

/// Holds the memory that one block after another is arranged in.
#[derive(Default)]
pub struct Arranger([Vec<u64>; 2]);

impl Arranger {
    /// `rows` are those of the two stripes. Under [`Duplicates::Error`], fails with a repeated pair.
    pub fn arrange(
        &mut self,
        list: &mut EntryList,
        rows: [u32; 2],
        duplicates: Duplicates,
    ) -> Result<Arranged, Repeat> {
        if Locals::need_width(&rows) {
            self.arrange_as::<WidePacked>(list, rows, duplicates)
        } else {
            self.arrange_as::<u64>(list, rows, duplicates)
        }
    }

    fn arrange_as<E: Packed>(
        &mut self,
        list: &mut EntryList,
        rows: [u32; 2],
        duplicates: Duplicates,
    ) -> Result<Arranged, Repeat> {
        let bytes = list.len() * size_of::<E>();
        let buffers = self.0.each_mut().map(|words| {
            let missing = bytes.div_ceil(8).saturating_sub(words.len());
            words.reserve_exact(missing);
            words.resize(words.len() + missing, 0);
            bytemuck::cast_slice_mut::<u8, E>(&mut bytemuck::cast_slice_mut(words)[..bytes])
        });
        let [sorted, dealt] = sort(list, rows, buffers);
        let (kept, older_kept, repeats) = if duplicates == Duplicates::Keep {
            (sorted.len(), 0, order_repeats(sorted, list))
        } else if list.extras.contexts.is_empty() {
            let (kept, older_kept) = merge_repeats(sorted, list, duplicates, |_| None)?;
            (kept, older_kept, 0)
        } else {
            let contexts = list.extras.contexts.clone();
            let context = |entry: E| Some(contexts[entry.payload() as usize]);
            let mut pairs = 0;
            for of_pair in sorted.chunk_by_mut(|a, b| a.has_pair_of(*b)) {
                of_pair.sort_unstable_by_key(|&entry| (context(entry), entry.payload()));
                pairs += 1;
            }
            let (kept, older_kept) = merge_repeats(sorted, list, duplicates, context)?;
            (kept, older_kept, (kept - pairs) as u64)
        };
        let dealt = &mut dealt[..kept];
        deal(&mut sorted[..kept], dealt);
        let places = dealt.iter().map(|entry| entry.payload() as usize);
        let (values, extras) = if list.extras.as_ref().is_empty() {
            (column(dealt, |entry| f32::from_bits(entry.payload())), Extras::default())
        } else {
            (places.clone().map(|at| list.triplets[at].value).collect(), list.extras.gather(places))
        };
        let (users, items) = (column(dealt, E::user), column(dealt, E::item));
        Ok(Arranged { users, items, values, extras, repeats, older_kept })
    }
}

fn column<E: Packed, T>(entries: &[E], cell: impl Fn(E) -> T) -> Vec<T> {
    Kernel::chosen().vectorised(
        #[inline(always)]
        || entries.iter().map(|&entry| cell(entry)).collect(),
    )
}

/// A radix sort, which keeps a pair's entries in the order of their arrival. The first of the
/// buffers that it returns has the entries.
fn sort<'a, E: Packed>(
    list: &EntryList,
    rows: [u32; 2],
    [mut sorted, mut spare]: [&'a mut [E]; 2],
) -> [&'a mut [E]; 2] {
    let [users, items] = rows.map(|rows| (u64::from(rows).next_power_of_two() - 1) as u32);
    // Each user has its own order of the items, or the strands of a dense block would move in step.
    let scrambled = |entry: E| (entry.item() ^ entry.user().wrapping_mul(0x9e37_79b9) >> 16) & items;
    let by_place = !list.extras.as_ref().is_empty();
    let arrived = list.triplets.iter().enumerate();
    let arrived = arrived.map(|(at, &Triplet { user, item, value })| {
        E::new(user, item, if by_place { at as u32 } else { value.to_bits() })
    });
    sort_by_digit(arrived, sorted, items, scrambled);
    let shifts = |largest: u32| {
        [0, DIGIT_BITS, 2 * DIGIT_BITS].into_iter().filter(move |&shift| shift == 0 || largest >> shift > 0)
    };
    for shift in shifts(items).skip(1) {
        sort_by_digit(sorted.iter().copied(), spare, items >> shift, |entry| scrambled(entry) >> shift);
        std::mem::swap(&mut sorted, &mut spare);
    }
    for shift in shifts(users) {
        sort_by_digit(sorted.iter().copied(), spare, users >> shift, |entry| entry.user() >> shift);
        std::mem::swap(&mut sorted, &mut spare);
    }
    [sorted, spare]
}

/// Sorts by the lowest digit of a key that is at most `largest`.
#[inline(never)]
fn sort_by_digit<E: Packed>(
    from: impl Iterator<Item = E> + Clone,
    to: &mut [E],
    largest: u32,
    key: impl Fn(E) -> u32,
) {
    let (mut bins, mut start) = ([0_u32; BINS], 0);
    from.clone().for_each(|entry| bins[key(entry) as usize % BINS] += 1);
    bins[..=(largest as usize).min(BINS - 1)]
        .iter_mut()
        .for_each(|bin| (*bin, start) = (start, start + *bin));
    for entry in from {
        let bin = &mut bins[key(entry) as usize % BINS];
        to[*bin as usize] = entry;
        *bin += 1;
    }
}

/// Orders each pair's entries by context, time, value and weight, so that their arrival makes no difference.
/// Returns [`Arranged::repeats`].
fn order_repeats<E: Packed>(sorted: &mut [E], list: &EntryList) -> u64 {
    let extras = list.extras.as_ref();
    let key = |entry: &E| {
        if extras.is_empty() {
            return (None, None, entry.payload(), None);
        }
        let at = entry.payload() as usize;
        let weight = extras.weights.get(at).map(|weight| weight.to_bits());
        (extras.contexts.get(at), extras.times.get(at), list.triplets[at].value.to_bits(), weight)
    };
    let mut repeats = 0;
    for of_pair in sorted.chunk_by_mut(|a, b| a.has_pair_of(*b)) {
        of_pair.sort_unstable_by_key(key);
        repeats += of_pair.len() as u64 - 1;
    }
    repeats
}

/// Leaves one entry of each pair and context at the front. Returns their number, and [`Arranged::older_kept`].
fn merge_repeats<E: Packed>(
    sorted: &mut [E],
    list: &mut EntryList,
    duplicates: Duplicates,
    context: impl Fn(E) -> Option<u32>,
) -> Result<(usize, u64), Repeat> {
    let same = |a: &E, b: &E| a.has_pair_of(*b) && context(*a) == context(*b);
    // Most blocks have no repeat, and a search that cannot stop early vectorises.
    let neighbours = sorted.iter().zip(sorted.get(1..).unwrap_or_default());
    let has_repeats = Kernel::chosen().vectorised(
        #[inline(always)]
        || neighbours.clone().fold(false, |any, (&a, &b)| any | a.has_pair_of(b)),
    );
    let Some(mut kept) = neighbours.take_while(|_| has_repeats).position(|(a, b)| same(a, b)) else {
        return Ok((sorted.len(), 0));
    };
    if duplicates == Duplicates::Error {
        let entry = sorted[kept];
        return Err(Repeat { user: entry.user(), item: entry.item(), context: context(entry) });
    }
    let (mut start, by_place) = (kept, !list.extras.as_ref().is_empty());
    let mut older_kept = 0;
    while let Some(repeats) = sorted[start..].chunk_by(same).next() {
        let mut last = repeats[repeats.len() - 1];
        if !list.extras.times.is_empty() && repeats.len() > 1 {
            let newest = repeats.iter().max_by_key(|entry| list.extras.times[entry.payload() as usize]);
            let newest = newest.copied().unwrap_or(last);
            let value = |entry: E| list.triplets[entry.payload() as usize].value.to_bits();
            match duplicates {
                Duplicates::Newest => last = newest,
                Duplicates::Last => older_kept += u64::from(value(newest) != value(last)),
                _ => {}
            }
        }
        if matches!(duplicates, Duplicates::Mean | Duplicates::Sum) && repeats.len() > 1 {
            let value = |entry: &E| {
                if by_place {
                    list.triplets[entry.payload() as usize].value
                } else {
                    f32::from_bits(entry.payload())
                }
            };
            let weight = |entry: &E| {
                list.extras.weights.get(entry.payload() as usize).map_or(1.0, |&weight| f64::from(weight))
            };
            let (merged, merged_weight) = if duplicates == Duplicates::Sum {
                let sum: f64 = repeats.iter().map(|entry| f64::from(value(entry))).sum();
                (sum, repeats.iter().map(weight).fold(0.0, f64::max))
            } else {
                let sum: f64 = repeats.iter().map(|entry| weight(entry) * f64::from(value(entry))).sum();
                let total: f64 = repeats.iter().map(weight).sum();
                (sum / total, total / repeats.len() as f64)
            };
            if let Some(weight) = list.extras.weights.get_mut(last.payload() as usize) {
                *weight = merged_weight as f32;
            }
            let merged = (merged as f32).clamp(-LARGEST_VALUE, LARGEST_VALUE);
            if by_place {
                list.triplets[last.payload() as usize].value = merged;
            } else {
                last = E::new(last.user(), last.item(), merged.to_bits());
            }
        }
        start += repeats.len();
        sorted[kept] = last;
        kept += 1;
    }
    Ok((kept, older_kept))
}

/// Takes an entry from each strand in turn; what the strands leave over comes last.
#[inline(never)]
fn deal<E: Packed>(sorted: &mut [E], dealt: &mut [E]) {
    let (rounds, rest) = dealt.as_chunks_mut::<{ STRANDS.len() }>();
    let length = rounds.len();
    // The first turn at which an item may come again. Items that share a slot wait for each other.
    let (mut free_at, mut turn) = ([0_u32; 2048], 0);
    let slot = |entry: E| entry.item() as usize % 2048;
    for (step, round) in rounds.iter_mut().enumerate() {
        for (place, strand) in round.iter_mut().zip(STRANDS) {
            let at = strand * length + step;
            if free_at[slot(sorted[at])] > turn {
                let near = &mut sorted[at..at + REACH.min(length - step)];
                near.swap(0, near.iter().position(|&entry| free_at[slot(entry)] <= turn).unwrap_or(0));
            }
            *place = sorted[at];
            free_at[slot(*place)] = turn.wrapping_add(SPACING);
            turn += 1;
        }
    }
    rest.copy_from_slice(&sorted[length * STRANDS.len()..]);
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn pairs(columns: &Arranged) -> Vec<(u32, u32)> {
        columns.users.iter().copied().zip(columns.items.iter().copied()).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::with_cases(64) })]

        #[test]
        fn each_pair_is_kept_once_with_its_last_or_mean_value(
            raw in prop::collection::vec((0..9_u32, 0..30_u32, 0..100_u8), 0..600),
            spread in prop::sample::select(vec![1, 2001, 140_000_001]),
            timed: bool,
        ) {
            let rows = [8 * spread + 1, 29 * spread + 1];
            let entries = raw.iter().map(|&(user, item, value)| Triplet { user: user * spread, item: item * spread, value: value.into() });
            let time_of = |at: usize| at as i64 * -5_000_000_001;
            let times = (0..raw.len()).filter(|_| timed).map(time_of).collect();
            let list = EntryList { triplets: entries.collect(), extras: Extras { times, ..Extras::default() } };
            let mut seen: BTreeMap<_, (Vec<f64>, i64)> = BTreeMap::new();
            for (at, &Triplet { user, item, value }) in list.triplets.iter().enumerate() {
                let (values, time) = seen.entry((user, item)).or_default();
                values.push(value.into());
                *time = time_of(at);
            }
            for duplicates in [Duplicates::Last, Duplicates::Mean] {
                let found = Arranger::default().arrange(&mut list.clone(), rows, duplicates).unwrap();
                prop_assert_eq!(found.values.len(), seen.len());
                let found = pairs(&found).into_iter().enumerate().map(|(at, pair)| (pair, (found.values[at], found.extras.times.get(at).copied())));
                let merge = |values: &[f64]| match duplicates {
                    Duplicates::Mean => values.iter().sum::<f64>() / values.len() as f64,
                    _ => values[values.len() - 1],
                };
                let expected = seen.iter().map(|(&pair, (values, time))| (pair, (merge(values) as f32, timed.then_some(*time))));
                prop_assert_eq!(found.collect::<BTreeMap<_, _>>(), expected.collect::<BTreeMap<_, _>>());
            }
            let kept = Arranger::default().arrange(&mut list.clone(), rows, Duplicates::Keep).unwrap();
            prop_assert_eq!((kept.values.len(), kept.repeats as usize), (raw.len(), raw.len() - seen.len()));
            match Arranger::default().arrange(&mut list.clone(), rows, Duplicates::Error) {
                Ok(_) => prop_assert_eq!(seen.len(), raw.len()),
                Err(Repeat { user, item, .. }) => prop_assert!(seen[&(user, item)].0.len() > 1),
            }
        }
    }

    fn full_block(users: u32, items: u32) -> EntryList {
        EntryList {
            triplets: (0..users * items)
                .map(|at| Triplet { user: at / items, item: at % items, value: 1.0 })
                .collect(),
            extras: Extras::default(),
        }
    }

    #[test]
    fn the_order_of_arrival_makes_no_difference() {
        let mut list = full_block(37, 29);
        let mut arranger = Arranger::default();
        let forwards = arranger.arrange(&mut list, [37, 29], Duplicates::Error).unwrap();
        list.triplets.reverse();
        assert_eq!(
            pairs(&forwards),
            pairs(&arranger.arrange(&mut list, [37, 29], Duplicates::Error).unwrap())
        );
    }

    #[test]
    fn neighbours_seldom_share_a_row_even_among_few_users_or_items() {
        for (users, items) in [(512, 25), (8, 1000), (64, 64)] {
            let found = Arranger::default()
                .arrange(&mut full_block(users, items), [users, items], Duplicates::Error)
                .unwrap();
            let shares = |four: &&[(u32, u32)]| {
                (1..4).any(|a| (0..a).any(|b| four[a].0 == four[b].0 || four[a].1 == four[b].1))
            };
            let sharing = pairs(&found).windows(4).filter(shares).count();
            assert!(sharing * 50 < found.values.len(), "{sharing} in a block of {users} by {items}");
        }
    }
}
