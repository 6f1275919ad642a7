//! Sorting spilled entries into blocks, a user stripe at a time.

use super::arrange::{Arranger, Duplicates, Repeat};
use super::entry::{EntryList, Triplet};
use super::grid::Place;
use super::layout::Layout;
use super::spill::Spill;
use super::writer::{GridWriter, WrittenStripe};
use crate::budget;
use crate::kernel::prefetch;
use crate::{Context, Error, Result};

/// Spilled entries, and how they are to become blocks.
pub struct Scatter<'a> {
    pub spill: &'a Spill,
    /// The spill's buckets in each user stripe.
    pub buckets: &'a [Vec<usize>],
    /// The places that the spilled user and item numbers stand for.
    pub users: &'a [Place],
    pub items: &'a [Place],
    /// The rows that the spilled contexts stand for. Without any, they are rows already.
    pub contexts: &'a [u32],
    pub writer: GridWriter<'a>,
    pub duplicates: Duplicates,
    /// The error for a repeated user, item and any context, under [`Duplicates::Error`].
    pub repeated: &'a (dyn Fn(Place, Place, Option<u32>) -> Error + Sync),
}

/// A list for each of a stripe's blocks, and the memory to arrange one in.
type Buffers = (Vec<EntryList>, Arranger);

impl Scatter<'_> {
    /// Writes the files, and counts the pairs that kept an older value than one they dropped.
    /// `held` is the memory that the caller holds meanwhile.
    pub fn write(self, held: u64, cx: &Context) -> Result<(Layout, u64)> {
        let workers = self.workers(held + self.spill.bytes(), cx)?;
        cx.begin("sorting", self.buckets.len());
        let stripes = cx.map(workers, self.buckets.len(), |buffers: &mut Buffers, stripe| {
            let written = self.write_stripe(stripe, buffers, cx);
            cx.status().done += 1;
            written
        })?;
        let older_kept = stripes.iter().map(|stripe| stripe.older_kept).sum();
        Ok((self.writer.finish(stripes), older_kept))
    }

    fn count(&self, stripe: usize) -> u64 {
        self.buckets[stripe].iter().map(|&bucket| self.spill.count(bucket)).sum()
    }

    fn workers(&self, held: u64, cx: &Context) -> Result<usize> {
        let largest = (0..self.buckets.len()).map(|stripe| self.count(stripe)).max().unwrap_or(0);
        if largest > u32::MAX.into() {
            return Err(Error::Data(
                "a few users have over 4 billion entries between them; swap the user and item columns".into(),
            ));
        }
        let each = |block| budget::sorting_bytes(largest, block, self.writer.columns);
        // A block of distinct pairs outweighs no partition, but one pair's repeats can fill a stripe.
        let mut block = largest / self.writer.grid.partitions as u64;
        let keeps_repeats = self.duplicates == Duplicates::Keep || self.writer.columns.context;
        if keeps_repeats && held + each(largest) * cx.threads() as u64 > cx.spare() {
            block = block.max(self.largest_block(cx)?);
        }
        cx.workers_within(held, each(block), "sort these entries into a store")
    }

    /// Reads the whole spill.
    fn largest_block(&self, cx: &Context) -> Result<u64> {
        let mut largest = 0;
        for buckets in self.buckets {
            let mut counts = vec![0; self.writer.grid.items.len()];
            for &bucket in buckets {
                cx.check()?;
                self.spill.read(bucket, |list| {
                    for triplet in &list.triplets {
                        counts[self.items[triplet.item as usize].stripe as usize] += 1;
                    }
                })?;
            }
            largest = counts.into_iter().fold(largest, u64::max);
        }
        Ok(largest)
    }

    fn write_stripe(
        &self,
        stripe: usize,
        (lists, arranger): &mut Buffers,
        cx: &Context,
    ) -> Result<WrittenStripe> {
        let GridWriter { grid, columns, .. } = &self.writer;
        let room = self.count(stripe) as usize / grid.items.len() * 5 / 4;
        lists.resize(grid.items.len(), EntryList::default());
        for list in lists.iter_mut() {
            // Or each list would come to hold the memory of the largest block that it ever had.
            if list.len() > 2 * room {
                *list = EntryList::default();
            }
            list.clear();
            list.reserve(room, *columns);
        }
        for &bucket in &self.buckets[stripe] {
            cx.check()?;
            self.spill.read(bucket, |spilled| self.distribute(spilled, lists))?;
        }
        self.writer.write_stripe(stripe, |item_stripe| {
            cx.check()?;
            let rows = [grid.users[stripe], grid.items[item_stripe]];
            let place = |stripe: usize, local| Place { stripe: stripe as u32, local };
            let list = &mut lists[item_stripe];
            if !self.contexts.is_empty() {
                list.extras.contexts.iter_mut().for_each(|code| *code = self.contexts[*code as usize]);
            }
            arranger.arrange(list, rows, self.duplicates).map_err(|Repeat { user, item, context }| {
                (self.repeated)(place(stripe, user), place(item_stripe, item), context)
            })
        })
    }

    /// Adds each entry to the list of its item's stripe, with rows counted within the stripes.
    fn distribute(&self, spilled: &EntryList, lists: &mut [EntryList]) {
        let (users, items) = (self.users, self.items);
        for &Triplet { user, item, value } in &spilled.triplets {
            let item = items[item as usize];
            let triplets = &mut lists[item.stripe as usize].triplets;
            // The processor does not foresee writes to so many lists at once.
            prefetch(triplets.as_ptr().wrapping_add(triplets.len() + 16).cast());
            triplets.push(Triplet { user: users[user as usize].local, item: item.local, value });
        }
        let extras = spilled.extras.as_ref().only(self.writer.columns);
        if !extras.is_empty() {
            for (at, triplet) in spilled.triplets.iter().enumerate() {
                lists[items[triplet.item as usize].stripe as usize].extras.push(extras, at);
            }
        }
    }
}
