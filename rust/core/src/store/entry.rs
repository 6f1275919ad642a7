//! Entries in memory: the user, item and value that all have, and the optional columns.

use bytemuck::{Pod, Zeroable};

use crate::budget::ColumnSet;

/// Differences of values up to this size still fit a 32-bit float.
pub const LARGEST_VALUE: f32 = 1e37;
/// A weight divides others, so it must be far from zero as a 32-bit float.
pub const LEAST_WEIGHT: f32 = 1e-30;

/// Whether a store may hold it.
pub fn is_weight(weight: f32) -> bool {
    (LEAST_WEIGHT..=f32::MAX).contains(&weight)
}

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
    /// Each is above zero.
    pub weights: Vec<f32>,
    /// Rows of the store's contexts.
    pub contexts: Vec<u32>,
}

/// [`Extras`] that lie elsewhere.
#[derive(Clone, Copy, Default)]
pub struct ExtrasRef<'a> {
    pub times: &'a [i64],
    pub weights: &'a [f32],
    pub contexts: &'a [u32],
}

impl ExtrasRef<'_> {
    /// Without the columns that are not in `columns`.
    pub fn only(self, columns: ColumnSet) -> Self {
        Self {
            times: if columns.time { self.times } else { &[] },
            weights: if columns.weight { self.weights } else { &[] },
            contexts: if columns.context { self.contexts } else { &[] },
        }
    }

    pub fn slice(self, entries: std::ops::Range<usize>) -> Self {
        Self {
            times: self.times.get(entries.clone()).unwrap_or_default(),
            weights: self.weights.get(entries.clone()).unwrap_or_default(),
            contexts: self.contexts.get(entries).unwrap_or_default(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.times.is_empty() && self.weights.is_empty() && self.contexts.is_empty()
    }
}

impl Extras {
    pub(crate) fn as_ref(&self) -> ExtrasRef<'_> {
        ExtrasRef { times: &self.times, weights: &self.weights, contexts: &self.contexts }
    }

    /// Adds one entry's cells, from the columns that `source` has.
    #[inline]
    pub(crate) fn push(&mut self, source: ExtrasRef, entry: usize) {
        if let Some(&time) = source.times.get(entry) {
            self.times.push(time);
        }
        if let Some(&weight) = source.weights.get(entry) {
            self.weights.push(weight);
        }
        if let Some(&context) = source.contexts.get(entry) {
            self.contexts.push(context);
        }
    }

    pub(crate) fn extend(&mut self, source: ExtrasRef) {
        self.times.extend_from_slice(source.times);
        self.weights.extend_from_slice(source.weights);
        self.contexts.extend_from_slice(source.contexts);
    }

    pub(crate) fn gather(&self, entries: impl Iterator<Item = usize> + Clone) -> Self {
        fn cells<T: Copy>(column: &[T], entries: impl Iterator<Item = usize>) -> Vec<T> {
            if column.is_empty() { Vec::new() } else { entries.map(|entry| column[entry]).collect() }
        }
        Self {
            times: cells(&self.times, entries.clone()),
            weights: cells(&self.weights, entries.clone()),
            contexts: cells(&self.contexts, entries),
        }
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
        self.extras.weights.reserve_exact(if columns.weight { more } else { 0 });
        self.extras.contexts.reserve_exact(if columns.context { more } else { 0 });
    }

    /// New cells are zero.
    pub fn resize(&mut self, entries: usize, columns: ColumnSet) {
        self.triplets.resize(entries, Triplet::default());
        self.extras.times.resize(if columns.time { entries } else { 0 }, 0);
        self.extras.weights.resize(if columns.weight { entries } else { 0 }, 0.0);
        self.extras.contexts.resize(if columns.context { entries } else { 0 }, 0);
    }

    /// The triplets, and then each optional column.
    pub fn bytes(&self) -> [&[u8]; 4] {
        [
            bytemuck::cast_slice(&self.triplets),
            bytemuck::cast_slice(&self.extras.times),
            bytemuck::cast_slice(&self.extras.weights),
            bytemuck::cast_slice(&self.extras.contexts),
        ]
    }

    pub fn bytes_mut(&mut self) -> [&mut [u8]; 4] {
        [
            bytemuck::cast_slice_mut(&mut self.triplets),
            bytemuck::cast_slice_mut(&mut self.extras.times),
            bytemuck::cast_slice_mut(&mut self.extras.weights),
            bytemuck::cast_slice_mut(&mut self.extras.contexts),
        ]
    }
}
