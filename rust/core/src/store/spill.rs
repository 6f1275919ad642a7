//! Entries in many buckets, in arrival order, of which only each bucket's tail is in memory.

use std::io::Write;
use std::path::PathBuf;

use super::entry::{EntryList, ExtrasRef, Triplet};
use crate::base::error::At;
use crate::base::files::AlignedWriter;
use crate::budget::{ColumnSet, spilled_bytes};
use crate::ids::{BUCKETS, bucket_of};
use crate::kernel::{Kernel, prefetch};
use crate::sys::ReadAt;
use crate::{Context, Result};

/// Small tails stay in the cache; that is best while the file stays in the page cache.
const SMALL_TAIL: usize = 1024;
/// From this file size on, tails are as large as memory allows, since a disk wants long reads.
const LARGE_FILE: u64 = 2 << 30;
const WRITTEN_AT_ONCE: usize = 1 << 19;
/// The cache lines of a tail that are fetched before a user's run is added to it.
const LINES_AHEAD: usize = 16;

/// A tail that was moved to the file: its triplets, and then each optional column.
#[derive(Clone, Copy)]
struct Extent {
    offset: u64,
    entries: u32,
    packing: Option<Packing>,
}

/// A triplet in two words, where they suffice: the user without its bucket above the item, and the value.
#[derive(Clone, Copy)]
struct Packing {
    item_bits: u8,
}

impl Packing {
    #[inline(always)]
    fn of(triplets: &[Triplet], bucket: u32) -> Option<Self> {
        let (users, items) =
            triplets.iter().fold((0, 0), |(users, items), it| (users | (it.user ^ bucket), items | it.item));
        let item_bits = u32::BITS - items.leading_zeros();
        let fits = item_bits < u32::BITS && item_bits <= (users / BUCKETS as u32).leading_zeros();
        (fits && bucket_of(users) == 0).then_some(Self { item_bits: item_bits as u8 })
    }

    #[inline(always)]
    fn pack(self, Triplet { user, item, value }: Triplet) -> [u32; 2] {
        [(user / BUCKETS as u32) << self.item_bits | item, value.to_bits()]
    }

    #[inline(always)]
    fn unpack(self, [pair, value]: [u32; 2], bucket: u32) -> Triplet {
        let (user, item) = (pair >> self.item_bits, pair & !(u32::MAX << self.item_bits));
        Triplet { user: user * BUCKETS as u32 + bucket, item, value: f32::from_bits(value) }
    }
}

pub struct Spill {
    file: AlignedWriter,
    folder: PathBuf,
    columns: ColumnSet,
    tails: Vec<EntryList>,
    /// By bucket.
    extents: Vec<Vec<Extent>>,
    packed: Vec<[u32; 2]>,
    length: u64,
    tail_entries: usize,
    large_tail: usize,
}

impl Spill {
    pub fn new(buckets: usize, columns: ColumnSet, cx: &Context) -> Result<Self> {
        let folder = cx.resources.scratch.clone();
        let large_tail = (cx.spare() / 8 / buckets as u64 / spilled_bytes(columns)).max(1);
        let file = tempfile::tempfile_in(&folder).at("make a temporary file", &folder)?;
        Ok(Self {
            file: AlignedWriter::new(file, WRITTEN_AT_ONCE),
            folder,
            columns,
            tails: vec![EntryList::default(); buckets],
            extents: vec![Vec::new(); buckets],
            packed: Vec::new(),
            length: 0,
            tail_entries: SMALL_TAIL,
            large_tail: (1 << large_tail.ilog2()).clamp(SMALL_TAIL, 32 * SMALL_TAIL),
        })
    }

    /// The most memory held at the present tail size.
    pub fn bytes(&self) -> u64 {
        let extents: usize =
            self.extents.iter().map(|extents| extents.capacity() * size_of::<Extent>()).sum();
        (self.tails.len() * self.tail_entries) as u64 * spilled_bytes(self.columns)
            + (extents + WRITTEN_AT_ONCE + self.packed.capacity() * 8) as u64
    }

    /// Takes the optional columns from the entry `at` of `extras`, which must have those of the spill.
    #[inline]
    pub fn push(&mut self, bucket: usize, triplet: Triplet, extras: ExtrasRef, at: usize) -> Result<()> {
        let tail = &mut self.tails[bucket];
        tail.triplets.push(triplet);
        tail.extras.push(extras, at);
        if tail.len() == self.tail_entries { self.move_out(bucket) } else { Ok(()) }
    }

