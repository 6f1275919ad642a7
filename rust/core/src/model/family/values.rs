//! Models of values: the rates that SGD settled at, what refining learnt, and the calibration.

use std::sync::OnceLock;

use super::{FixedRows, Solvers, gramian};
use crate::base::container::Container;
use crate::base::context::cached;
use crate::base::{Activity, Addition, Calibration, LearntPrior, Loss, PassRecord, Rates, RunRecord, Side};
use crate::kernel::LEAD;
use crate::model::counts::ListedCounts;
use crate::model::{Header, Model, Pager, prior_section};
use crate::solve::{Restraint, Ridge, RowSolver};
use crate::{Context, Result};

/// While a run cools, λ changes fast and the factors follow it. So only its last passes tell.
const SETTLING_PASSES: f64 = 3.0;

pub struct Values {
    loss: Loss,
    pub(super) biases: bool,
    pub(super) non_negative: bool,
    /// As [`settled_rates`] gives them.
    rates: Rates,
    /// The standardised size of an error, which sets the absolute loss's pulls.
    typical_error: f64,
    /// The mean validation loss, in the units of the factors.
    pub(super) noise: f64,
    /// Logistic models and those of the first release have none.
    pub(super) calibration: Option<Calibration>,
    /// By side, if the model was refined.
    pub(super) priors: [Option<LearntPrior>; 2],
    /// By side: the mean outer product of its rows over the entries.
    typical: [OnceLock<Vec<f64>>; 2],
}

impl Values {
    pub(super) fn load(loss: Loss, header: &Header, container: &Container) -> Result<Self> {
        if header.weights.is_some() {
            return Err(container.damaged("its weights do not fit its objective"));
        }
        if header.scale.logistic != (loss == Loss::Logistic) {
            return Err(container.damaged("its scale does not fit its objective"));
        }
        if header.calibration.as_ref().is_some_and(|calibration| !calibration.is_sound()) {
            return Err(container.damaged("its calibration is impossible"));
        }
        let prior = |side| {
            let read = || {
                let floats = container.section::<f32>(&prior_section(side), None)?;
                LearntPrior::from_floats(&floats, header.rank)
                    .ok_or_else(|| container.damaged("its prior is impossible"))
            };
            container.has(&prior_section(side)).then(read).transpose()
        };
        let record = &header.training;
        Ok(Self {
            loss,
            biases: header.biases,
            non_negative: record.recipe.non_negative,
            rates: settled_rates(record),
            typical_error: record.history.iter().rev().find_map(|step| step.typical_error).unwrap_or(1.0),
            noise: mean_loss(loss, &record.validation, header.scale.unit.into()),
            calibration: header.calibration.clone(),
            priors: [prior(Side::Users)?, prior(Side::Items)?],
            typical: Default::default(),
        })
    }

    pub(super) fn constrain(&self, side: Side, row: &mut [f32]) {
        if self.non_negative {
            row[LEAD..].iter_mut().for_each(|factor| *factor = factor.max(0.0));
        }
        row[side.constant_column()] = f32::from(self.biases);
    }

    /// It stands for the earlier entries that are not at hand. Folding in meets none, so it is empty then.
    pub(super) fn typical(
        &self,
        pager: &Pager,
        side: Side,
        addition: Addition,
        cx: &Context,
    ) -> Result<&[f64]> {
        if addition == Addition::FoldIn {
            return Ok(&[]);
        }
        let sum = || {
            let counts = Counts::of(pager.model, side, cx)?;
            let rows = 0..counts.listed.len() as u32;
            Ok(gramian(pager, side, rows.map(|row| (row, counts.of_row(row) / counts.total))))
        };
        cached(&self.typical[side as usize], sum).map(Vec::as_slice)
    }

