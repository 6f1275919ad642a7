//! The memory that the steps still to come will need, so that one refusal covers them all.

use serde::Deserialize;

use crate::ids::{BUCKETS, IdIndex, Tally};
use crate::kernel::row_width;
use crate::mapping::HUGE_PAGE;
use crate::store::{Encoding, Layout, Scatter, grid};

/// While training: an id's counts, its row in the model and the start of its list of known items.
pub const BYTES_PER_ID: u64 = 28;
/// A block's records in a manifest, its text, the masks and the validation copy.
pub const BYTES_PER_BLOCK: u64 = 256;
/// The masks that stay in memory, and the buffers of the validation copy.
const SPLITTING: u64 = 10 << 20;
/// What the libraries keep from reading a source.
const LEFT_BY_READING: u64 = 64 << 20;

/// What will be done with the entries that are being read.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Intent {
    pub rank: usize,
    pub validation_share: f64,
    pub evaluates: bool,
    /// Sources for validation or testing that are still to be read.
    pub more_sources: u64,
}

/// Bytes that some work needs: for certain, and if what is still unknown turns out large.
#[derive(Clone, Copy, Debug, Default)]
pub struct Need {
    pub sure: u64,
    pub safe: u64,
}

impl Need {
    pub fn exactly(bytes: u64) -> Self {
        Self { sure: bytes, safe: bytes }
    }

    /// For two steps that follow each other.
    #[must_use]
    pub fn max(self, other: Self) -> Self {
        Self { sure: self.sure.max(other.sure), safe: self.safe.max(other.safe) }
    }
}

/// The sizes of a store, built or not, that decide how much memory it takes.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    pub encoding: Encoding,
    pub lanes: u64,
    pub blocks: u64,
    /// Users and items together.
    pub ids: u64,
    pub id_bytes: u64,
    /// These three are of the largest.
    pub stripe_rows: u64,
    pub stripe_entries: u64,
    pub block_entries: u64,
}

impl Outline {
    pub fn of(layout: &Layout, id_bytes: u64) -> Self {
        let rows = || layout.grid.users.iter().chain(&layout.grid.items).map(|&rows| u64::from(rows));
        let stripes =
            layout.files.iter().map(|file| file.blocks.iter().map(|block| u64::from(block.entries)).sum());
        Self {
            encoding: layout.encoding,
            lanes: layout.grid.lanes as u64,
            blocks: layout.grid.blocks() as u64,
            ids: rows().sum(),
            id_bytes,
            stripe_rows: rows().max().unwrap_or(0),
            stripe_entries: stripes.max().unwrap_or(0),
            block_entries: layout.counts().max().unwrap_or(0).into(),
        }
    }

    /// Of the store that these users and items would make.
    pub fn estimate(entries: u64, [users, items]: &[Tally; 2], encoding: Encoding) -> Self {
        let (lanes, user_stripes, item_stripes) =
            grid::shape(entries, users.ids() as usize, items.ids() as usize);
        let largest = |tally: &Tally, stripes| {
            let dealt = grid::deal(&tally.loads, lanes, stripes);
            let load = |buckets: &Vec<usize>| buckets.iter().map(|&bucket| tally.loads[bucket]).sum::<u64>();
            let buckets = dealt.iter().map(Vec::len).max().unwrap_or(0) as u64;
            (
                tally.ids().div_ceil(BUCKETS as u64) * buckets * 9 / 8,
                dealt.iter().map(load).max().unwrap_or(0),
            )
        };
        let (users_largest, items_largest) = (largest(users, user_stripes), largest(items, item_stripes));
        let item_share = items_largest.1 as f64 / entries.max(1) as f64;
        Self {
            encoding,
            lanes: lanes as u64,
            blocks: (user_stripes * item_stripes) as u64,
            ids: users.ids() + items.ids(),
            id_bytes: users.stored_bytes() + items.stored_bytes(),
            stripe_rows: users_largest.0.max(items_largest.0),
            stripe_entries: users_largest.1,
            block_entries: (users_largest.1 as f64 * item_share * 1.25) as u64,
        }
    }

    /// To sort one stripe that has this share of the entries.
    pub fn to_sort(self, share: f64, timed: bool) -> u64 {
        Scatter::worker_bytes((self.stripe_entries as f64 * share) as u64, self.lanes, timed)
    }

    /// To open the store and do with it what is intended.
    pub fn to_use(self, intent: Option<Intent>) -> Need {
        let open = self.id_bytes + self.blocks * BYTES_PER_BLOCK;
        let Some(Intent { rank, validation_share, evaluates, more_sources }) = intent else {
            return Need::exactly(open);
        };
        let evaluate = if evaluates { self.to_evaluate(rank) } else { 0 };
        let sure = open + self.to_train(rank, validation_share).max(evaluate);
        if more_sources == 0 {
            return Need::exactly(sure);
        }
        // Taken to be as large as this one. Their stripes are not the model's, so they touch more of it.
        let tables = self.ids * row_width(rank) as u64 * 4;
        let scattered = if evaluates { tables.min(tables / 8 + (512 << 20)) } else { 0 };
        let joined = self.joined(self).to_train(rank, 1.0) + self.to_join(self);
        Need { sure, safe: open + more_sources * (open + LEFT_BY_READING) + joined.max(evaluate + scattered) }
    }

    /// With one worker and the tables in files, from the split to the model.
    pub fn to_train(self, rank: usize, validation_share: f64) -> u64 {
        let (block, row_bytes) = (self.encoding.block_bytes(self.block_entries), row_width(rank) as u64 * 4);
        let copying = self.ids * 8 + self.to_sort(validation_share, false);
        let listing = self.stripe_entries * 8;
        let stripes = two_stripes(self.stripe_rows * row_bytes).min(4 * self.ids * row_bytes);
        let training = self.ids * BYTES_PER_ID + (2 * block).max(listing) + stripes;
        self.encoding.footer_bytes(self.blocks)
            + self.blocks * BYTES_PER_BLOCK
            + SPLITTING
            + copying.max(training)
    }

    /// At most, once the ids of another store are dealt into this one's stripes.
    #[must_use]
    pub fn joined(self, other: Self) -> Self {
        Self { ids: self.ids + other.ids, stripe_rows: self.stripe_rows + other.ids / self.lanes, ..self }
    }

    /// The joined copy of both stores' ids.
    pub fn to_join(self, other: Self) -> u64 {
        self.id_bytes + other.id_bytes
    }

    fn to_evaluate(self, rank: usize) -> u64 {
        let ids = self.ids * (4 + IdIndex::BYTES_PER_ID) + self.id_bytes;
        let rows = two_stripes(self.stripe_rows * row_width(rank) as u64 * 4);
        let block = self.encoding.block_bytes(self.block_entries) + self.encoding.footer_bytes(self.blocks);
        ids + rows + block + SPLITTING
    }
}

/// What two stripes of mapped tables make resident, since each may begin and end in a huge page.
pub fn two_stripes(bytes_each: u64) -> u64 {
    2 * (bytes_each + 2 * HUGE_PAGE as u64)
}
