//! What one scan of some entries tells: who has entries, and how the values are spread.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::reader::Entries;
use crate::base::{Moments, Side};
use crate::store::Axis;
use crate::{Context, Result, budget};

/// Who has entries, and what values.
#[derive(Clone)]
pub struct Stats {
    /// The entries of each user, by row.
    pub users: Vec<u32>,
    /// Whether each item has any.
    pub items: Vec<bool>,
    /// Of all the entries.
    pub values: Moments,
}

impl Stats {
    pub(crate) fn scan(entries: &Entries, users: &Axis, items: &Axis, cx: &Context) -> Result<Self> {
        let fixed =
            budget::stats_bytes(users.ids.len(), items.ids.len()) + entries.blocks.outline.footer_bytes();
        let workers = cx.workers_within(fixed, entries.blocks.block_bytes(), "count these entries")?;
        let present: Vec<AtomicBool> = (0..items.ids.len()).map(|_| AtomicBool::new(false)).collect();
        cx.begin("counting", users.stripes());
        let stripes = cx.map(workers, users.stripes(), |(): &mut (), stripe| {
            let (mut counts, mut values) = (vec![0_u32; users.rows(stripe).len()], Moments::default());
            entries.scan_stripe(stripe, |item_stripe, chunk| {
                let present = &present[items.rows(item_stripe)];
                for (user, item, _) in chunk.iter() {
                    counts[user] += 1;
                    // Tested first, so that threads do not fight over the cache line.
                    if !present[item].load(Relaxed) {
                        present[item].store(true, Relaxed);
                    }
                }
                values = values.merge(Moments::of(chunk.values()));
                cx.check()
            })?;
            cx.status().done += 1;
            Ok((counts, values))
        })?;
        let mut stats = Self {
            users: Vec::with_capacity(users.ids.len()),
            items: present.into_iter().map(AtomicBool::into_inner).collect(),
            values: Moments::default(),
        };
        for (counts, values) in stripes {
            stats.users.extend(counts);
            stats.values = stats.values.merge(values);
        }
        Ok(stats)
    }

    /// The stats of these entries and others on the same axes.
    #[must_use]
    pub fn merge(&self, other: &Self) -> Self {
        Self {
            users: self.users.iter().zip(&other.users).map(|(a, b)| a.saturating_add(*b)).collect(),
            items: self.items.iter().zip(&other.items).map(|(a, b)| a | b).collect(),
            values: self.values.merge(other.values),
        }
    }

    pub(crate) fn has_entries(&self, side: Side, row: usize) -> bool {
        if side == Side::Users { self.users[row] > 0 } else { self.items[row] }
    }

    /// The users who have an entry.
    pub fn user_count(&self) -> usize {
        self.users.iter().filter(|&&entries| entries > 0).count()
    }

    /// Where both sides have the same ids: those that have one on either side.
    pub fn id_count(&self) -> usize {
        self.users.iter().zip(&self.items).filter(|&(&entries, &present)| entries > 0 || present).count()
    }

    /// The items that have one.
    pub fn item_count(&self) -> usize {
        self.items.iter().filter(|&&present| present).count()
    }
}
