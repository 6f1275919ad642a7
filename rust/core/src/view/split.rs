//! Applying a split rule to a view. Parts are disjoint, and their sizes are exact.

use std::sync::Arc;

use rand::{Rng, RngExt};
use serde::Deserialize;

use super::View;
use super::mask::MaskWriter;
use super::parts::Parts;
use super::time_split::Cut;
use crate::base::random::{self, Generator, Purpose};
use crate::store::ColumnSet;
use crate::{Context, Error, Result};

/// What a split keeps together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SplitBy {
    /// Any entry may go to any part.
    Random,
    /// Each user's entries are split in the same proportions.
    User,
    /// The earliest entries go to the first part.
    Time,
}

/// How to split.
#[derive(Debug, Deserialize)]
pub struct Rule {
    /// Positive, and summing to 1.
    pub fractions: Vec<f64>,
    /// What is kept together.
    pub by: SplitBy,
    /// Of the draw.
    pub seed: u64,
}

impl Rule {
    /// For each part, how many of `count` entries it and the parts before it get.
    fn bounds(&self, count: u64, rounding: f64) -> impl Iterator<Item = u64> {
        let (mut share, last) = (0.0, self.fractions.len() - 1);
        self.fractions.iter().enumerate().map(move |(part, fraction)| {
            share += fraction;
            if part == last { count } else { ((share * count as f64 + rounding) as u64).min(count) }
        })
    }
}

/// Draws a part from an urn without putting it back. `bounds` are the running sums of what is left.
#[inline]
fn draw(bounds: &mut [u64], generator: &mut Generator) -> usize {
    let ticket = ((u128::from(generator.next_u64()) * u128::from(bounds[bounds.len() - 1])) >> 64) as u64;
    let mut part = 0;
    for bound in bounds {
        let within = u64::from(ticket < *bound);
        part += 1 - within as usize;
        *bound -= within;
    }
    part
}

impl Parts<'_> {
    fn at_random(&mut self, rule: &Rule, generator: &mut Generator) -> Result<()> {
        let mut bounds: Vec<u64> = rule.bounds(self.view.len(), 0.5).collect();
        let mut blocks = 0..self.view.store.grid().blocks();
        if let Ok(mut two) = <[u64; 2]>::try_from(&bounds[..]) {
            // An urn of a known size stays in registers.
            return blocks.try_for_each(|block| self.assign_to_two(block, || draw(&mut two, generator) == 0));
        }
        blocks.try_for_each(|block| self.assign(block, |_| draw(&mut bounds, generator)))
    }

    fn per_user(&mut self, rule: &Rule, generator: &mut Generator) -> Result<()> {
        let (view, parts) = (self.view, rule.fractions.len());
        let (stats, grid) = (view.stats(self.cx)?, view.store.grid());
        self.cx.begin("splitting", grid.blocks());
        let mut users = Vec::new();
        for stripe in 0..grid.users.len() {
            let mut bounds = Vec::new();
            for &count in &stats.users[view.store.users.rows(stripe)] {
                // Rounded at random, so that the parts' sizes are right on average. The largest
                // part, which is the one to train on, gets an entry of every user.
                let mut of_user: Vec<u64> = rule.bounds(count.into(), generator.random()).collect();
                keep_one_in_a_majority(&mut of_user, &rule.fractions);
                bounds.extend(of_user);
            }
            for block in (0..grid.items.len()).map(|item_stripe| grid.block(stripe, item_stripe)) {
                let loaded = view.entries.blocks.load(block, None, ColumnSet::NONE)?;
                users.resize(loaded.values.len(), 0);
                loaded.users.widen(0..users.len(), &mut users);
                self.assign(block, |entry| {
                    draw(&mut bounds[users[entry] as usize * parts..][..parts], generator)
                })?;
            }
        }
        Ok(())
    }

    fn by_time(&mut self, rule: &Rule, generator: &mut Generator) -> Result<()> {
        let view = self.view;
        let bounds: Vec<u64> = rule.bounds(view.len(), 0.5).collect();
        let cuts = view.find_cuts(&bounds[..bounds.len() - 1], self.cx)?;
        // Entries that share a cut's time are dealt at random to fill the parts on its two sides.
        let urn = |cut: &Cut| {
            bounds.iter().map(|&bound| bound.saturating_sub(cut.earlier).min(cut.equal)).collect()
        };
        let mut urns: Vec<Vec<u64>> = cuts.iter().map(urn).collect();
        for block in 0..view.store.grid().blocks() {
            let times = view.entries.blocks.load(block, None, ColumnSet::TIME)?.times;
            self.assign(block, |entry| {
                let part = cuts.partition_point(|cut| cut.time < times[entry]);
                if cuts.get(part).is_some_and(|cut| cut.time == times[entry]) {
                    draw(&mut urns[part], generator)
                } else {
                    part
                }
            })?;
        }
        Ok(())
    }
}

/// If one part is to have over half of the entries and has none, moves one there.
fn keep_one_in_a_majority(bounds: &mut [u64], fractions: &[f64]) {
    let Some(major) = fractions.iter().position(|&fraction| fraction > 0.5) else { return };
    // Only a lone entry can miss a part of that size.
    if bounds[bounds.len() - 1] == 1 {
        bounds.iter_mut().enumerate().for_each(|(part, bound)| *bound = u64::from(part >= major));
    }
}

impl View {
    /// A view for each of the rule's fractions.
    pub fn split(&self, rule: &Rule, cx: &Context) -> Result<Vec<Self>> {
        if rule.fractions.is_empty() || self.is_empty() {
            return Err(Error::Data("there are no entries to split".into()));
        }
        let mut parts = Parts::new(self, rule.fractions.len(), 0, cx)?;
        // Seeded by the entries too, so that splitting a part again with the same seed is a new draw.
        let generator = &mut random::stream(rule.seed, Purpose::Split, self.len() as usize);
        match rule.by {
            SplitBy::Random => parts.at_random(rule, generator),
            SplitBy::User => parts.per_user(rule, generator),
            SplitBy::Time => parts.by_time(rule, generator),
        }?;
        Ok(parts.finish())
    }

    /// These entries without those of `part`, a view of the same store.
    pub fn without(&self, part: &Self, cx: &Context) -> Result<Self> {
        self.combined(part, |own, taken| own & !taken, cx)
    }

    /// These entries and those of `other`, if that is a view of the same store.
    pub(crate) fn union(&self, other: &Self, cx: &Context) -> Result<Option<Self>> {
        let is_same_store = Arc::ptr_eq(&self.entries.blocks, &other.entries.blocks);
        is_same_store.then(|| self.combined(other, |own, added| own | added, cx)).transpose()
    }

    /// The entries whose bits `combine` leaves set, given the words of the two masks.
    fn combined(&self, other: &Self, combine: impl Fn(u64, u64) -> u64, cx: &Context) -> Result<Self> {
        let mut writer = MaskWriter::new(cx);
        for block in 0..self.store.grid().blocks() {
            cx.check()?;
            let mut words = self.entries.words(block)?;
            words
                .iter_mut()
                .zip(other.entries.words(block)?)
                .for_each(|(word, other)| *word = combine(*word, other));
            writer.push(&words)?;
        }
        Ok(self.with_mask(writer.finish()))
    }
}
