//! Entries in many buckets, in arrival order, of which only each bucket's tail is in memory.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use super::entry::{EntryList, ExtrasRef, Triplet};
use crate::base::error::At;
use crate::budget::{ColumnSet, spilled_bytes};
use crate::ids::bucket_of;
use crate::sys::ReadAt;
use crate::{Context, Result};

/// Small tails stay in the cache; that is best while the file stays in the page cache.
const SMALL_TAIL: usize = 1024;
/// From this file size on, tails are as large as memory allows, since a disk wants long reads.
const LARGE_FILE: u64 = 3 << 30;

pub struct Spill {
    file: File,
    folder: PathBuf,
    columns: ColumnSet,
    tails: Vec<EntryList>,
    /// Each bucket's pieces in the file: offset and entries.
    extents: Vec<Vec<(u64, usize)>>,
    /// Full tails, gathered to be written in one call.
    outgoing: Vec<u8>,
    length: u64,
    tail_entries: usize,
    large_tail: usize,
}

impl Spill {
    pub fn new(buckets: usize, columns: ColumnSet, cx: &Context) -> Result<Self> {
        let folder = cx.resources.scratch.clone();
        let large_tail = (cx.spare() / 8 / buckets as u64 / spilled_bytes(columns)).max(1);
        Ok(Self {
            file: tempfile::tempfile_in(&folder).at("make a temporary file", &folder)?,
            folder,
            columns,
            tails: vec![EntryList::default(); buckets],
            extents: vec![Vec::new(); buckets],
            outgoing: Vec::new(),
            length: 0,
            tail_entries: SMALL_TAIL,
            large_tail: (1 << large_tail.ilog2()).clamp(SMALL_TAIL, 32 * SMALL_TAIL),
        })
    }

    /// The most memory held at the present tail size.
    pub fn bytes(&self) -> u64 {
        let extents: usize = self.extents.iter().map(|extents| extents.capacity() * 16).sum();
        (self.tails.len() * self.tail_entries) as u64 * spilled_bytes(self.columns)
            + (extents + self.outgoing.capacity()) as u64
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
        let tail = &mut self.tails[bucket];
        self.extents[bucket].push((self.length + self.outgoing.len() as u64, tail.len()));
        tail.bytes().iter().for_each(|column| self.outgoing.extend_from_slice(column));
        tail.clear();
        if self.outgoing.len() >= 1 << 19 { self.flush() } else { Ok(()) }
    }

    /// Must be called before reading.
    pub fn flush(&mut self) -> Result<()> {
        self.file.write_all(&self.outgoing).at("write a temporary file", &self.folder)?;
        self.length += self.outgoing.len() as u64;
        self.outgoing.clear();
        if self.length >= LARGE_FILE {
            self.tail_entries = self.large_tail;
        }
        Ok(())
    }

    pub fn count(&self, bucket: usize) -> u64 {
        (self.extents[bucket].iter().map(|&(_, entries)| entries).sum::<usize>() + self.tails[bucket].len())
            as u64
    }

    /// Calls `visit` with each of a bucket's extents, and then its tail, in arrival order.
    pub fn read(&self, bucket: usize, mut visit: impl FnMut(&EntryList)) -> Result<()> {
        let extents = &self.extents[bucket];
        if self.length >= LARGE_FILE {
            for &(offset, entries) in extents {
                crate::sys::read_ahead(
                    &self.file,
                    offset..offset + entries as u64 * spilled_bytes(self.columns),
                );
            }
        }
        let mut list = EntryList::default();
        for &(mut offset, entries) in extents {
            list.resize(entries, self.columns);
            for column in list.bytes_mut() {
                self.file.read_exact_at(column, offset).at("read a temporary file", &self.folder)?;
                offset += column.len() as u64;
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