    /// Pushes each entry to its user's bucket.
    pub fn push_columns(
        &mut self,
        users: &[u32],
        items: &[u32],
        values: &[f32],
        extras: ExtrasRef,
    ) -> Result<()> {
        let mut at = 0;
        // Most files are sorted by user, and a user's run goes faster than its entries one by one.
        while let Some(&user) = users.get(at) {
            let (bucket, end) = (bucket_of(user), at + run_length(&users[at..]));
            if end == at + 1 {
                self.push(bucket, Triplet { user, item: items[at], value: values[at] }, extras, at)?;
                at = end;
            } else if let Some(&next) = users.get(end) {
                let next = self.tails[bucket_of(next)].triplets.as_ptr_range().end.cast::<u8>();
                (0..LINES_AHEAD.min((end - at) / 4)).for_each(|line| prefetch(next.wrapping_add(line * 64)));
            }
            while at < end {
                let tail = &mut self.tails[bucket];
                let taken = at..end.min(at + self.tail_entries - tail.len());
                tail.reserve(self.tail_entries, self.columns);
                let cells = items[taken.clone()].iter().zip(&values[taken.clone()]);
                tail.triplets.extend(cells.map(|(&item, &value)| Triplet { user, item, value }));
                at = taken.end;
                tail.extras.extend(extras.slice(taken));
                if tail.len() == self.tail_entries {
                    self.move_out(bucket)?;
                }
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn move_out(&mut self, bucket: usize) -> Result<()> {
        let (tail, packed) = (&mut self.tails[bucket], &mut self.packed);
        packed.resize(tail.len(), [0; 2]);
        let packing = Kernel::chosen().vectorised(
            #[inline(always)]
            || {
                let packing = Packing::of(&tail.triplets, bucket as u32)?;
                for (packed, &triplet) in packed.iter_mut().zip(&tail.triplets) {
                    *packed = packing.pack(triplet);
                }
                Some(packing)
            },
        );
        self.extents[bucket].push(Extent { offset: self.length, entries: tail.len() as u32, packing });
        let mut columns = tail.bytes();
        if packing.is_some() {
            columns[0] = bytemuck::cast_slice(packed);
        }
        for column in columns {
            self.file.write_all(column).at("write a temporary file", &self.folder)?;
            self.length += column.len() as u64;
        }
        tail.clear();
        if self.length >= LARGE_FILE {
            self.tail_entries = self.large_tail;
        }
        Ok(())
    }

    /// Must be called before reading.
    pub fn flush(&mut self) -> Result<()> {
        self.file.flush().at("write a temporary file", &self.folder)
    }

    pub fn count(&self, bucket: usize) -> u64 {
        let moved_out: u64 = self.extents[bucket].iter().map(|extent| u64::from(extent.entries)).sum();
        moved_out + self.tails[bucket].len() as u64
    }

    /// Calls `visit` with each of a bucket's extents, and then its tail, in arrival order.
    pub fn read(&self, bucket: usize, mut visit: impl FnMut(&EntryList)) -> Result<()> {
        let (file, extents) = (self.file.file(), &self.extents[bucket]);
        if self.length >= LARGE_FILE {
            for &Extent { offset, entries, packing } in extents {
                let each = spilled_bytes(self.columns) - if packing.is_some() { 4 } else { 0 };
                crate::sys::read_ahead(file, offset..offset + u64::from(entries) * each);
            }
        }
        let (mut list, mut packed) = (EntryList::default(), Vec::new());
        for &Extent { mut offset, entries, packing } in extents {
            list.resize(entries as usize, self.columns);
            packed.resize(entries as usize, [0_u32; 2]);
            let mut columns = list.bytes_mut();
            if packing.is_some() {
                columns[0] = bytemuck::cast_slice_mut(&mut packed);
            }
            for column in columns {
                file.read_exact_at(column, offset).at("read a temporary file", &self.folder)?;
                offset += column.len() as u64;
            }
            if let Some(packing) = packing {
                Kernel::chosen().vectorised(
                    #[inline(always)]
                    || {
                        for (triplet, &packed) in list.triplets.iter_mut().zip(&packed) {
                            *triplet = packing.unpack(packed, bucket as u32);
                        }
                    },
                );
            }
            visit(&list);
        }
        visit(&self.tails[bucket]);
        Ok(())
    }
}

/// How many codes at the start are the same; there must be one.
#[inline]
fn run_length(codes: &[u32]) -> usize {
    if codes.get(1) != Some(&codes[0]) {
        return 1;
    }
    let whole = 8 * codes.as_chunks::<8>().0.iter().take_while(|&&eight| eight == [codes[0]; 8]).count();
    whole + codes[whole..].iter().take_while(|&&code| code == codes[0]).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_come_back_whether_or_not_they_fit_two_words() {
        let (bucket, step) = (5, BUCKETS as u32);
        // The last user and item, and whether they fit.
        let cases = [
            (5, 0, true),
            (5 + 0xfff * step, 0xf_ffff, true),
            (5 + 0x1000 * step, 0xf_ffff, false),
            (5 + 0xfff * step, 0x10_0000, false),
            (u32::MAX - 1018, 0x3ff, true),
            (5, u32::MAX, false),
            (6, 0, false),
        ];
        let mut spill = Spill::new(BUCKETS, ColumnSet::TIME, &Context::unlimited(1)).unwrap();
        let mut expected = Vec::new();
        for (user, item, _) in cases {
            for at in 1..=SMALL_TAIL {
                let (user, item) = if at == SMALL_TAIL { (user, item) } else { (5, item / 2) };
                let (triplet, time) = (Triplet { user, item, value: -(at as f32) }, expected.len() as i64);
                spill.push(bucket, triplet, ExtrasRef { times: &[time], ..ExtrasRef::default() }, 0).unwrap();
                expected.push((user, item, triplet.value, time));
            }
        }
        spill.flush().unwrap();
        let mut found = Vec::new();
        let collect = |list: &EntryList| {
            let entries = list.triplets.iter().zip(&list.extras.times);
            found.extend(entries.map(|(it, &time)| (it.user, it.item, it.value, time)));
        };
        spill.read(bucket, collect).unwrap();
        assert_eq!(found, expected);
        let packed = spill.extents[bucket].iter().map(|extent| extent.packing.is_some());
        assert!(packed.eq(cases.map(|(.., fits)| fits)));
    }
}
