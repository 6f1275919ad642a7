//! Working out a user's signals for every item. Serving and tuning both do it here.

use arrow_buffer::ScalarBuffer;

use super::blend::{Blend, Signal, Units};
use super::history::History;
use super::log::Log;
use super::table::{NeighbourTable, NeighbourTables};
use crate::kernel::lanes::add_scaled;
use crate::kernel::{Kernel, LEAD, Pairs, row_width};
use crate::solve::Matrix;
use crate::{Context, Result};

/// Only a user's latest events are scored, which bounds the cost of a list.
pub const MOST_SCORED: usize = 300;
/// The ridge of `recent_factors`, as a share of the mean eigenvalue of the items' Gramian.
const RIDGE: f64 = 0.1;
/// The floats of the item rows that stay in the cache while each query of a batch meets them.
const TILE_FLOATS: usize = 1 << 13;
/// The units are measured on the first so many users, who are a sample, and with these decays and γ.
pub const UNIT_USERS: usize = 256;
const UNIT_DECAYS: [f32; 6] = [0.5, 0.5, 1.2, 0.0, 0.8, 0.7];
const UNIT_AVERAGING: f32 = 0.7;
/// The users whose dot products are worked out together.
pub const BATCH: usize = 8;

/// What is known of the items, beside their factors. Items past the last have no events.
#[derive(Clone)]
pub struct Catalogue {
    pub tables: NeighbourTables,
    /// `n` of each item.
    pub users: ScalarBuffer<u32>,
    /// `(YᵀY + ridge)⁻¹`, in rows of a model's layout. It makes a user's vector of a sum of item rows.
    pub inverse_gramian: ScalarBuffer<f32>,
}

impl Catalogue {
    /// From the histories, and the items' rows of this rank. See [`NeighbourTables::count`] for the rest.
    pub fn count(
        log: &Log,
        are_ordered: bool,
        (rows, rank): (&[f32], usize),
        workers: usize,
        bytes: u64,
        cx: &Context,
    ) -> Result<Self> {
        Ok(Self {
            tables: NeighbourTables::count(log, are_ordered, workers, bytes, cx)?,
            users: log.counts.users.clone().into(),
            inverse_gramian: inverse_gramian(rows, &log.counts.users, rank).into(),
        })
    }
}

/// One user, as a score sees them.
#[derive(Clone, Default)]
pub struct Profile {
    /// In a model's layout.
    pub row: Vec<f32>,
    pub events: Vec<u32>,
}

impl Profile {
    pub fn history(&self) -> History<'_> {
        History(&self.events)
    }

    /// The events that count towards the score, with their steps.
    pub fn scored(&self) -> impl Iterator<Item = (u32, u32)> + Clone {
        self.history().latest(MOST_SCORED).events()
    }

    /// The items of those events, each with its whole weight in one of the blend's signals.
    pub fn weighted(&self, signal: Signal, blend: &Blend, units: &Units) -> Vec<(u32, f32)> {
        let mut last = (0, 1.0);
        let weigh = |(item, step): (u32, u32)| {
            if step != last.0 {
                last = (step, blend.event_weight(signal, step as f32));
            }
            (item, last.1)
        };
        if blend.weights[signal as usize] == 0.0 {
            return Vec::new();
        }
        let mut events: Vec<_> = self.scored().map(weigh).collect();
        let multiplier = blend.multiplier(signal, events.iter().map(|&(_, weight)| weight).sum(), units);
        events.iter_mut().for_each(|(_, weight)| *weight *= multiplier);
        events
    }
}

/// Of the rows of the items that have `users`.
fn inverse_gramian(rows: &[f32], users: &[u32], rank: usize) -> Vec<f32> {
    let width = row_width(rank);
    let (mut sums, mut batch) = (vec![0.0; width * width], Vec::new());
    for (rows, users) in rows.chunks(128 * width).zip(users.chunks(128)) {
        batch.clear();
        rows.chunks_exact(width)
            .zip(users)
            .filter(|(_, users)| **users > 0)
            .for_each(|(row, _)| batch.extend(row));
        Kernel::chosen().add_outer_products((&batch, width), &mut sums);
    }
    let factors = LEAD..LEAD + rank;
    let inverse =
        Matrix::symmetric(&sums).part(factors.clone(), factors.clone()).with_jitter(RIDGE).inverse();
    let cell = |a: usize, b: usize| {
        if factors.contains(&a) && factors.contains(&b) { inverse[(a - LEAD, b - LEAD)] } else { 0.0 }
    };
    Matrix::from_fn(width, width, cell).padded(width)
}

/// A catalogue with the items' rows.
#[derive(Clone, Copy)]
pub struct Signals<'a> {
    pub catalogue: &'a Catalogue,
    /// In a model's layout.
    pub rows: &'a [f32],
    pub width: usize,
}

