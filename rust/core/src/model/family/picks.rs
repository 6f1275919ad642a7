//! Models of picks: the weights of their loss, and popularity for the ids that have no factors.

use std::borrow::Cow;
use std::sync::OnceLock;

use super::{AtHand, FixedRows, Solvers, add_weighted_products, gramian};
use crate::base::container::Container;
use crate::base::context::cached;
use crate::base::{Addition, Penalty, Power, Side, Weights};
use crate::kernel::{LEAD, row_width};
use crate::model::next::Next;
use crate::model::{Header, Model, Pager};
use crate::solve::{RankingRow, RowSolver, TurnedSums};
use crate::{Context, Result, budget};

/// Known pairs end about halfway to their target of 1.
pub const NOISE: f64 = 0.25;
/// Factors learnt among new ids alone put the old ids in an order of chance. So a smaller group,
/// which has little to tell its own members, gets none, and its lists go by popularity.
pub const LEAST_COMMUNITY: u32 = 10;

pub struct Picks {
    weights: Weights,
    pub(super) next: Option<Next>,
    /// By side.
    sides: [SideTerms; 2],
}

/// One side's terms in the loss.
struct SideTerms {
    penalty: Penalty,
    damping: Power,
    exposure: Power,
    /// Of all its rows: for folding in, and for updating.
    turned: [OnceLock<TurnedSums>; 2],
    /// The mean outer product of its rows over the entries, with their weights.
    typical: OnceLock<Vec<f64>>,
}

/// Sets the leading columns of a row whose id has entries with this `share` of the other side. Only
/// a row without factors, such as the one for unseen ids, meets that share, so its scores are the
/// other side's popularity.
pub fn set_popularity(side: Side, row: &mut [f32], share: f32) {
    row[side.bias_column()] = share;
    row[side.constant_column()] = f32::from(row[LEAD..].iter().all(|&factor| factor == 0.0));
}

pub fn clear_popularity(row: &mut [f32]) {
    row[..LEAD].fill(0.0);
}

pub fn earlier_entries(model: &Model, side: Side, row: u32, cx: &Context) -> Result<f64> {
    Ok(model.entry_counts(side, cx)?.get(row as usize).copied().map_or(0.0, f64::from))
}

/// Two sums for each side, and those of one side while they are turned.
pub fn solvers_bytes(rank: usize) -> u64 {
    4 * budget::row_system_bytes(rank)
}

impl Picks {
    pub(super) fn load(header: &Header, container: &Container, items: usize) -> Result<Self> {
        let Some(weights) = header.weights.filter(Weights::is_sound) else {
            return Err(container.damaged("its weights do not fit its objective"));
        };
        if header.scale.logistic {
            return Err(container.damaged("its scale does not fit its objective"));
        }
        let sides = Side::BOTH.map(|side| SideTerms {
            penalty: weights.penalty(side),
            damping: weights.position.damping(side),
            exposure: weights.position.exposure(side),
            turned: Default::default(),
            typical: OnceLock::new(),
        });
        let next =
            header.blending.map(|blending| Next::load(blending, container, items, row_width(header.rank)));
        Ok(Self { weights, next: next.transpose()?, sides })
    }

    /// The Gramian of the rows that have entries and are `wanted`, each times its exposure.
    fn gramian_of(
        &self,
        pager: &Pager,
        side: Side,
        wanted: impl Fn(u32) -> bool,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        let (counts, exposure) = (pager.model.entry_counts(side, cx)?, &self.sides[side as usize].exposure);
        let rows = (0..).zip(&counts).filter(|&(row, &count)| count > 0 && wanted(row));
        Ok(gramian(pager, side, rows.map(|(row, &count)| (row, exposure.of(count)))))
    }

    /// It stands for the earlier entries that are not at hand. Folding in meets none, so it is empty then.
    fn typical(&self, pager: &Pager, side: Side, addition: Addition, cx: &Context) -> Result<&[f64]> {
        if addition == Addition::FoldIn {
            return Ok(&[]);
        }
        let SideTerms { damping, typical, .. } = &self.sides[side as usize];
        let sum = || {
            let (counts, learnt) = (pager.model.entry_counts(side, cx)?, pager.model.learnt);
            let each = self.weights.of_value(learnt.mean as f32) / learnt.count.max(1) as f32;
            let weights = counts.iter().map(|&count| count as f32 * damping.of(count) * each);
            Ok(gramian(pager, side, (0..).zip(weights)))
        };
        cached(typical, sum).map(Vec::as_slice)
    }

