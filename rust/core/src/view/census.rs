//! What one scan of some entries tells: who has entries, and how the values are spread.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use super::reader::Entries;
use crate::store::Axis;
use crate::{Context, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    pub count: u64,
    pub mean: f64,
    /// The sum of squared distances from the mean.
    pub squares: f64,
    pub min: f32,
    pub max: f32,
}

/// Sums `term` of each item in eight lanes: vectorised, and in a fixed order.
#[inline]
pub fn lane_sum<T: Copy>(items: &[T], term: impl Fn(T) -> f64) -> f64 {
    let (groups, rest) = items.as_chunks::<8>();
    let mut lanes = [0.0; 8];
    groups.iter().for_each(|group| lanes.iter_mut().zip(group).for_each(|(lane, &item)| *lane += term(item)));
    lanes.iter().sum::<f64>() + rest.iter().map(|&item| term(item)).sum::<f64>()
}

impl Moments {
    pub fn of(values: &[f32]) -> Self {
        let Some(&first) = values.first() else { return Self::default() };
        let mean = lane_sum(values, f64::from) / values.len() as f64;
        let squares = lane_sum(values, |value| (f64::from(value) - mean) * (f64::from(value) - mean));
        let (min, max) = values.iter().fold((first, first), |(min, max), &value| {
            (if value < min { value } else { min }, if value > max { value } else { max })
        });
        Self { count: values.len() as u64, mean, squares, min, max }
    }

    /// Chan's formula, which stays exact where values are far from zero.
    #[must_use]
    pub fn merge(self, other: Self) -> Self {
        if self.count == 0 || other.count == 0 {
            return if self.count == 0 { other } else { self };
        }
        let (count, gap) = (self.count + other.count, other.mean - self.mean);
        let share = other.count as f64 / count as f64;
        Self {
            count,
            mean: self.mean + gap * share,
            squares: self.squares + other.squares + gap * gap * self.count as f64 * share,
            min: self.min.min(other.min),
            max: self.max.max(other.max),
        }
    }

    pub fn deviation(&self) -> f64 {
        (self.squares / self.count.max(1) as f64).sqrt()
    }
}

#[derive(Clone)]
pub struct Census {
    /// The entries of each user, by row.
    pub users: Vec<u32>,
    /// Whether each item has any.
    pub items: Vec<bool>,
    pub values: Moments,
}

impl Census {
    pub fn take(entries: &Entries, users: &Axis, items: &Axis, cx: &Context) -> Result<Self> {
        let fixed = (users.ids.len() * 8 + items.ids.len() * 2) as u64 + entries.blocks.footer_bytes();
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
        let mut census = Self {
            users: Vec::with_capacity(users.ids.len()),
            items: present.into_iter().map(AtomicBool::into_inner).collect(),
            values: Moments::default(),
        };
        for (counts, values) in stripes {
            census.users.extend(counts);
            census.values = census.values.merge(values);
        }
        Ok(census)
    }

    /// The census of these entries and others on the same axes.
    #[must_use]
    pub fn merge(&self, other: &Self) -> Self {
        Self {
            users: self.users.iter().zip(&other.users).map(|(a, b)| a.saturating_add(*b)).collect(),
            items: self.items.iter().zip(&other.items).map(|(a, b)| a | b).collect(),
            values: self.values.merge(other.values),
        }
    }

    pub fn user_count(&self) -> usize {
        self.users.iter().filter(|&&entries| entries > 0).count()
    }

    pub fn item_count(&self) -> usize {
        self.items.iter().filter(|&&present| present).count()
    }
}
