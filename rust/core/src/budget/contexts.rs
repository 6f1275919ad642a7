//! What a fit with contexts needs beyond one run, and the bounds on it that hold before the entries are counted.

use super::index_bytes;

/// Where nearly every id of a side has one entry, an unfolding has nothing to learn.
pub const LEAST_ENTRIES_PER_ID: f64 = 1.25;
/// The rows of more ids take gigabytes, which they repay only if so many entries each can determine them.
const MANY_IDS: u64 = 4_000_000;
const LEAST_ENTRIES_OF_MANY: u64 = 25;
/// The training errors of more entries would make the model's file too large.
pub const MOST_KEPT_ERRORS: u64 = 5_000_000;
/// More entries would not change a mixture's weights. Up to twice as many are taken whole.
pub const MOST_JUDGED: u64 = 100_000;

const BYTES_PER_ERROR: u64 = 16;
/// Of a judged entry, with the copies that are made while they are gathered and fitted.
const BYTES_PER_CASE: u64 = 384;
/// What finished runs leave resident: small models, the code's pages and the allocator's.
pub const LEFT_BY_RUNS: u64 = 48 << 20;
/// A batch of predictions, and the least pages of the four models.
const PREDICTING: u64 = 32 << 20;

/// The most ids of an unfolding that is trained. It depends on the entries alone, so the budget changes no bit.
pub fn most_unfolded_ids(entries: u64) -> u64 {
    MANY_IDS.max(entries / LEAST_ENTRIES_OF_MANY)
}

/// What mixing holds of the entries.
pub fn cases_bytes(entries: u64, judged: u64) -> u64 {
    let errors = if entries <= MOST_KEPT_ERRORS { entries } else { 0 };
    errors * BYTES_PER_ERROR + judged * BYTES_PER_CASE
}

/// All that mixing takes, with so many `ids` in all members. Each may have a model from before its refit too.
pub fn mixing_bytes(entries: u64, judged: u64, ids: u64) -> u64 {
    cases_bytes(entries, judged) + 2 * (index_bytes(ids as usize) + 24 * ids) + PREDICTING
}
