//! A sample of the cells that a model has learnt, to tell whether it is tested on those.

use super::unfolding::Cell;

/// About so many are kept.
const SIZE: u64 = 4096;

/// The hashes of all learnt cells that are at most `limit`.
pub struct TripleSample {
    limit: u64,
    hashes: Vec<u64>,
}

impl TripleSample {
    /// An empty one, for so many entries.
    pub fn new(entries: u64) -> Self {
        Self { limit: (u64::MAX / entries.max(1)).saturating_mul(SIZE), hashes: Vec::new() }
    }

    pub fn offer(&mut self, cell: Cell) {
        self.hashes.extend(Some(cell.hash()).filter(|&hash| hash <= self.limit));
    }

    /// Whether a cell was learnt. None if the sample cannot tell.
    pub fn has(&self, cell: Cell) -> Option<bool> {
        let hash = cell.hash();
        (hash <= self.limit).then(|| self.hashes.binary_search(&hash).is_ok())
    }

    /// As a file has it: the limit, and then the hashes in rising order.
    pub(super) fn words(&self) -> Vec<u64> {
        let mut hashes = self.hashes.clone();
        hashes.sort_unstable();
        hashes.dedup();
        [self.limit].into_iter().chain(hashes).collect()
    }

    pub(super) fn from_words(words: &[u64]) -> Self {
        let (&limit, hashes) = words.split_first().unwrap_or((&0, &[]));
        Self { limit, hashes: hashes.to_vec() }
    }
}
