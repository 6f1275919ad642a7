//! Intervals around predictions.

use arrow_array::Array;
use arrow_buffer::ScalarBuffer;

use super::Model;
use crate::base::{Noisiness, Side};
use crate::view::CHUNK;
use crate::{Context, Error, Result};

pub(super) fn section(side: Side) -> String {
    format!("{}.misfits", side.name())
}

impl Model {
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
        let (Some(calibration), Some(of_users), Some(of_items)) =
            (self.family.calibration(), self.misfits(Side::Users)?, self.misfits(Side::Items)?)
        else {
            return Err(Error::Option(
                "this model was saved by a gmpl that did not calibrate intervals; fit it again to get them"
                    .into(),
            ));
        };
        let misfits = [of_users, of_items];
        let counts = [self.entry_counts(Side::Users, cx)?, self.entry_counts(Side::Items, cx)?];
        let noisiness = |side: usize, row: u32| match misfits[side].get(row as usize) {
            Some(&misfit) => Noisiness { misfit, count: counts[side][row as usize] },
            None => Noisiness::UNSEEN,
        };
        let (mut lower, unseen) = self.predict(users, items, cx)?;
        let mut upper = Vec::with_capacity(lower.len());
        let (reach, scale) = (calibration.reach(level), self.header.scale);
        for (start, predictions) in (0..).step_by(8 * CHUNK).zip(lower.chunks_mut(8 * CHUNK)) {
            cx.check()?;
            let users = self.tables[0].rows_of(&users.slice(start, predictions.len()))?;
            let items = self.tables[1].rows_of(&items.slice(start, predictions.len()))?;
            let [users, items] = self.in_one_direction([users, items]);
            for (prediction, (user, item)) in predictions.iter_mut().zip(users.into_iter().zip(items)) {
                let size =
                    calibration.size(&calibration.terms(noisiness(0, user), noisiness(1, item), *prediction));
                let ends = reach.map(|reach| {
                    ((f64::from(*prediction) + reach * size) as f32).clamp(scale.min, scale.max)
                });
                *prediction = ends[0];
                upper.push(ends[1]);
            }
        }
        Ok(([lower, upper], unseen))
    }
}
