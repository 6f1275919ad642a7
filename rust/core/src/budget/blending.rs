//! The memory of the `next` objective, beyond that of its factors.

use super::{index_bytes, row_map_bytes, table_bytes};

/// The neighbours that a table keeps for each item. Half as many lose about 1% in NDCG.
pub const MOST_NEIGHBOURS: usize = 100;
/// The rows of a table that are counted before they are put in their place.
pub const ROWS_COUNTED_AT_ONCE: usize = 4096;
/// Counting works with this much for its windows, and makes fewer scans with more.
pub const LEAST_WINDOW_BYTES: u64 = 16 << 20;
/// The judges are as many as have shortlists within this.
pub const MOST_PANEL_BYTES: u64 = 80 << 20;
/// A worker scores users together until their sparse parts have so many terms.
pub const MOST_SPARSE_TERMS: usize = 1 << 19;

/// The most values in one table. An event brings at most two rows' worth.
pub fn most_neighbours(items: u64, events: u64) -> u64 {
    (items * items.min(MOST_NEIGHBOURS as u64)).min(events * 2 * MOST_NEIGHBOURS as u64)
}

/// So many windows, with so many events between them.
pub fn windows_bytes(windows: u64, events: u64) -> u64 {
    windows * 8 + events * 4
}

/// The items' rows and gains, and so many neighbours in `together` and `after`, with `twice`.
pub fn catalogue_bytes(items: u64, neighbours: u64, rank: usize) -> u64 {
    table_bytes(items, rank) + items * 48 + neighbours * 12
}

/// One worker that makes lists from so many items.
pub fn queries_bytes(items: u64) -> u64 {
    items * 20 + MOST_SPARSE_TERMS as u64 * 16
}

/// What taking events into a model holds, whatever the workers.
pub fn learning_bytes(users: u64, items: u64, events: u64, rank: usize) -> u64 {
    let ids = (users + items) as usize;
    // A history has an offset, a user and a time, in lists that grow by doubling.
    let of_ids = index_bytes(ids) + row_map_bytes(ids) + users * 48 + items * 256;
    let counted = most_neighbours(items.min(ROWS_COUNTED_AT_ONCE as u64), events) * 8;
    let tables = most_neighbours(items, events) * 20;
    of_ids + table_bytes(items, rank) + tables + counted + LEAST_WINDOW_BYTES + (8 << 20)
}

/// What tuning the blend holds beside that: the panel, and its items' gains under every particle.
pub fn panel_bytes(items: u64, events: u64) -> u64 {
    MOST_PANEL_BYTES.min(events * 2048) + items * 600
}

/// One worker that puts a stripe's events in order, which takes `history_bytes`, or that scores
/// every item for a batch of users.
pub fn learning_worker(history_bytes: u64, items: u64) -> u64 {
    (4 * history_bytes).max(items * 80)
}