    pub(super) fn solvers<'a>(
        &'a self,
        pager: &Pager<'a>,
        addition: Addition,
        cx: &Context,
    ) -> Result<impl Solvers + use<'a>> {
        let typical = |side| self.typical(pager, side, addition, cx);
        Ok(Ridges {
            values: self,
            model: pager.model,
            typical: [typical(Side::Users)?, typical(Side::Items)?],
        })
    }

    /// `typical` is the other side's.
    pub(super) fn ridge<'a>(
        &'a self,
        model: &'a Model,
        side: Side,
        typical: &'a [f64],
        others: FixedRows<'a>,
    ) -> Ridge<'a> {
        let Rates { learning_rate, regularization } = self.rates;
        let restraint = match &self.priors[side as usize] {
            Some(prior) => Restraint::Learnt { prior, regularization, misfits: others.misfits },
            // Gradient steps of η in all act like a ridge of 1/η.
            None => Restraint::Rates {
                regularization,
                stiffness: learning_rate.recip(),
                blank: model.unseen_row(side),
            },
        };
        Ridge {
            side,
            rank: model.header.rank,
            scale: model.header.scale,
            gradient: self.loss.gradient(model.header.scale, self.typical_error),
            non_negative: self.non_negative,
            restraint,
            typical,
            others: others.floats,
        }
    }
}

struct Ridges<'a> {
    values: &'a Values,
    model: &'a Model,
    /// By side.
    typical: [&'a [f64]; 2],
}

impl Solvers for Ridges<'_> {
    fn solver<'a>(&'a self, side: Side, others: FixedRows<'a>) -> Box<dyn RowSolver + 'a> {
        Box::new(self.values.ridge(self.model, side, self.typical[side.other() as usize], others))
    }
}

/// The entries of one side's ids. Those that the model has not listed are taken to be spread evenly.
struct Counts<'a> {
    listed: &'a [u32],
    unlisted_each: f32,
    total: f32,
}

impl<'a> Counts<'a> {
    fn of(model: &'a Model, side: Side, cx: &Context) -> Result<Self> {
        let ListedCounts { sides, total } = model.listed_counts(cx)?;
        let listed = &sides[side as usize];
        let unlisted =
            if model.header.unlisted.is_empty() { 0 } else { model.learnt.count.saturating_sub(*total) };
        Ok(Self {
            listed,
            unlisted_each: unlisted as f32 / listed.len() as f32,
            total: (total + unlisted).max(1) as f32,
        })
    }

    fn of_row(&self, row: u32) -> f32 {
        self.listed.get(row as usize).map_or(0.0, |&count| count as f32 + self.unlisted_each)
    }
}

pub fn earlier_entries(model: &Model, side: Side, row: u32, cx: &Context) -> Result<f64> {
    Counts::of(model, side, cx).map(|counts| counts.of_row(row).into())
}

/// In the units of the factors, of which each is worth `unit` in the values'.
fn mean_loss(loss: Loss, validation: &[Activity], unit: f64) -> f64 {
    let sum = |term: fn(&Activity) -> f64| validation.iter().map(term).sum::<f64>();
    let count = sum(|errors| errors.weight.unwrap_or(errors.count as f64)).max(f64::MIN_POSITIVE);
    match loss {
        Loss::Logistic => sum(|errors| errors.losses) / count,
        Loss::Absolute => (sum(|errors| errors.losses) / count / unit).min(1.0).powi(2),
        Loss::Squared => sum(|errors| errors.squared_errors) / count / unit.powi(2),
    }
}

/// The λ that the factors settled at, and the sum of the η that led to them.
fn settled_rates(record: &RunRecord) -> Rates {
    let kept: Vec<&PassRecord> = record.kept.iter().filter_map(|&pass| record.history.get(pass)).collect();
    let sum = |steps: &[&PassRecord], term: fn(&Rates) -> f64| {
        steps.iter().map(|step| term(&step.rates) * step.share()).sum::<f64>()
    };
    let passes = sum(&kept, |_| 1.0);
    let has_cooled = kept.iter().any(|step| step.part.is_some());
    let early_passes = if has_cooled { passes - SETTLING_PASSES } else { (passes / 2.0).floor() };
    let mut made = 0.0;
    let is_early = |step: &&&PassRecord| {
        made += step.share();
        made <= early_passes
    };
    let late = &kept[kept.iter().take_while(is_early).count()..];
    let weight = sum(late, |rates| rates.learning_rate).max(f64::MIN_POSITIVE);
    Rates {
        // A run that kept next to nothing says little about how far a row may move.
        learning_rate: sum(&kept, |rates| rates.learning_rate).max(0.1),
        regularization: sum(late, |rates| rates.learning_rate * rates.regularization) / weight,
    }
}