    pub(super) fn solvers<'a>(
        &'a self,
        pager: &Pager,
        at_hand: [AtHand; 2],
        addition: Addition,
        cx: &Context,
    ) -> Result<impl Solvers + use<'a>> {
        let others = |side: Side| {
            let earlier = pager.model.entry_counts(side, cx)?;
            let AtHand { rows, fresh, .. } = at_hand[side as usize];
            let count_at = |(&row, &fresh): (&u32, &u32)| match earlier.get(row as usize) {
                // Folding in leaves an old row where it was, and so its weights too.
                Some(&count @ 1..) if addition == Addition::FoldIn => count,
                count => count.map_or(fresh, |count| count.saturating_add(fresh)),
            };
            let mut is_at_hand = vec![false; earlier.len()];
            for &row in rows.iter().filter(|&&row| (row as usize) < earlier.len()) {
                is_at_hand[row as usize] = true;
            }
            let is_used = addition == Addition::Update || at_hand[side.other() as usize].has_new;
            let others = Others {
                counts: rows.iter().zip(fresh).map(count_at).collect(),
                gramian_of_rest: self.gramian_of(
                    pager,
                    side,
                    |row| is_used && !is_at_hand[row as usize],
                    cx,
                )?,
                typical: self.typical(pager, side, addition, cx)?,
            };
            cx.check().map(|()| others)
        };
        let sides = [others(Side::Users)?, others(Side::Items)?];
        Ok(RankingRows { picks: self, rank: pager.model.header.rank, sides })
    }

    pub(super) fn lone_solver<'a>(
        &'a self,
        pager: &Pager,
        side: Side,
        (other_rows, others): (&[u32], &'a [f32]),
        addition: Addition,
        cx: &Context,
    ) -> Result<RankingRow<'a>> {
        let (counts, terms) =
            (pager.model.entry_counts(side.other(), cx)?, &self.sides[side.other() as usize]);
        let turn = || {
            let gramian = self.gramian_of(pager, side.other(), |_| true, cx)?;
            let typical = self.typical(pager, side.other(), addition, cx)?;
            Ok(TurnedSums::new(pager.model.header.rank, &gramian, typical))
        };
        let sums = Cow::Borrowed(cached(&terms.turned[usize::from(addition == Addition::Update)], turn)?);
        // An id that was placed by its features has this one entry.
        let damping = other_rows.iter().map(|&row| terms.damping.of(counts[row as usize].max(1))).collect();
        Ok(RankingRow::new(self.weights, &self.sides[side as usize].penalty, sums, others, damping))
    }
}

/// One side, as the other side's solver needs it.
struct Others<'a> {
    /// The entries that each id at hand is weighed by.
    counts: Vec<u32>,
    /// Of the rows that are not at hand, and so do not move.
    gramian_of_rest: Vec<f64>,
    typical: &'a [f64],
}

struct RankingRows<'a> {
    picks: &'a Picks,
    rank: usize,
    sides: [Others<'a>; 2],
}

impl Solvers for RankingRows<'_> {
    fn solver<'a>(&'a self, side: Side, others: FixedRows<'a>) -> Box<dyn RowSolver + 'a> {
        let Others { counts, gramian_of_rest, typical } = &self.sides[side.other() as usize];
        let SideTerms { exposure, damping, .. } = &self.picks.sides[side.other() as usize];
        let mut gramian = gramian_of_rest.clone();
        let rows = others.floats.chunks_exact(gramian.len().isqrt());
        add_weighted_products(
            rows.zip(counts.iter().map(|&count| exposure.of(count))).filter(|row| row.1 > 0.0),
            &mut gramian,
        );
        let sums = Cow::Owned(TurnedSums::new(self.rank, &gramian, typical));
        let damping = counts.iter().map(|&count| damping.of(count)).collect();
        let Picks { weights, sides, .. } = self.picks;
        Box::new(RankingRow::new(*weights, &sides[side as usize].penalty, sums, others.floats, damping))
    }
}
