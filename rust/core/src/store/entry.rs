//! Entries in memory: the user, item and value that all have, and the optional columns.

use bytemuck::{Pod, Zeroable};

use crate::budget::ColumnSet;

/// Differences of values up to this size still fit a 32-bit float.
pub const LARGEST_VALUE: f32 = 1e37;

/// What every entry has.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Triplet {
    pub user: u32,
    pub item: u32,
    pub value: f32,
}

/// The optional columns of some entries. Each has a cell for every entry, or is empty.
#[derive(Clone, Default)]
pub struct Extras {
    /// Only their order matters.
    pub times: Vec<i64>,
}

/// [`Extras`] that lie elsewhere.
#[derive(Clone, Copy, Default)]
pub struct ExtrasRef<'a> {
    pub times: &'a [i64],
}

impl ExtrasRef<'_> {
    /// Without the columns that are not in `columns`.
    pub fn only(self, columns: ColumnSet) -> Self {
        Self { times: if columns.time { self.times } else { &[] } }
    }

    pub fn slice(self, entries: std::ops::Range<usize>) -> Self {
        Self { times: self.times.get(entries).unwrap_or_default() }
    }

    pub fn is_empty(self) -> bool {
        self.times.is_empty()
    }
}

impl Extras {
    pub(crate) fn as_ref(&self) -> ExtrasRef<'_> {
        ExtrasRef { times: &self.times }
    }

    /// Adds one entry's cells, from the columns that `source` has.
    #[inline]
    pub(crate) fn push(&mut self, source: ExtrasRef, entry: usize) {
        if let Some(&time) = source.times.get(entry) {
            self.times.push(time);
        }
    }

    pub(crate) fn extend(&mut self, source: ExtrasRef) {
        self.times.extend_from_slice(source.times);
    }

    pub(crate) fn gather(&self, entries: impl Iterator<Item = usize>) -> Self {
        Self { times: entries.map(|entry| self.times[entry]).collect() }
    }
}

/// Entries in the order of their arrival.
#[derive(Clone, Default)]
pub struct EntryList {
    pub triplets: Vec<Triplet>,
    pub extras: Extras,
}

impl EntryList {
    pub fn len(&self) -> usize {
        self.triplets.len()
    }

    pub fn clear(&mut self) {
        self.resize(0, ColumnSet::NONE);
    }

    /// Makes room for so many entries in all.
    pub fn reserve(&mut self, entries: usize, columns: ColumnSet) {
        let more = entries.saturating_sub(self.len());
        self.triplets.reserve_exact(more);
        self.extras.times.reserve_exact(if columns.time { more } else { 0 });
    }

    /// New cells are zero.
    pub fn resize(&mut self, entries: usize, columns: ColumnSet) {
        self.triplets.resize(entries, Triplet::default());
        self.extras.times.resize(if columns.time { entries } else { 0 }, 0);
    }

    /// The triplets, and then each optional column.
    pub fn bytes(&self) -> [&[u8]; 2] {
        [bytemuck::cast_slice(&self.triplets), bytemuck::cast_slice(&self.extras.times)]
    }

    pub fn bytes_mut(&mut self) -> [&mut [u8]; 2] {
        [bytemuck::cast_slice_mut(&mut self.triplets), bytemuck::cast_slice_mut(&mut self.extras.times)]
    }
}
