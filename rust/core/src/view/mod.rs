//! A view: all of a store's entries, or the part of them that a split chose.

mod census;
mod mask;
mod reader;
mod split;

use std::sync::{Arc, OnceLock};

pub use census::{Census, Moments, lane_sum};
pub use mask::{Mask, MaskWriter, for_each_set};
pub use reader::{CHUNK, Chunk, Entries, Reader, Selection};
pub use split::{Rule, SplitBy};

use crate::store::Store;
use crate::{Context, Result, random};

#[derive(Clone)]
pub struct View {
    pub store: Arc<Store>,
    pub entries: Entries,
    length: u64,
    census: Arc<OnceLock<Census>>,
}

/// Entries column by column, with rows of the store's axes for ids.
#[derive(Default)]
pub struct Listing {
    pub users: Vec<u32>,
    pub items: Vec<u32>,
    pub values: Vec<f32>,
    /// Empty unless asked for.
    pub times: Vec<i64>,
}

impl View {
    pub fn whole(store: Store) -> Self {
        let entries = Entries { blocks: store.blocks.clone(), mask: None };
        Self { store: Arc::new(store), length: entries.total(), entries, census: Arc::default() }
    }

    fn with_mask(&self, mask: Mask) -> Self {
        let entries = Entries { blocks: self.store.blocks.clone(), mask: Some(Arc::new(mask)) };
        Self { store: self.store.clone(), length: entries.total(), entries, census: Arc::default() }
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// Equal for views of the same entries.
    pub fn fingerprint(&self) -> u64 {
        random::mix(self.store.fingerprint) ^ self.entries.mask.as_ref().map_or(0, |mask| mask.fingerprint)
    }

    pub fn census(&self, cx: &Context) -> Result<&Census> {
        if let Some(census) = self.census.get() {
            return Ok(census);
        }
        let census = Census::take(&self.entries, &self.store.users, &self.store.items, cx)?;
        Ok(self.census.get_or_init(|| census))
    }

    /// The entries of some user stripes, in memory.
    pub fn list(&self, stripes: std::ops::Range<usize>, with_times: bool, cx: &Context) -> Result<Listing> {
        let (grid, mut listing) = (self.store.grid(), Listing::default());
        let (mut users, mut items) = (Vec::new(), Vec::new());
        for block in grid.block(stripes.start, 0)..grid.block(stripes.end.min(grid.users.len()), 0) {
            cx.check()?;
            let (user_stripe, item_stripe) = grid.stripes_of(block);
            let (first_user, first_item) =
                (self.store.users.rows(user_stripe).start, self.store.items.rows(item_stripe).start);
            let loaded = self.entries.blocks.load(block, None, with_times)?;
            for (locals, rows) in [(&loaded.users, &mut users), (&loaded.items, &mut items)] {
                rows.resize(loaded.values.len(), 0);
                locals.widen(0..rows.len(), rows);
            }
            for_each_set(&self.entries.words(block)?, |entry| {
                listing.users.push(first_user as u32 + users[entry]);
                listing.items.push(first_item as u32 + items[entry]);
                listing.values.push(loaded.values[entry]);
                listing.times.extend(loaded.times.get(entry));
            });
        }
        Ok(listing)
    }
}
