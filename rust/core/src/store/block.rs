//! One block's entries as they are read, whatever the encoding.

use std::ops::Range;

use arrow_buffer::ScalarBuffer;

use super::entry::{ExtrasRef, Triplet, is_weight};
use crate::kernel::Kernel;

/// Rows counted from the start of their stripe.
#[derive(Clone)]
pub enum Locals {
    Narrow(ScalarBuffer<u16>),
    Wide(ScalarBuffer<u32>),
}

impl Locals {
    /// Whether stripes of these sizes need more than 16 bits.
    pub fn need_width(stripe_rows: &[u32]) -> bool {
        stripe_rows.iter().any(|&rows| rows > 1 << 16)
    }

    #[inline]
    pub fn get(&self, entry: usize) -> u32 {
        match self {
            Self::Narrow(rows) => rows[entry].into(),
            Self::Wide(rows) => rows[entry],
        }
    }

    #[inline]
    pub fn widen(&self, range: Range<usize>, out: &mut [u32]) {
        match self {
            Self::Narrow(rows) => Kernel::chosen()
                .vectorised(|| out.iter_mut().zip(&rows[range]).for_each(|(out, &row)| *out = row.into())),
            Self::Wide(rows) => out[..range.len()].copy_from_slice(&rows[range]),
        }
    }

    pub fn bytes(&self, range: Range<usize>) -> &[u8] {
        match self {
            Self::Narrow(rows) => bytemuck::cast_slice(&rows[range]),
            Self::Wide(rows) => bytemuck::cast_slice(&rows[range]),
        }
    }

    fn are_sound(&self, entries: usize, limit: u32) -> bool {
        let (length, largest) = match self {
            Self::Narrow(rows) => (rows.len(), rows.iter().fold(0, |a, &b| a.max(b)).into()),
            Self::Wide(rows) => (rows.len(), rows.iter().fold(0, |a, &b| a.max(b))),
        };
        length == entries && (entries == 0 || largest < limit)
    }
}

#[derive(Clone)]
pub struct Block {
    pub users: Locals,
    pub items: Locals,
    pub values: ScalarBuffer<f32>,
    /// Empty unless the store has times and they were asked for.
    pub times: ScalarBuffer<i64>,
    /// The same for weights.
    pub weights: ScalarBuffer<f32>,
    /// The same for contexts.
    pub contexts: ScalarBuffer<u32>,
}

impl Block {
    pub fn empty() -> Self {
        let none = Locals::Narrow(Vec::new().into());
        Self {
            users: none.clone(),
            items: none,
            values: Vec::new().into(),
            times: Vec::new().into(),
            weights: Vec::new().into(),
            contexts: Vec::new().into(),
        }
    }

    #[inline]
    pub fn triplet(&self, entry: usize) -> Triplet {
        Triplet { user: self.users.get(entry), item: self.items.get(entry), value: self.values[entry] }
    }

    pub fn extras(&self) -> ExtrasRef<'_> {
        ExtrasRef { times: &self.times, weights: &self.weights, contexts: &self.contexts }
    }

    pub fn is_sound(&self, entries: usize, user_rows: u32, item_rows: u32, context_rows: u32) -> bool {
        self.values.len() == entries
            && (self.times.is_empty() || self.times.len() == entries)
            && (self.weights.is_empty() || self.weights.len() == entries)
            && self.weights.iter().all(|&weight| is_weight(weight))
            && (self.contexts.is_empty() || self.contexts.len() == entries)
            && self.contexts.iter().max().is_none_or(|&largest| largest < context_rows)
            && self.users.are_sound(entries, user_rows)
            && self.items.are_sound(entries, item_rows)
            && self.values.iter().fold(true, |finite, value| finite & value.is_finite())
    }
}
