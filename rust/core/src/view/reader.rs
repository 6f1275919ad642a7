//! Reading selected entries block by block, a cache-sized chunk at a time.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::mask::{Mask, for_each_set};
use crate::Result;
use crate::base::Side;
use crate::base::context::{cached, lock};
use crate::kernel::{Kernel, Pairs};
use crate::store::{Block, Blocks, ColumnSet, Encoding, ExtrasRef, Grid, Locals, Triplet};

/// The entries that a kernel takes in one call.
pub const CHUNK: usize = 1024;
/// No weight is a smaller share of its unit, so that no sum of weights is zero.
const LEAST_RELATIVE_WEIGHT: f32 = 1e-12;
/// Looking at a store's files before each of many short passes would keep the other threads waiting.
const BETWEEN_CHECKS: Duration = Duration::from_millis(20);

/// A weight as a multiple of `unit`.
#[inline]
pub fn relative_weight(weight: f32, unit: f32) -> f32 {
    (weight / unit).clamp(LEAST_RELATIVE_WEIGHT, LEAST_RELATIVE_WEIGHT.recip())
}

/// Some or all of the entries of a grid of blocks.
#[derive(Clone)]
pub struct Entries {
    pub blocks: Arc<Blocks>,
    pub mask: Option<Arc<Mask>>,
}

impl Entries {
    pub fn grid(&self) -> &Grid {
        &self.blocks.layout.grid
    }

    pub fn columns(&self) -> ColumnSet {
        self.blocks.layout.columns
    }

    /// Whether each entry stands for its pair in both directions.
    pub fn is_symmetric(&self) -> bool {
        self.blocks.layout.symmetric
    }

    /// Whether a pair may have several entries.
    pub fn has_repeats(&self) -> bool {
        self.blocks.layout.repeats > 0
    }

    pub fn count(&self, block: usize) -> u32 {
        self.mask.as_ref().map_or_else(|| self.blocks.layout.record(block).entries, |mask| mask.counts[block])
    }

    pub fn stripe_count(&self, user_stripe: usize) -> u64 {
        let grid = self.grid();
        (0..grid.items.len())
            .map(|item_stripe| u64::from(self.count(grid.block(user_stripe, item_stripe))))
            .sum()
    }

    pub fn total(&self) -> u64 {
        (0..self.grid().users.len()).map(|stripe| self.stripe_count(stripe)).sum()
    }

    /// A block's mask; all ones if there is none.
    pub fn words(&self, block: usize) -> Result<Vec<u64>> {
        if let Some(mask) = &self.mask {
            return mask.words(block);
        }
        let entries = self.count(block) as usize;
        Ok((0..entries).step_by(64).map(|start| u64::MAX >> (64 - (entries - start).min(64))).collect())
    }

    /// Calls `visit` with each of a block's entries: its rows within the stripes and its value, and
    /// those of the block's `columns` that there are, with its place in them.
    pub fn for_each_in(
        &self,
        block: usize,
        columns: ColumnSet,
        mut visit: impl FnMut(Triplet, ExtrasRef, usize),
    ) -> Result<()> {
        if self.count(block) > 0 {
            let loaded = self.blocks.load(block, None, columns)?;
            let extras = loaded.extras().only(columns);
            for_each_set(&self.words(block)?, |at| visit(loaded.triplet(at), extras, at));
        }
        Ok(())
    }

    /// Maps a block for as long as the result lives. Any weights are as they were given.
    pub fn select(&self, block: usize) -> Result<Selection> {
        self.select_from(block, None, ColumnSet::WEIGHT)
    }

    fn select_from(
        &self,
        block: usize,
        mapped_file: Option<&Bytes>,
        columns: ColumnSet,
    ) -> Result<Selection> {
        if self.count(block) == 0 {
            return Ok(Selection {
                block: Block::empty(),
                words: None,
                has_weights: false,
                weight_unit: None,
            });
        }
        let words = self.mask.as_ref().map(|mask| mask.words(block)).transpose()?;
        let (block, has_weights) =
            (self.blocks.load(block, mapped_file, columns)?, columns.weight && self.columns().weight);
        Ok(Selection { block, words, has_weights, weight_unit: None })
    }

