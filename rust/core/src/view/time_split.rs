//! Splits that divide no time between two parts, and finding the time at a place in time order.

use super::View;
use super::histories::Histories;
use super::mask::for_each_set;
use super::parts::Parts;
use crate::store::ColumnSet;
use crate::{Context, Error, Result};

const SIGN_BIT: u64 = 1 << 63;

/// A time, and how many entries lie before it and at it.
#[derive(Clone, Copy, Default)]
pub struct Cut {
    pub time: i64,
    pub earlier: u64,
    pub equal: u64,
}

impl View {
    fn require_times(&self) -> Result<()> {
        self.entries.columns().time.then_some(()).ok_or_else(|| {
            Error::Option(
                "these entries have no times to split by; read them with time= (--time) naming that column"
                    .into(),
            )
        })
    }

    fn for_each_time(&self, cx: &Context, mut visit: impl FnMut(i64)) -> Result<()> {
        self.require_times()?;
        for block in 0..self.store.grid().blocks() {
            cx.check()?;
            let times = self.entries.blocks.load(block, None, ColumnSet::TIME)?.times;
            for_each_set(&self.entries.words(block)?, |entry| visit(times[entry]));
        }
        Ok(())
    }

    /// The earliest time and the latest.
    pub fn time_range(&self, cx: &Context) -> Result<[i64; 2]> {
        let [mut earliest, mut latest] = [i64::MAX, i64::MIN];
        self.for_each_time(cx, |time| (earliest, latest) = (earliest.min(time), latest.max(time)))?;
        Ok([earliest, latest])
    }

    /// The times of the entries at the given places in time order: a radix select, 16 bits a scan.
    pub(super) fn find_cuts(&self, places: &[u64], cx: &Context) -> Result<Vec<Cut>> {
        let mut cuts = vec![Cut::default(); places.len()];
        let mut prefixes = vec![0_u64; places.len()];
        for shift in [48, 32, 16, 0] {
            let mut histograms = vec![vec![0_u64; 1 << 16]; cuts.len()];
            self.for_each_time(cx, |time| {
                // With the sign flipped, the bits are in the order of the times.
                let key = (time as u64 ^ SIGN_BIT) >> shift;
                for (&prefix, histogram) in prefixes.iter().zip(&mut histograms) {
                    histogram[key as usize & 0xffff] += u64::from(key >> 16 == prefix);
                }
            })?;
            for (index, (cut, histogram)) in cuts.iter_mut().zip(&histograms).enumerate() {
                let (place, mut digit) = (places[index].min(self.len() - 1), 0);
                while cut.earlier + histogram[digit] <= place {
                    cut.earlier += histogram[digit];
                    digit += 1;
                }
                prefixes[index] = prefixes[index] << 16 | digit as u64;
                (cut.time, cut.equal) = ((prefixes[index] ^ SIGN_BIT) as i64, histogram[digit]);
            }
        }
        Ok(cuts)
    }

    /// What is before each of some rising times and in no earlier part, and then the rest.
    pub fn split_at(&self, cuts: &[i64], cx: &Context) -> Result<Vec<Self>> {
        self.require_times()?;
        let mut parts = Parts::new(self, cuts.len() + 1, 0, cx)?;
        for block in 0..self.store.grid().blocks() {
            let times = self.entries.blocks.load(block, None, ColumnSet::TIME)?.times;
            parts.assign(block, |entry| cuts.partition_point(|&cut| cut <= times[entry]))?;
        }
        Ok(parts.finish())
    }

    /// All but each user's last `steps`, and then those. A step is a user's entries of one time.
    /// A user's first step always stays in the first part.
    pub fn split_last(&self, steps: usize, cx: &Context) -> Result<[Self; 2]> {
        self.require_times()?;
        let grid = self.store.grid();
        let mut parts = Parts::new(self, 2, Histories::most_bytes(&[&self.entries]), cx)?;
        for stripe in 0..grid.users.len() {
            let last_kept: Vec<i64> = (self.histories(stripe, cx)?.iter())
                .map(|events| {
                    let newest_first = events.chunk_by(|a, b| a.time == b.time).rev();
                    newest_first.take(steps.saturating_add(1)).last().map_or(0, |step| step[0].time)
                })
                .collect();
            for block in (0..grid.items.len()).map(|item_stripe| grid.block(stripe, item_stripe)) {
                let loaded = self.entries.blocks.load(block, None, ColumnSet::TIME)?;
                parts.assign(block, |entry| {
                    usize::from(loaded.times[entry] > last_kept[loaded.users.get(entry) as usize])
                })?;
            }
        }
        Ok(parts.finish_two())
    }
}
