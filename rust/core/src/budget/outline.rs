//! The memory for each use of a store, so that one refusal can cover all the steps to come.

use super::{
    ColumnSet, Workload, arranging_bytes, contexts, grouped_bytes, history_bytes, index_bytes,
    is_large_spill, learning_bytes, learning_worker, panel_bytes, row_map_bytes, sorting_bytes, table_bytes,
    two_stripes,
};
use crate::base::context::{Intent, Need};
use crate::sys::HUGE_PAGE;

/// While training: an id's counts, its row in the model and the start of its list of known items.
const BYTES_PER_ID: u64 = 28;
/// While a store is built: a number in the dictionary, and then on its axis.
const BYTES_PER_JOINED_ID: u64 = 64;
/// A block's records in a manifest, its text, the masks and the validation copy.
const BYTES_PER_BLOCK: u64 = 256;
/// The masks that stay in memory, and the buffers of the validation copy.
const SPLITTING: u64 = 10 << 20;
/// What the libraries keep from reading a source.
const LEFT_BY_READING: u64 = 64 << 20;

/// The sizes of a store, built or not, that decide how much memory it takes.
#[derive(Clone, Copy, Debug)]
pub struct Outline {
    /// Whether the blocks are Parquet, and so are decoded into memory.
    pub compressed: bool,
    /// Whether a pair is known to have several entries.
    pub has_repeats: bool,
    pub has_weights: bool,
    pub has_contexts: bool,
    pub is_symmetric: bool,
    pub partitions: u64,
    pub blocks: u64,
    /// Users and items together.
    pub ids: u64,
    /// Of those, and of any contexts.
    pub id_bytes: u64,
    pub items: u64,
    pub entries: u64,
    /// These three are of the largest.
    pub stripe_rows: u64,
    pub stripe_entries: u64,
    pub block_entries: u64,
}

impl Outline {
    fn weight_column(self) -> ColumnSet {
        ColumnSet { weight: self.has_weights, ..ColumnSet::NONE }
    }

    /// The most that one block takes while it is loaded.
    pub fn block_bytes(self) -> u64 {
        let extra = ColumnSet { context: self.has_contexts, ..self.weight_column() }.bytes();
        if self.compressed {
            self.block_entries * (40 + 2 * extra) + 2 * HUGE_PAGE as u64
        } else {
            self.block_entries * (20 + extra) + 8192
        }
    }

    /// To merge the repeats in one block, or to index its pairs.
    pub fn merging_bytes(self) -> u64 {
        self.block_bytes() + arranging_bytes(self.block_entries)
    }

    /// What loading every block leaves behind: Parquet's parsed footers.
    pub fn footer_bytes(self) -> u64 {
        if self.compressed { self.blocks * 2048 } else { 0 }
    }

    /// To build the store while `held` bytes are in use, and then to use it as intended.
    pub fn to_build(self, entries: u64, columns: ColumnSet, held: u64, intent: Option<Intent>) -> Need {
        let sorting = sorting_bytes(self.stripe_entries, self.stripe_entries / self.partitions, columns)
            + self.blocks * BYTES_PER_BLOCK;
        let building = held + (entries / 32).min(32 << 20) + sorting;
        let Need { sure, safe } = Need::exactly(building).max(self.to_use(intent));
        // A larger budget is partly spent on larger batches, and on the spill.
        Need { sure, safe: safe + safe / if is_large_spill(entries, columns) { 4 } else { 15 } }
    }

    /// To open the store and do with it what is intended.
    pub fn to_use(self, intent: Option<Intent>) -> Need {
        let need = self.to_use_as_matrix(intent);
        if !self.has_contexts || intent.is_none() {
            return need;
        }
        // The joined ids are not counted yet, so they are taken to be as many as can be trained.
        let ids = contexts::most_unfolded_ids(self.entries).min(self.entries + self.ids);
        let unfolded =
            Self { ids, id_bytes: 8 * ids, stripe_rows: ids / self.partitions, has_contexts: false, ..self };
        let training =
            unfolded.to_build(self.entries, self.weight_column(), BYTES_PER_JOINED_ID * ids, intent);
        let judged = self.entries.min(2 * contexts::MOST_JUDGED);
        let mixing = contexts::mixing_bytes(self.entries, judged, 3 * ids + self.ids);
        Need { safe: need.safe + contexts::LEFT_BY_RUNS + training.safe.max(mixing), ..need }
    }