    /// Calls `visit` with the item stripe and the entries of each chunk of a user stripe.
    pub fn scan_stripe(
        &self,
        user_stripe: usize,
        mut visit: impl FnMut(usize, &mut Chunk) -> Result<()>,
    ) -> Result<()> {
        let mut chunk = Chunk::default();
        (0..self.grid().items.len()).try_for_each(|item_stripe| {
            let selection = self.select(self.grid().block(user_stripe, item_stripe))?;
            selection.scan(&mut chunk, |chunk| visit(item_stripe, chunk))
        })
    }
}

/// Up to [`CHUNK`] entries, with rows counted from the start of their stripes.
pub struct Chunk {
    users: [u32; CHUNK],
    items: [u32; CHUNK],
    values: [f32; CHUNK],
    /// All ones unless `has_weights`.
    weights: [f32; CHUNK],
    has_weights: bool,
    length: usize,
}

impl Default for Chunk {
    fn default() -> Self {
        Self {
            users: [0; CHUNK],
            items: [0; CHUNK],
            values: [0.0; CHUNK],
            weights: [1.0; CHUNK],
            has_weights: false,
            length: 0,
        }
    }
}

impl Chunk {
    pub fn pairs(&self) -> Pairs<'_> {
        Pairs { users: &self.users[..self.length], items: &self.items[..self.length] }
    }

    pub fn values(&self) -> &[f32] {
        &self.values[..self.length]
    }

    pub fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values[..self.length]
    }

    pub fn has_weights(&self) -> bool {
        self.has_weights
    }

    /// Ones, if the entries have none.
    pub fn weights(&self) -> &[f32] {
        &self.weights[..self.length]
    }

    /// Lowers the weights that are above `most`, which is at least 1.
    pub fn cap_weights(&mut self, most: f32) {
        self.weights[..self.length].iter_mut().for_each(|weight| *weight = weight.min(most));
    }

    /// Each entry's row on one side, its row on the other with its value, and its weight.
    #[inline]
    pub fn seen_from(&self, side: Side) -> impl Iterator<Item = (usize, (u32, f32), f32)> {
        let columns = [&self.users, &self.items];
        let others = columns[side.other() as usize].iter().copied().zip(self.values().iter().copied());
        let entries = columns[side as usize].iter().zip(others).zip(&self.weights);
        entries.map(|((&row, entry), &weight)| (row as usize, entry, weight))
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, usize, f32)> {
        (0..self.length).map(|at| (self.users[at] as usize, self.items[at] as usize, self.values[at]))
    }
}

/// A loaded block with its part of the mask.
pub struct Selection {
    block: Block,
    words: Option<Vec<u64>>,
    has_weights: bool,
    /// What the weights are divided by, unless they are to be as they were given.
    weight_unit: Option<f32>,
}

impl Selection {
    pub fn chunks(&self) -> usize {
        self.block.values.len().div_ceil(CHUNK)
    }

    /// Fills `chunk` with each part in turn, and calls `visit` with it.
    pub fn scan(&self, chunk: &mut Chunk, mut visit: impl FnMut(&mut Chunk) -> Result<()>) -> Result<()> {
        (0..self.chunks()).try_for_each(|index| {
            self.fill(index, chunk);
            visit(chunk)
        })
    }

    fn range(&self, index: usize) -> Range<usize> {
        index * CHUNK..self.block.values.len().min((index + 1) * CHUNK)
    }

    /// What filling a chunk will read, to be fetched ahead.
    pub fn bytes(&self, index: usize) -> [&[u8]; 3] {
        let (Block { users, items, values, .. }, range) = (&self.block, self.range(index));
        [users.bytes(range.clone()), items.bytes(range.clone()), bytemuck::cast_slice(&values[range])]
    }

    pub fn fill(&self, index: usize, chunk: &mut Chunk) {
        let range = self.range(index);
        self.fill_rows(&self.block.users, range.clone(), &mut chunk.users);
        self.fill_rows(&self.block.items, range.clone(), &mut chunk.items);
        chunk.length = self.fill_floats(&self.block.values, range.clone(), &mut chunk.values);
        if self.has_weights {
            self.fill_weights(range, chunk);
        } else if chunk.has_weights {
            (chunk.weights, chunk.has_weights) = ([1.0; CHUNK], false);
        }
    }

    fn mask(&self, range: &Range<usize>) -> Option<&[u64]> {
        Some(&self.words.as_ref()?[range.start / 64..range.end.div_ceil(64)])
    }

