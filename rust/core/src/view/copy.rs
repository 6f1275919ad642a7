//! Writing a temporary copy of some entries on their own grid, block by block.

use std::sync::Arc;

use super::reader::Entries;
use crate::base::{Scratch, files};
use crate::store::{Arranger, Blocks, ColumnSet, Duplicates, Encoding, EntryList, GridWriter, Layout};
use crate::{Context, Error, Result, budget};

pub struct BlockCopy {
    /// What progress shows, and what a refused budget names.
    pub stage: &'static str,
    pub task: &'static str,
    /// About how many the copy will have.
    pub entries: u64,
    /// What a worker needs for one block.
    pub worker_bytes: u64,
    pub columns: ColumnSet,
    pub duplicates: Duplicates,
    pub symmetric: bool,
}

impl BlockCopy {
    /// Of each of the source's entries.
    pub fn write_all(&self, source: &Entries, cx: &Context) -> Result<Entries> {
        self.write(source, cx, |[user_stripe, item_stripe], list| {
            let block = source.grid().block(user_stripe, item_stripe);
            source.for_each_in(block, self.columns, |triplet, extras, at| {
                list.triplets.push(triplet);
                list.extras.push(extras, at);
            })
        })
    }

    /// `fill` lists the entries of the block of a user stripe and an item stripe.
    pub fn write(
        &self,
        source: &Entries,
        cx: &Context,
        fill: impl Fn([usize; 2], &mut EntryList) -> Result<()> + Sync,
    ) -> Result<Entries> {
        let Self { stage, task, entries, worker_bytes, columns, duplicates, symmetric } = *self;
        let (grid, outline) = (source.grid(), source.blocks.outline);
        let workers = cx.workers_within(outline.footer_bytes(), worker_bytes, task)?;
        let scratch = Scratch::new(&cx.resources.scratch)?;
        files::require_space(scratch.path(), entries * (8 + columns.bytes()))?;
        let writer =
            GridWriter { folder: scratch.path(), grid: grid.clone(), encoding: Encoding::Arrow, columns };
        cx.begin(stage, grid.users.len());
        let stripes =
            cx.map(workers, grid.users.len(), |(list, arranger): &mut (EntryList, Arranger), stripe| {
                let written = writer.write_stripe(stripe, |item_stripe| {
                    cx.check()?;
                    list.clear();
                    fill([stripe, item_stripe], list)?;
                    arranger
                        .arrange(list, [grid.users[stripe], grid.items[item_stripe]], duplicates)
                        .map_err(|_| Error::damaged(&source.blocks.folder, "store", "a pair is stored twice"))
                });
                cx.status().done += 1;
                written
            })?;
        let layout = Layout { symmetric, ..writer.finish(stripes) };
        Ok(Entries { blocks: Arc::new(Blocks::temporary(scratch, layout)?), mask: None })
    }
}

impl Entries {
    /// A temporary copy of these entries alone, with those of `columns` that they have.
    pub fn set_aside(&self, columns: ColumnSet, cx: &Context) -> Result<Self> {
        let largest = (0..self.grid().blocks()).map(|block| self.count(block)).max().unwrap_or(0);
        let copy = BlockCopy {
            stage: "setting validation aside",
            task: "set the validation entries aside",
            entries: self.total(),
            worker_bytes: self.blocks.block_bytes() + budget::arranging_bytes(largest.into()),
            columns: columns.intersection(self.columns()),
            duplicates: if self.has_repeats() { Duplicates::Keep } else { Duplicates::Last },
            symmetric: false,
        };
        copy.write_all(self, cx)
    }
}
