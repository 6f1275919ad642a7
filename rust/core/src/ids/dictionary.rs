//! Numbering ids as they stream in.
//!
//! An id's hash puts it in one of 1024 buckets, and its code is its ordinal there with the bucket
//! in the low bits. Whole buckets are later dealt into stripes, so entries can be spilled by
//! bucket before any count is known.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type};
use hashbrown::HashTable;

use super::{Id, for_each_id};
use crate::{Error, Result};

const BUCKET_BITS: u32 = 10;
pub const BUCKETS: usize = 1 << BUCKET_BITS;
const BUCKET_CAPACITY: usize = (1 << (32 - BUCKET_BITS)) - 1;
/// Integer ids below this, the usual case, are looked up in a plain array.
const DIRECT: usize = 1 << 22;
/// So many neighbouring integers are looked up once if they are all the same.
const GROUP: usize = 16;

#[inline]
pub fn bucket_of(code: u32) -> usize {
    code as usize % BUCKETS
}

/// Middle bits, since the hash table takes the lowest and the highest.
#[inline]
pub fn bucket_of_hash(hash: u64) -> usize {
    (hash >> 32) as usize % BUCKETS
}

#[derive(Clone, Copy)]
enum Key {
    Int(i64),
    Text { start: usize, length: u32 },
}

impl Key {
    #[inline]
    fn id(self, text: &str) -> Id<'_> {
        match self {
            Self::Int(number) => Id::Int(number),
            Self::Text { start, length } => Id::Text(&text[start..start + length as usize]),
        }
    }
}

#[derive(Default)]
struct Bucket {
    ordinals: HashTable<u32>,
    keys: Vec<Key>,
    text: String,
}

impl Bucket {
    #[inline]
    fn ordinal(&mut self, id: Id, hash: u64) -> u32 {
        let Self { ordinals, keys, text } = self;
        if let Some(&ordinal) = ordinals.find(hash, |&ordinal| keys[ordinal as usize].id(text) == id) {
            return ordinal;
        }
        let ordinal = self.add(id);
        let Self { ordinals, keys, text } = self;
        ordinals.insert_unique(hash, ordinal, |&ordinal| keys[ordinal as usize].id(text).hash());
        ordinal
    }

    /// Numbers a new id, which [`Self::ordinal`] will not find.
    fn add(&mut self, id: Id) -> u32 {
        self.keys.push(match id {
            Id::Int(number) => Key::Int(number),
            Id::Text(id) => {
                self.text.push_str(id);
                Key::Text { start: self.text.len() - id.len(), length: id.len() as u32 }
            }
        });
        self.keys.len() as u32 - 1
    }
}

pub struct Dictionary {
    /// One more than the code of each small integer id; zero where it has not been seen.
    direct: Vec<u32>,
    buckets: Vec<Bucket>,
    /// Entries seen in each bucket.
    pub loads: Vec<u64>,
}

impl Default for Dictionary {
    fn default() -> Self {
        let buckets = std::iter::repeat_with(Bucket::default).take(BUCKETS).collect();
        Self { direct: Vec::new(), buckets, loads: vec![0; BUCKETS] }
    }
}

impl Dictionary {
    /// Replaces `codes` with those of a column's ids.
    pub fn encode(&mut self, column: &dyn Array, codes: &mut Vec<u32>) -> Result<()> {
        // The vector's length is not touched in the loop: the other side's shares its cache line.
        codes.resize(column.len(), 0);
        let plain = Some(column).filter(|column| column.null_count() == 0);
        if let Some(ids) = plain.and_then(|ids| ids.as_primitive_opt::<Int32Type>()) {
            self.encode_numbers(ids.values(), codes);
        } else if let Some(ids) = plain.and_then(|ids| ids.as_primitive_opt::<Int64Type>()) {
            self.encode_numbers(ids.values(), codes);
        } else {
            let mut slots = codes.iter_mut();
            for_each_id(column, |id| {
                let code = match id {
                    Id::Int(number) => self.code_of_number(number),
                    Id::Text(_) => self.code_by_hash(id),
                };
                self.loads[bucket_of(code)] += 1;
                if let Some(slot) = slots.next() {
                    *slot = code;
                }
            })?;
        }
        if self.buckets.iter().any(|bucket| bucket.keys.len() > BUCKET_CAPACITY) {
            return Err(Error::Data(
                "there are more than about 4 billion distinct ids, which is the limit".into(),
            ));
        }
        Ok(())
    }

    fn encode_numbers<T: Copy + Eq + Into<i64>>(&mut self, ids: &[T], codes: &mut [u32]) {
        // Two counts a bucket, so that a run of one id does not wait for each addition in turn.
        let mut loads = [[0_u32; 2]; BUCKETS];
        let ((groups, rest), (code_groups, rest_codes)) =
            (ids.as_chunks::<GROUP>(), codes.as_chunks_mut::<GROUP>());
        for (ids, codes) in groups.iter().zip(code_groups) {
            // In a file that is sorted by this column, most groups have one id.
            if ids[0] == ids[GROUP - 1] && ids.iter().fold(true, |same, &id| same & (id == ids[0])) {
                let code = self.code_of_number(ids[0].into());
                *codes = [code; GROUP];
                loads[bucket_of(code)][0] += GROUP as u32;
                continue;
            }
            // The loop over known ids calls nothing, and so keeps all that it needs in registers.
            let (direct, mut has_unknown) = (&self.direct[..], false);
            for (&id, code) in ids.iter().zip(&mut *codes) {
                let listed = direct.get(id.into() as usize).copied().unwrap_or(0);
                (*code, has_unknown) = (listed.wrapping_sub(1), has_unknown | (listed == 0));
            }
            if has_unknown {
                *codes = ids.map(|id| self.code_of_number(id.into()));
            }
            codes.iter().enumerate().for_each(|(at, &code)| loads[bucket_of(code)][at % 2] += 1);
        }
        for (&id, code) in rest.iter().zip(rest_codes) {
            *code = self.code_of_number(id.into());
            loads[bucket_of(*code)][0] += 1;
        }
        self.loads
            .iter_mut()
            .zip(loads)
            .for_each(|(load, [even, odd])| *load += u64::from(even) + u64::from(odd));
    }

