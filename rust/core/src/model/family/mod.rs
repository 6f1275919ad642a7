//! The two families of models. Each has a module that answers all that differs between them.

mod equations;
mod picks;
mod values;

pub use equations::RowEquations;
use picks::Picks;
pub use picks::set_popularity;
use values::Values;

use super::next::Next;
use super::{Header, Model, Pager, UnseenRow};
use crate::base::container::Container;
use crate::base::{Addition, Calibration, Side};
use crate::kernel::Kernel;
use crate::solve::RowSolver;
use crate::{Context, Result};

/// The row of an id that a store has, but that has no entry among those being added.
pub const ABSENT: u32 = u32::MAX;

/// A model's kind, with the numbers that only this kind has.
pub enum Family {
    /// It predicts a pair's value.
    Values(Box<Values>),
    /// It scores how likely a user is to pick an item.
    Picks(Box<Picks>),
}

/// The ids of one side that some new entries name, as those entries number them.
#[derive(Clone, Copy)]
pub struct AtHand<'a> {
    /// Each one's row in the model. A new id's lies past the last.
    pub rows: &'a [u32],
    /// Each one's entries that the model has not listed.
    pub fresh: &'a [u32],
    /// Whether any gets its first entries.
    pub has_new: bool,
}

/// The rows that are held fixed while those of the opposite side are solved for.
#[derive(Clone, Copy)]
pub struct FixedRows<'a> {
    /// As the entries number them.
    pub floats: &'a [f32],
    /// The size of each one's errors, as a multiple of the model's mean.
    pub misfits: &'a [f32],
}

/// Makes the solvers for new entries that may move the rows of both sides.
pub trait Solvers: Sync {
    /// For the rows of `side`, given those of the other side that are at hand.
    fn solver<'a>(&'a self, side: Side, others: FixedRows<'a>) -> Box<dyn RowSolver + 'a>;
}

impl Family {
    /// The one place that tells the family from a file, and that reads the record of the run.
    pub(super) fn load(header: &Header, container: &Container, items: usize) -> Result<Self> {
        Ok(match header.training.recipe.objective.loss() {
            Some(loss) => Self::Values(Box::new(Values::load(loss, header, container)?)),
            None => Self::Picks(Box::new(Picks::load(header, container, items)?)),
        })
    }

    /// What the score has beside the factors, in a model of the `next` objective.
    pub fn next(&self) -> Option<&Next> {
        match self {
            Self::Values(_) => None,
            Self::Picks(picks) => picks.next.as_ref(),
        }
    }

    /// For intervals, if the model gives them.
    pub fn calibration(&self) -> Option<&Calibration> {
        match self {
            Self::Values(values) => values.calibration.as_ref(),
            Self::Picks(_) => None,
        }
    }

    /// Whether a pair's entries count as one, with the sum of their values.
    pub fn merges_repeats(&self) -> bool {
        matches!(self, Self::Picks(_))
    }

    /// Whether no factor may be below zero.
    pub fn is_non_negative(&self) -> bool {
        matches!(self, Self::Values(values) if values.non_negative)
    }

    /// What stands for the ids of one side that the model does not have.
    pub fn unseen_row(&self, side: Side) -> UnseenRow<'_> {
        match self {
            Self::Values(values) => {
                UnseenRow::of_values(values.biases, values.priors[side as usize].as_ref())
            }
            Self::Picks(_) => UnseenRow::Zeros,
        }
    }

    /// Completes a solved row, whose id has entries with this `share` of the other side.
    pub fn complete_row(&self, side: Side, row: &mut [f32], share: f32) {
        match self {
            Self::Values(_) => {}
            Self::Picks(_) => set_popularity(side, row, share),
        }
    }

    /// Makes a row that features predicted one that the model may hold.
    pub fn complete_placed_row(&self, side: Side, row: &mut [f32]) {
        match self {
            Self::Values(values) => values.constrain(side, row),
            Self::Picks(_) => set_popularity(side, row, 0.0),
        }
    }

    /// Zeroes the columns of a row that features are not to explain.
    pub fn keep_learnt_columns(&self, row: &mut [f32]) {
        match self {
            Self::Values(_) => {}
            Self::Picks(_) => picks::clear_popularity(row),
        }
    }

    /// New ids that meet only each other get factors if there are so many on each side.
    pub fn least_community(&self) -> u32 {
        match self {
            Self::Values(_) => 0,
            Self::Picks(_) => picks::LEAST_COMMUNITY,
        }
    }

    /// The loss of one entry that no factors would take away.
    pub fn noise(&self) -> f64 {
        match self {
            Self::Values(values) => values.noise,
            Self::Picks(_) => picks::NOISE,
        }
    }

    /// The entries that a row of the model was learnt from. A row past the last has none.
    pub fn earlier_entries(&self, model: &Model, side: Side, row: u32, cx: &Context) -> Result<f64> {
        match self {
            Self::Values(_) => values::earlier_entries(model, side, row, cx),
            Self::Picks(_) => picks::earlier_entries(model, side, row, cx),
        }
    }

    /// What [`Self::solvers`] hold, whatever the entries.
    pub fn solvers_bytes(&self, rank: usize) -> u64 {
        match self {
            Self::Values(_) => 0,
            Self::Picks(_) => picks::solvers_bytes(rank),
        }
    }

    /// `at_hand` is by side.
    pub fn solvers<'a>(
        &'a self,
        pager: &Pager<'a>,
        at_hand: [AtHand; 2],
        addition: Addition,
        cx: &Context,
    ) -> Result<Box<dyn Solvers + 'a>> {
        Ok(match self {
            Self::Values(values) => Box::new(values.solvers(pager, addition, cx)?),
            Self::Picks(picks) => Box::new(picks.solvers(pager, at_hand, addition, cx)?),
        })
    }

    /// For one row of `side`, while the whole model stays as it is. `others` are copies of its
    /// rows `other_rows`. Sums over a table are made once, and kept.
    pub fn lone_solver<'a>(
        &'a self,
        pager: &Pager<'a>,
        side: Side,
        (other_rows, others): (&[u32], FixedRows<'a>),
        addition: Addition,
        cx: &Context,
    ) -> Result<Box<dyn RowSolver + 'a>> {
        Ok(match self {
            Self::Values(values) => {
                let typical = values.typical(pager, side.other(), addition, cx)?;
                Box::new(values.ridge(pager.model, side, typical, others))
            }
            Self::Picks(picks) => {
                Box::new(picks.lone_solver(pager, side, (other_rows, others.floats), addition, cx)?)
            }
        })
    }
}

/// Adds the outer product of each row, times its weight, to the lower triangle of `sums`.
fn add_weighted_products<'a>(rows: impl Iterator<Item = (&'a [f32], f32)>, sums: &mut [f64]) {
    let width = sums.len().isqrt();
    let mut rows = rows.peekable();
    let mut batch = Vec::new();
    while rows.peek().is_some() {
        batch.clear();
        for (row, weight) in rows.by_ref().take(128) {
            let root = weight.sqrt();
            batch.extend(row.iter().map(|float| float * root));
        }
        Kernel::chosen().add_outer_products((&batch, width), sums);
    }
}

/// The lower triangle of the weighted outer products of some of a side's rows.
fn gramian(pager: &Pager, side: Side, weights: impl Iterator<Item = (u32, f32)>) -> Vec<f64> {
    let mut sums = vec![0.0; pager.model.width().pow(2)];
    add_weighted_products(weights.map(|(row, weight)| (pager.row(side, row), weight)), &mut sums);
    sums
}
