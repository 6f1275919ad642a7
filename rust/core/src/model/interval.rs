//! Intervals around predictions.

use arrow_array::Array;
use arrow_buffer::ScalarBuffer;

use super::Model;
use crate::base::{Calibration, Noisiness, Side};
use crate::view::CHUNK;
use crate::{Context, Error, Result};

pub(super) fn section(side: Side) -> String {
    format!("{}.misfits", side.name())
}

/// How large a model expects its errors to be.
pub(super) struct ErrorSizes<'a> {
    calibration: &'a Calibration,
    /// These two are by side and row.
    misfits: [ScalarBuffer<f32>; 2],
    counts: [ScalarBuffer<u32>; 2],
}

impl<'a> ErrorSizes<'a> {
    /// None unless the model is calibrated.
    pub fn of(model: &'a Model, cx: &Context) -> Result<Option<Self>> {
        let (Some(calibration), Some(of_users), Some(of_items)) =
            (model.family.calibration(), model.misfits(Side::Users)?, model.misfits(Side::Items)?)
        else {
            return Ok(None);
        };
        let counts = [model.entry_counts(Side::Users, cx)?, model.entry_counts(Side::Items, cx)?];
        Ok(Some(Self { calibration, misfits: [of_users, of_items], counts }))
    }

    /// For two rows, and their prediction.
    pub fn expected(&self, user: u32, item: u32, prediction: f32) -> f64 {
        let noisiness = |side: usize, row: u32| match self.misfits[side].get(row as usize) {
            Some(&misfit) => Noisiness { misfit, count: self.counts[side][row as usize] },
            None => Noisiness::UNSEEN,
        };
        self.calibration.size(&self.calibration.terms(noisiness(0, user), noisiness(1, item), prediction))
    }
}

impl Model {
    /// The ends that lie so many times an error's expected `size` from a prediction.
    pub(super) fn interval(&self, prediction: f32, reach: [f64; 2], size: f64) -> [f32; 2] {
        let scale = self.header.scale;
        reach.map(|reach| ((f64::from(prediction) + reach * size) as f32).clamp(scale.min, scale.max))
    }

    /// By row. None unless the model is calibrated.
    pub(crate) fn misfits(&self, side: Side) -> Result<Option<ScalarBuffer<f32>>> {
        let read = || self.container.section(&section(side), Some(self.tables[side as usize].ids.len()));
        self.family.calibration().is_some().then(read).transpose()
    }

    /// Those of some rows. It is 1 wherever the model has none.
    pub(crate) fn misfits_of(&self, side: Side, rows: &[u32]) -> Result<Vec<f32>> {
        let misfits = self.misfits(side)?.unwrap_or_else(|| Vec::new().into());
        Ok(rows.iter().map(|&row| misfits.get(row as usize).copied().unwrap_or(1.0)).collect())
    }

    /// The lower and the upper ends, between which this `level` of the true values lie, and how many
    /// pairs have an unseen id.
    pub fn predict_interval(
        &self,
        users: &dyn Array,
        items: &dyn Array,
        level: f64,
        cx: &Context,
    ) -> Result<([Vec<f32>; 2], usize)> {
        let Some(sizes) = ErrorSizes::of(self, cx)? else {
            return Err(Error::Option(
                "this model was saved by a gmpl that did not calibrate intervals; fit it again to get them"
                    .into(),
            ));
        };
        let (mut lower, unseen) = self.predict(users, items, cx)?;
        let mut upper = Vec::with_capacity(lower.len());
        let reach = sizes.calibration.reach(level);
        for (start, predictions) in (0..).step_by(8 * CHUNK).zip(lower.chunks_mut(8 * CHUNK)) {
            cx.check()?;
            let users = self.tables[0].rows_of(&users.slice(start, predictions.len()))?;
            let items = self.tables[1].rows_of(&items.slice(start, predictions.len()))?;
            let [users, items] = self.in_one_direction([users, items]);
            for (prediction, (user, item)) in predictions.iter_mut().zip(users.into_iter().zip(items)) {
                let ends = self.interval(*prediction, reach, sizes.expected(user, item, *prediction));
                *prediction = ends[0];
                upper.push(ends[1]);
            }
        }
        Ok(([lower, upper], unseen))
    }
}