    fn to_use_as_matrix(self, intent: Option<Intent>) -> Need {
        let open = self.id_bytes + self.blocks * BYTES_PER_BLOCK;
        let Some(Intent { objective, rank, validation_share, evaluates, more_sources }) = intent else {
            return Need::exactly(open);
        };
        let work = Workload::new(objective, rank);
        let evaluate = if evaluates { self.to_evaluate(rank) } else { 0 };
        let sure = open + self.to_train(work, validation_share).max(evaluate);
        if more_sources == 0 {
            return Need::exactly(sure);
        }
        // Taken to be as large as this one. Their stripes are not the model's, so they touch more of it.
        let tables = table_bytes(self.ids, rank);
        let scattered = if evaluates { tables.min(tables / 8 + (512 << 20)) } else { 0 };
        let joined = self.joined(self).to_train(work, 1.0) + self.to_join(self);
        Need { sure, safe: open + more_sources * (open + LEFT_BY_READING) + joined.max(evaluate + scattered) }
    }

    /// With one worker and the tables in files, from the split to the model.
    pub fn to_train(self, work: Workload, validation_share: f64) -> u64 {
        let copied = (self.stripe_entries as f64 * validation_share) as u64;
        let sorting = sorting_bytes(copied, copied / self.partitions, self.weight_column());
        let merging = if self.has_repeats || self.is_symmetric { self.merging_bytes() } else { 0 };
        let copying = self.held_for_blocks() + self.ids * 8 + sorting.max(merging);
        SPLITTING + copying.max(self.held_in_training(work) + self.training_worker(work, self.stripe_entries))
    }

    fn held_for_blocks(self) -> u64 {
        self.footer_bytes() + self.blocks * BYTES_PER_BLOCK
    }

    /// Whatever the number of workers.
    pub(super) fn held_in_training(self, work: Workload) -> u64 {
        self.held_for_blocks()
            + self.ids * BYTES_PER_ID
            + work.held_in_sweeps(self.ids)
            + self.held_for_blend(work)
    }

    fn held_for_blend(self, work: Workload) -> u64 {
        let Self { ids, items, entries, .. } = self;
        if work.blends {
            learning_bytes(ids - items, items, entries, work.rank) + panel_bytes(items, entries)
        } else {
            0
        }
    }

    /// A worker holds a stripe of each side, and two blocks or the `listed` entries of a stripe.
    pub(super) fn training_worker(self, work: Workload, listed: u64) -> u64 {
        let stripes = two_stripes(work.table_bytes(self.stripe_rows)).min(4 * work.table_bytes(self.ids));
        let histories = history_bytes(self.stripe_entries + self.stripe_rows) + self.block_bytes();
        let blending = if work.blends { learning_worker(histories, self.items) } else { 0 };
        (2 * self.block_bytes()).max(grouped_bytes(listed, false)).max(blending)
            + stripes
            + work.sweeping_worker(self.stripe_rows)
            + work.refining_worker()
    }

    /// At most, once the ids of another store are dealt into this one's stripes.
    #[must_use]
    pub fn joined(self, other: Self) -> Self {
        Self {
            has_weights: self.has_weights || other.has_weights,
            ids: self.ids + other.ids,
            items: self.items + other.items,
            entries: self.entries + other.entries,
            stripe_rows: self.stripe_rows + other.ids / self.partitions,
            ..self
        }
    }

    /// The joined copy of both stores' ids.
    pub fn to_join(self, other: Self) -> u64 {
        self.id_bytes + other.id_bytes
    }

    /// The places of both stores' ids, and an index of this one's.
    pub fn to_match(self, other: Self) -> u64 {
        let ids = (self.ids + other.ids) as usize;
        index_bytes(ids) + 2 * row_map_bytes(ids) + self.id_bytes
    }

    /// To evaluate these entries with a model whose indexes are still to take `indexes` bytes.
    pub fn held_in_evaluation(self, indexes: u64) -> u64 {
        row_map_bytes(self.ids as usize) + indexes + self.footer_bytes()
    }

    fn to_evaluate(self, rank: usize) -> u64 {
        let held = self.held_in_evaluation(index_bytes(self.ids as usize) + self.id_bytes);
        held + two_stripes(table_bytes(self.stripe_rows, rank)) + self.block_bytes() + SPLITTING
    }
}
