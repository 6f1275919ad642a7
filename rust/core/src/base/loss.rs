//! The losses that SGD can minimise. Values and scores here are in the units that are trained in.

use serde::{Deserialize, Serialize};

use super::{Scale, ordered_sum};
use crate::kernel::{Gradient, MOST_COUNTED_ERROR};

/// A normal error's deviation over its mean size.
const DEVIATION_PER_SIZE: f64 = 1.25;
/// The strongest pull of an absolute error, in typical errors.
const MOST_PULL: f64 = 2.0;
/// Smaller errors pull in proportion, since a bare sign would never let a row settle.
const PULL_PER_ERROR: f32 = 20.0;

/// What an entry's gradient is, and what validation measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Loss {
    /// Measured as the RMSE.
    Squared,
    /// Measured as the MAE.
    Absolute,
    /// Measured as the log loss.
    Logistic,
}

/// Of a value of 0 or 1.
pub fn log_loss(logit: f32, value: f32) -> f64 {
    let logit = f64::from(logit);
    libm::log1p(libm::exp(-logit.abs())) + logit.max(0.0) - logit * f64::from(value)
}

impl Loss {
    /// `typical_error` is the size of an error so far. Pulls in proportion to it are about as
    /// strong as the squared error's, so the same rates suit both.
    pub(crate) fn gradient(self, scale: Scale, typical_error: f64) -> Gradient {
        match self {
            Self::Squared => Gradient::Squared,
            Self::Absolute => {
                Gradient::Clipped { slope: PULL_PER_ERROR, limit: (MOST_PULL * typical_error) as f32 }
            }
            Self::Logistic => Gradient::Logistic { offset: scale.offset, unit: scale.unit },
        }
    }

    /// The summed loss of some scores, which it overwrites.
    pub(crate) fn sum(self, scores: &mut [f32], values: &[f32], scale: Scale) -> f64 {
        if self == Self::Logistic {
            let loss = |score: f32, value: f32| log_loss(scale.offset + scale.unit * score, value) as f32;
            scores.iter_mut().zip(values).for_each(|(score, &value)| *score = loss(*score, value));
            return ordered_sum(scores, f64::from);
        }
        scores.iter_mut().zip(values).for_each(|(score, value)| *score = value - *score);
        match self {
            // Unlike `min`, `clamp` lets a NaN through to be noticed.
            Self::Absolute => ordered_sum(scores, |error| error.abs().clamp(0.0, MOST_COUNTED_ERROR).into()),
            _ => ordered_sum(scores, |error| f64::from(error) * f64::from(error)),
        }
    }

    /// The sum of each score's loss times its weight.
    pub(crate) fn weighted_sum(self, scores: &[f32], [values, weights]: [&[f32]; 2], scale: Scale) -> f64 {
        let loss = |(&score, &value): (&f32, &f32)| match self {
            Self::Squared => f64::from(value - score).powi(2),
            Self::Absolute => (value - score).abs().clamp(0.0, MOST_COUNTED_ERROR).into(),
            Self::Logistic => log_loss(scale.offset + scale.unit * score, value),
        };
        scores.iter().zip(values).map(loss).zip(weights).map(|(loss, &weight)| loss * f64::from(weight)).sum()
    }

    /// What the tuners are told of a mean loss. Like a standardised RMSE, it is near 1 at the start.
    pub(crate) fn relative_error(self, mean: f64, scale: Scale) -> f64 {
        match self {
            Self::Squared => mean.sqrt(),
            Self::Absolute => mean * DEVIATION_PER_SIZE,
            Self::Logistic => (mean / Self::entropy(scale)).sqrt(),
        }
    }

    /// The RMSE, MAE or log loss that a [`Self::relative_error`] stands for.
    pub(crate) fn measure(self, error: f64, scale: Scale) -> f64 {
        match self {
            Self::Squared => error * f64::from(scale.unit),
            Self::Absolute => error / DEVIATION_PER_SIZE * f64::from(scale.unit),
            Self::Logistic => error * error * Self::entropy(scale),
        }
    }

    /// The log loss of a score of zero, on values that it suits.
    fn entropy(scale: Scale) -> f64 {
        log_loss(scale.offset, scale.predict(0.0))
    }
}

impl Gradient {
    /// The weight and the target of a squared error that pulls this score alike, and whose
    /// minimum lowers the loss too.
    pub(crate) fn as_squared(self, score: f32, value: f32) -> (f32, f32) {
        match self {
            Self::Squared => (1.0, value),
            Self::Clipped { slope, limit } => (slope.min(limit / (value - score).abs()), value),
            Self::Logistic { offset, unit } => {
                // Jaakkola and Jordan's bound.
                let logit = (offset + unit * score).abs().max(1e-3);
                let curvature = libm::tanhf(logit / 2.0) / (2.0 * logit);
                (curvature * unit * unit, ((value - 0.5) / curvature - offset) / unit)
            }
        }
    }
}