    #[inline(always)]
    fn code_of_number(&mut self, id: i64) -> u32 {
        match self.direct.get(id as usize) {
            Some(&code) if code > 0 => code - 1,
            _ => self.code_by_hash(Id::Int(id)),
        }
    }

    /// Of an id that `direct` does not have.
    #[inline(never)]
    fn code_by_hash(&mut self, id: Id) -> u32 {
        let hash = id.hash();
        let bucket = bucket_of_hash(hash);
        let code = |ordinal: u32| ordinal << BUCKET_BITS | bucket as u32;
        if let Id::Int(number) = id
            && let Ok(number @ ..DIRECT) = usize::try_from(number)
        {
            if number >= self.direct.len() {
                self.direct.resize((number + 1).next_power_of_two(), 0);
            }
            let code = code(self.buckets[bucket].add(id));
            self.direct[number] = code.wrapping_add(1);
            return code;
        }
        code(self.buckets[bucket].ordinal(id, hash))
    }

    /// Whether some ids are found by their hashes, which takes many times longer than in the array.
    pub fn has_hashed(&self) -> bool {
        self.buckets.iter().any(|bucket| !bucket.ordinals.is_empty())
    }

    pub fn id(&self, code: u32) -> Id<'_> {
        let bucket = &self.buckets[bucket_of(code)];
        bucket.keys[(code >> BUCKET_BITS) as usize].id(&bucket.text)
    }

    /// A bucket's codes in the order of their ids, which the order of the input cannot change.
    pub fn sorted_codes(&self, bucket: usize) -> Vec<u32> {
        let count = self.buckets[bucket].keys.len() as u32;
        let mut codes: Vec<u32> = (0..count).map(|ordinal| ordinal << BUCKET_BITS | bucket as u32).collect();
        codes.sort_unstable_by_key(|&code| self.id(code));
        codes
    }

    pub fn count(&self) -> usize {
        self.buckets.iter().map(|bucket| bucket.keys.len()).sum()
    }

    pub fn ids(&self) -> impl Iterator<Item = Id<'_>> {
        self.buckets.iter().flat_map(|bucket| bucket.keys.iter().map(|key| key.id(&bucket.text)))
    }

    pub fn tally(&self) -> Tally {
        let numbers = self.ids().filter(|id| matches!(id, Id::Int(_))).count() as u64;
        let text_bytes = self.buckets.iter().map(|bucket| bucket.text.len() as u64).sum();
        Tally { loads: self.loads.clone(), numbers, texts: self.count() as u64 - numbers, text_bytes }
    }

    /// A bound on [`Self::bytes`] for such ids. Tables, keys and text all grow by doubling.
    pub fn most_bytes(tally: &Tally) -> u64 {
        let mean = tally.ids().div_ceil(BUCKETS as u64);
        let keys = (mean + 2 * mean.isqrt()).max(4);
        let bucket = (keys * 8 / 7 + 1).next_power_of_two() * 5
            + 16
            + keys.next_power_of_two() * size_of::<Key>() as u64;
        let direct = if tally.numbers > 0 { DIRECT as u64 * 4 } else { 0 };
        direct + bucket * BUCKETS as u64 + tally.ids() * 16 + tally.text_bytes * 3
    }

    /// One more than the largest code.
    pub fn code_limit(&self) -> usize {
        self.buckets.iter().map(|bucket| bucket.keys.len()).max().unwrap_or(0) * BUCKETS
    }

    /// The memory held now, and what the sorted ids and their places will add.
    pub fn bytes(&self) -> u64 {
        let of_bucket = |bucket: &Bucket| {
            let held = bucket.ordinals.allocation_size()
                + bucket.keys.capacity() * size_of::<Key>()
                + bucket.text.capacity();
            held + bucket.keys.len() * 16 + bucket.text.len()
        };
        (self.direct.len() * 4 + self.buckets.iter().map(of_bucket).sum::<usize>()) as u64
    }
}

/// What the memory for one side's ids depends on.
#[derive(Clone, Debug)]
pub struct Tally {
    /// Entries in each bucket.
    pub loads: Vec<u64>,
    pub numbers: u64,
    pub texts: u64,
    pub text_bytes: u64,
}

impl Tally {
    /// Evenly used text ids, each as long as a UUID.
    pub fn guess(entries: u64, ids: u64) -> Self {
        let loads = vec![entries.div_ceil(BUCKETS as u64); BUCKETS];
        Self { loads, numbers: 0, texts: ids, text_bytes: ids * 36 }
    }

    pub fn ids(&self) -> u64 {
        self.numbers + self.texts
    }

    /// Of the ids in a store, where one text among them makes text of all.
    pub fn stored_bytes(&self) -> u64 {
        self.ids() * 8 + self.text_bytes + if self.texts > 0 { self.numbers * 20 } else { 0 }
    }
}
