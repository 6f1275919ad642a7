//! Between the values' own units and those that the factors are trained in.

use serde::{Deserialize, Serialize};

use super::Moments;
use crate::kernel::Kernel;

/// With this unit, a score behaves as for standardised values if ones and zeros are equally common.
/// Rare ones would need a larger unit for that, but the factors then overfit them.
const LOGITS_PER_SCORE: f32 = 2.0;

/// A prediction is `offset + unit × (x·y)`, clipped to `min..=max`; or the probability with that logit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scale {
    /// The prediction for a score of zero.
    pub offset: f32,
    /// What a score of one adds.
    pub unit: f32,
    /// The lowest prediction.
    pub min: f32,
    /// The highest prediction.
    pub max: f32,
    /// Of the training values.
    pub mean: f32,
    /// Whether predictions are probabilities. Values are then trained on as they are.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub logistic: bool,
}

/// No probability is nearer to 0 or 1 than this logit's, so that every log loss is finite.
const MOST_LOGIT: f32 = 15.0;

impl Scale {
    /// A score is the dot product as it is.
    pub(crate) const PLAIN: Self =
        Self { offset: 0.0, unit: 1.0, min: f32::MIN, max: f32::MAX, mean: 0.0, logistic: false };

    /// A bound under which even a validation value far outside the training range stays finite.
    pub(crate) const FINITE: f32 = 1e37;

    /// For these values, centred and scaled only if `standardise`.
    pub fn new(values: &Moments, standardise: bool) -> Self {
        let (mean, deviation) = (values.mean as f32, values.deviation() as f32);
        let offset = if standardise { mean } else { 0.0 };
        // Equal values have no deviation to divide by.
        let unit = if standardise && deviation > 1e-30 { deviation } else { 1.0 };
        Self { offset, unit, min: values.min, max: values.max, mean, logistic: false }
    }

    /// For values of 0 and 1.
    pub(crate) fn of_probabilities(values: &Moments) -> Self {
        let share = (values.mean * values.count as f64 + 0.5) / (values.count as f64 + 1.0);
        Self {
            offset: libm::log(share / (1.0 - share)) as f32,
            unit: LOGITS_PER_SCORE,
            min: 0.0,
            max: 1.0,
            mean: values.mean as f32,
            logistic: true,
        }
    }

    pub(crate) fn is_sound(&self) -> bool {
        let finite =
            [self.offset, self.unit, self.min, self.max, self.mean].iter().all(|number| number.is_finite());
        finite && self.unit > 0.0 && self.min <= self.max
    }

    #[inline]
    pub(crate) fn standardise(&self, values: &mut [f32]) {
        self.standardise_within(values, Self::FINITE);
    }

    #[inline]
    pub(crate) fn standardise_within(&self, values: &mut [f32], bound: f32) {
        if self.logistic {
            return;
        }
        let (offset, inverse) = (self.offset, self.unit.recip());
        Kernel::chosen().vectorised(move || {
            values.iter_mut().for_each(|value| *value = ((*value - offset) * inverse).clamp(-bound, bound))
        });
    }

    /// The scores beyond which predictions change no more.
    pub(crate) fn standard_range(&self) -> (f32, f32) {
        if self.logistic {
            return ((-MOST_LOGIT - self.offset) / self.unit, (MOST_LOGIT - self.offset) / self.unit);
        }
        let mut range = [self.min, self.max];
        self.standardise(&mut range);
        range.into()
    }

    /// The prediction for a dot product; always finite.
    #[inline]
    pub fn predict(&self, dot: f32) -> f32 {
        if self.logistic {
            return (1.0 + libm::expf(-self.unclipped(dot).clamp(-MOST_LOGIT, MOST_LOGIT))).recip();
        }
        self.unclipped(dot).clamp(self.min, self.max)
    }

    /// Never NaN.
    #[inline]
    pub fn unclipped(&self, dot: f32) -> f32 {
        if dot.is_nan() { self.mean } else { self.offset + self.unit * dot }
    }
}
