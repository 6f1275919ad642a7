//! Whether times are a clock that all users share, or only order each user's own events.

use serde::{Deserialize, Serialize};

use super::View;
use super::histories::Histories;
use super::reader::Entries;
use crate::base::context::cached;
use crate::{Context, Result};

/// Stripes are read until they have had so many entries. Users are dealt by a hash, so they are a sample.
const SAMPLE: u64 = 200_000;

/// What a store's times tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Timing {
    /// There are no times, or all are the same.
    None,
    /// They are positions in each user's history, and two users' cannot be compared.
    Order,
    /// They are moments that all users share.
    Clock,
}

#[derive(Default)]
struct Evidence {
    /// Each user's first time and last.
    spans: Vec<[i64; 2]>,
    /// The events that follow another of their user's, and those that do so by exactly 1.
    following: u64,
    consecutive: u64,
}

impl Evidence {
    fn add(&mut self, histories: &Histories) {
        for events in histories.iter().filter(|events| !events.is_empty()) {
            self.spans.push([events[0].time, events[events.len() - 1].time]);
            self.following += events.len() as u64 - 1;
            self.consecutive +=
                events.windows(2).filter(|two| two[1].time.abs_diff(two[0].time) == 1).count() as u64;
        }
    }

    /// `rows` is how many the source had, which bounds any position.
    fn verdict(&self, rows: u64) -> Timing {
        let earliest = self.spans.iter().map(|span| span[0]).min().unwrap_or(0);
        let latest = self.spans.iter().map(|span| span[1]).max().unwrap_or(0);
        let starting = self.spans.iter().filter(|span| span[0] == earliest).count();
        let ending = self.spans.iter().filter(|span| span[1] == latest).count();
        let counts_events = self.consecutive * 10 > self.following * 9;
        // Baskets and merged repeats break that count, but most users still start together. On a
        // clock where they do, as in a weekly panel, about as many end together.
        let counts_from_a_start =
            2 * starting > self.spans.len() && 2 * ending < starting && latest.abs_diff(earliest) < rows;
        if earliest == latest {
            Timing::None
        } else if counts_events || counts_from_a_start {
            Timing::Order
        } else {
            Timing::Clock
        }
    }
}

impl View {
    /// Judged on a sample of the whole store, so that all parts of a split agree.
    pub fn timing(&self, cx: &Context) -> Result<Timing> {
        cached(&self.timing, || self.judge_timing(cx)).copied()
    }

    fn judge_timing(&self, cx: &Context) -> Result<Timing> {
        if !self.entries.columns().time {
            return Ok(Timing::None);
        }
        let (store, whole) = (&self.store, Entries { blocks: self.store.blocks.clone(), mask: None });
        cx.require(2 * Histories::most_bytes(&[&whole]), "put these entries in the order of time")?;
        let (mut evidence, mut read) = (Evidence::default(), 0);
        for stripe in 0..store.users.stripes() {
            if read < SAMPLE {
                evidence.add(&Histories::read(&[&whole], [&store.users, &store.items], stripe, cx)?);
                read += whole.stripe_count(stripe);
            }
        }
        Ok(evidence.verdict(store.entries() + store.repeated))
    }
}
