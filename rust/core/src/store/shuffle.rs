//! Shuffling a block and merging its repeated pairs, both by one sort on a hash of the pair.
//! The result does not depend on the order in which distinct pairs arrived.

use serde::Deserialize;

use super::spill::Run;
use crate::random::mix;

/// What becomes of a pair that has several entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Duplicates {
    Last,
    Mean,
    Error,
}

/// A block's entries, column by column.
#[derive(Default)]
pub struct Columns {
    pub users: Vec<u32>,
    pub items: Vec<u32>,
    pub values: Vec<f32>,
    pub times: Vec<i64>,
}

#[derive(Default)]
pub struct Shuffler {
    hashes: Vec<u32>,
    bins: Vec<u32>,
    /// A hash above an index into the run.
    order: Vec<u64>,
}

impl Shuffler {
    /// What shuffling and then encoding take for each entry of a block.
    pub const BYTES_PER_ENTRY: u64 = 80;

    /// Under [`Duplicates::Error`], fails with a repeated pair.
    pub fn shuffle(&mut self, run: &Run, duplicates: Duplicates) -> Result<Columns, [u32; 2]> {
        self.sort(run);
        let entry = |key: u64| run.entries[key as u32 as usize];
        let pair = |key: u64| [entry(key)[0], entry(key)[1]];
        let mut means = Vec::new();
        if self.order.windows(2).any(|keys| keys[0] >> 32 == keys[1] >> 32) {
            let same_hash = self.order.chunk_by_mut(|a, b| a >> 32 == b >> 32);
            same_hash.filter(|keys| keys.len() > 1).for_each(|keys| keys.sort_by_key(|&key| pair(key)));
            let (mut kept, mut start) = (0, 0);
            for at in 0..self.order.len() {
                let key = self.order[at];
                if self
                    .order
                    .get(at + 1)
                    .is_some_and(|&next| next >> 32 == key >> 32 && pair(next) == pair(key))
                {
                    continue;
                }
                match duplicates {
                    Duplicates::Error if at > start => return Err(pair(key)),
                    Duplicates::Mean if at > start => {
                        let values = self.order[start..=at]
                            .iter()
                            .map(|&key| f64::from(f32::from_bits(entry(key)[2])));
                        means.push((kept, (values.sum::<f64>() / (at + 1 - start) as f64) as f32));
                    }
                    _ => {}
                }
                self.order[kept] = key;
                (kept, start) = (kept + 1, at + 1);
            }
            self.order.truncate(kept);
        }
        let count = self.order.len();
        let mut columns = Columns {
            users: vec![0; count],
            items: vec![0; count],
            values: vec![0.0; count],
            times: Vec::new(),
        };
        for (((&key, user), item), value) in
            self.order.iter().zip(&mut columns.users).zip(&mut columns.items).zip(&mut columns.values)
        {
            let entry = entry(key);
            (*user, *item, *value) = (entry[0], entry[1], f32::from_bits(entry[2]));
        }
        if !run.times.is_empty() {
            columns.times.extend(self.order.iter().map(|&key| run.times[key as u32 as usize]));
        }
        means.into_iter().for_each(|(at, mean)| columns.values[at] = mean);
        Ok(columns)
    }

    /// A counting sort on the top bits, then insertion. Equal hashes stay in arrival order.
    fn sort(&mut self, run: &Run) {
        self.hashes.clear();
        self.hashes.extend(
            run.entries
                .iter()
                .map(|&[user, item, _]| (mix(u64::from(user) << 32 | u64::from(item)) >> 32) as u32),
        );
        // About two bins an entry: what is left to sort within them is next to nothing.
        let bits = (self.hashes.len().max(1).ilog2() + 1).min(24);
        self.bins.clear();
        self.bins.resize(1 << bits, 0);
        self.hashes.iter().for_each(|&hash| self.bins[(hash >> (32 - bits)) as usize] += 1);
        let (mut start, mut fullest) = (0, 0);
        for bin in &mut self.bins {
            fullest = fullest.max(*bin);
            (*bin, start) = (start, start + *bin);
        }
        self.order.resize(self.hashes.len(), 0);
        for (index, &hash) in self.hashes.iter().enumerate() {
            let bin = &mut self.bins[(hash >> (32 - bits)) as usize];
            self.order[*bin as usize] = u64::from(hash) << 32 | index as u64;
            *bin += 1;
        }
        if fullest > 32 {
            return self.order.sort_unstable();
        }
        for at in 1..self.order.len() {
            let (key, mut place) = (self.order[at], at);
            while place > 0 && self.order[place - 1] > key {
                self.order[place] = self.order[place - 1];
                place -= 1;
            }
            self.order[place] = key;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..ProptestConfig::with_cases(64) })]

        #[test]
        fn each_pair_is_kept_once_with_its_last_or_mean_value(raw in prop::collection::vec((0..9_u32, 0..3_u32, 0..100_u8), 0..1200)) {
            let entries = raw.iter().map(|&(user, item, value)| [user, item, f32::from(value).to_bits()]).collect();
            let run = Run { entries, times: Vec::new() };
            let mut seen: BTreeMap<_, Vec<f64>> = BTreeMap::new();
            raw.iter().for_each(|&(user, item, value)| seen.entry((user, item)).or_default().push(value.into()));
            for duplicates in [Duplicates::Last, Duplicates::Mean] {
                let found = Shuffler::default().shuffle(&run, duplicates).unwrap();
                let mut found: Vec<_> = found.users.into_iter().zip(found.items).zip(found.values).collect();
                found.sort_by_key(|&(pair, _)| pair);
                let merge = |values: &[f64]| match duplicates {
                    Duplicates::Mean => values.iter().sum::<f64>() / values.len() as f64,
                    _ => values[values.len() - 1],
                };
                prop_assert_eq!(found, seen.iter().map(|(&pair, values)| (pair, merge(values) as f32)).collect::<Vec<_>>());
            }
            prop_assert_eq!(Shuffler::default().shuffle(&run, Duplicates::Error).is_err(), seen.len() < raw.len());
        }
    }
}