impl Signals<'_> {
    pub fn items(&self) -> usize {
        self.rows.len() / self.width
    }

    pub fn users_of(&self, item: u32) -> u32 {
        self.catalogue.users.get(item as usize).copied().unwrap_or(0)
    }

    pub fn table(&self, signal: Signal) -> Option<&NeighbourTable> {
        let NeighbourTables { together, twice, after } = &self.catalogue.tables;
        match signal {
            Signal::Together => Some(together),
            Signal::Twice => Some(twice),
            Signal::After => Some(after),
            _ => None,
        }
    }

    /// Adds a sparse signal of some weighted events to each item's sum.
    pub fn add_sparse(&self, signal: Signal, events: &[(u32, f32)], sums: &mut [f32]) {
        for &(item, weight) in events {
            if let Some(table) = self.table(signal) {
                table.add_row(item, weight, sums);
            } else if let Some(sum) = sums.get_mut(item as usize) {
                *sum += weight;
            }
        }
    }

    /// The user's own factors times their weight, without the leading columns.
    pub fn own_vector(&self, profile: &Profile, weight: f32) -> Vec<f32> {
        let mut vector: Vec<f32> = profile.row.iter().map(|float| float * weight).collect();
        vector[..LEAD].fill(0.0);
        vector
    }

    /// Adds the vector of `recent_factors` for some weighted events.
    pub fn add_recent_vector(&self, events: impl Iterator<Item = (u32, f32)>, vector: &mut [f32]) {
        let (width, mut sum) = (self.width, vec![0.0; self.width]);
        Kernel::chosen().vectorised(
            #[inline(always)]
            || {
                for (item, weight) in events {
                    if let Some(row) = self.rows.get(item as usize * width..(item as usize + 1) * width) {
                        add_scaled(&mut sum, weight, row);
                    }
                }
                for (&float, row) in sum.iter().zip(self.catalogue.inverse_gramian.chunks_exact(width)) {
                    add_scaled(vector, float, row);
                }
            },
        );
    }

    /// A vector's dot product with some of the items.
    pub fn dots_with(&self, vector: &[f32], items: &[u32], dots: &mut [f32]) {
        let pairs = Pairs { users: &vec![0; items.len()], items };
        Kernel::chosen().predict((vector, self.rows), self.width, pairs, dots).expect("the items have rows");
    }

    /// Each vector's dot product with every item, one vector's after another's.
    pub fn dots(&self, vectors: &[f32], dots: &mut Vec<f32>) {
        let (width, items) = (self.width, self.items());
        dots.resize(vectors.len() / width * items, 0.0);
        let tile = TILE_FLOATS / width;
        let (first, places): (_, Vec<u32>) = (vec![0; tile], (0..tile as u32).collect());
        for (start, rows) in (0..).step_by(tile).zip(self.rows.chunks(tile * width)) {
            let count = rows.len() / width;
            let pairs = Pairs { users: &first[..count], items: &places[..count] };
            for (vector, dots) in vectors.chunks_exact(width).zip(dots.chunks_exact_mut(items)) {
                let dots = &mut dots[start..start + count];
                Kernel::chosen()
                    .predict((vector, rows), width, pairs, dots)
                    .expect("the pairs are of these rows");
            }
        }
    }

    /// Calls `visit` with the place of each profile, and each of its signals for every item, weighted.
    pub fn for_each(
        &self,
        profiles: &[&Profile],
        (blend, units): (&Blend, &Units),
        buffers: &mut [Vec<f32>; 2],
        mut visit: impl FnMut(usize, Signal, &mut [f32]),
    ) {
        let ([dots, sums], items) = (buffers, self.items());
        let mut vectors = Vec::new();
        for profile in profiles {
            vectors.extend(self.own_vector(profile, blend.multiplier(Signal::Factors, 1.0, units)));
            let mut recent = vec![0.0; self.width];
            self.add_recent_vector(
                profile.weighted(Signal::RecentFactors, blend, units).into_iter(),
                &mut recent,
            );
            vectors.extend(recent);
        }
        self.dots(&vectors, dots);
        for (place, (profile, dots)) in profiles.iter().zip(dots.chunks_exact_mut(2 * items)).enumerate() {
            let (own, recent) = dots.split_at_mut(items);
            visit(place, Signal::Factors, own);
            visit(place, Signal::RecentFactors, recent);
            for signal in [Signal::Together, Signal::Twice, Signal::After, Signal::Again] {
                let events = profile.weighted(signal, blend, units);
                if !events.is_empty() {
                    sums.clear();
                    sums.resize(items, 0.0);
                    self.add_sparse(signal, &events, sums);
                    visit(place, signal, sums);
                }
            }
        }
    }

    /// The units in which the signals of some users have a mean top score of 1.
    pub fn units(&self, profiles: &[Profile], repeats: bool, workers: usize, cx: &Context) -> Result<Units> {
        let counts = self.catalogue.users.iter().map(|&users| f64::from(users));
        let logs: f64 = counts.clone().map(|users| users * libm::log(users.max(1.0))).sum();
        let users = libm::exp(logs / counts.sum::<f64>().max(1.0)) as f32;
        let unweighted =
            Blend { weights: [1.0; 6], decays: UNIT_DECAYS, averaging: UNIT_AVERAGING, ..Blend::default() };
        let batches: Vec<Vec<&Profile>> =
            profiles.chunks(BATCH).map(|batch| batch.iter().collect()).collect();
        let tops = cx.map(workers, batches.len(), |buffers, batch| {
            let mut tops = [0.0; 6];
            self.for_each(&batches[batch], (&unweighted, &Units::PLAIN), buffers, |place, signal, scores| {
                if !repeats {
                    batches[batch][place].history().items().for_each(|item| scores[item as usize] = 0.0);
                }
                tops[signal as usize] += f64::from(scores.iter().copied().fold(0.0, f32::max));
            });
            Ok(tops)
        })?;
        let unit = |signal: usize| {
            let mean = tops.iter().map(|tops| tops[signal]).sum::<f64>() / profiles.len() as f64;
            if mean > 1e-9 { mean as f32 } else { 1.0 }
        };
        Ok(Units { signals: std::array::from_fn(unit), users })
    }
}