    fn fill_rows(&self, rows: &Locals, range: Range<usize>, out: &mut [u32]) {
        let Some(mask) = self.mask(&range) else { return rows.widen(range, out) };
        match rows {
            Locals::Narrow(rows) => Kernel::chosen().select(&rows[range], mask, out),
            Locals::Wide(rows) => Kernel::chosen().select(&rows[range], mask, out),
        };
    }

    /// Returns how many are selected.
    fn fill_floats(&self, floats: &[f32], range: Range<usize>, out: &mut [f32]) -> usize {
        let (mask, floats) = (self.mask(&range), &floats[range]);
        let Some(mask) = mask else {
            out[..floats.len()].copy_from_slice(floats);
            return floats.len();
        };
        Kernel::chosen().select::<u32>(bytemuck::cast_slice(floats), mask, bytemuck::cast_slice_mut(out))
    }

    fn fill_weights(&self, range: Range<usize>, chunk: &mut Chunk) {
        chunk.has_weights = true;
        self.fill_floats(&self.block.weights, range, &mut chunk.weights);
        if let Some(unit) = self.weight_unit {
            chunk.weights[..chunk.length]
                .iter_mut()
                .for_each(|weight| *weight = relative_weight(*weight, unit));
        }
    }
}

struct Resident {
    files: Vec<OnceLock<Bytes>>,
    blocks: Vec<OnceLock<Arc<Selection>>>,
}

/// Entries that are read again and again: either kept mapped, or streamed with read-ahead.
pub struct Reader {
    pub entries: Entries,
    /// What the weights are divided by. Without it, they are not read.
    weight_unit: Option<f32>,
    resident: Option<Resident>,
    last_check: Mutex<Option<Instant>>,
}

impl Reader {
    /// Keeps the blocks if they fit in `spare`, and takes from it what they need.
    pub fn new(entries: Entries, weight_unit: Option<f32>, spare: &mut u64) -> Self {
        let (layout, grid) = (&entries.blocks.layout, entries.grid());
        let decoded = 12 + layout.columns.intersection(ColumnSet::WEIGHT).bytes();
        let each = if layout.encoding == Encoding::Parquet { decoded * 8 + 1 } else { 1 };
        let mapped = if layout.encoding == Encoding::Arrow { layout.bytes() } else { 0 };
        let needed = mapped + layout.entries() * each / 8 + grid.blocks() as u64 * 1024;
        let resident = spare.checked_sub(needed).map(|left| {
            *spare = left;
            let files = grid.users.iter().map(|_| OnceLock::new()).collect();
            Resident { files, blocks: layout.counts().map(|_| OnceLock::new()).collect() }
        });
        Self { entries, weight_unit, resident, last_check: Mutex::default() }
    }

    /// Fails if the files have changed, unless they were found unchanged a moment ago.
    pub fn check_unchanged(&self) -> Result<()> {
        let mut last_check = lock(&self.last_check);
        if last_check.is_none_or(|time| time.elapsed() > BETWEEN_CHECKS) {
            self.entries.blocks.check_unchanged()?;
            *last_check = Some(Instant::now());
        }
        Ok(())
    }

    pub fn has_weights(&self) -> bool {
        self.weight_unit.is_some() && self.entries.columns().weight
    }

    fn select(&self, block: usize, mapped_file: Option<&Bytes>) -> Result<Arc<Selection>> {
        let columns = ColumnSet { weight: self.has_weights(), ..ColumnSet::NONE };
        let selection = self.entries.select_from(block, mapped_file, columns)?;
        Ok(Arc::new(Selection { weight_unit: self.weight_unit, ..selection }))
    }

    pub fn get(&self, block: usize) -> Result<Arc<Selection>> {
        let Some(Resident { files, blocks }) = &self.resident else {
            return self.select(block, None);
        };
        let load = || {
            let stripe = self.entries.grid().stripes_of(block).0;
            let file = cached(&files[stripe], || self.entries.blocks.map_file(stripe))?;
            self.select(block, Some(file))
        };
        cached(&blocks[block], load).cloned()
    }

    /// As [`Self::get`], but any weights are as they were given.
    pub fn get_as_given(&self, block: usize) -> Result<Arc<Selection>> {
        if self.entries.columns().weight { self.entries.select(block).map(Arc::new) } else { self.get(block) }
    }

    pub fn is_streaming(&self) -> bool {
        self.resident.is_none()
    }

    pub fn read_ahead(&self, block: usize) {
        if self.is_streaming() && self.entries.count(block) > 0 {
            self.entries.blocks.read_ahead(block);
        }
    }
}
