//! Sums of a model's errors.

use serde::{Deserialize, Serialize};

use crate::base::Scale;

/// A model's errors on some entries, as sums.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Errors {
    /// All the entries.
    pub count: u64,
    /// Entries whose user or item the model does not have.
    pub unseen: u64,
    /// The others whose context it does not have, if both have contexts.
    pub unseen_contexts: u64,
    /// Entries that the model was trained on: whose pair, or with contexts whose cell.
    pub known: u64,
    /// The sum of the entries' weights, or their count. Each term below is times its entry's weight.
    pub weight: f64,
    /// The sum of the squared errors.
    pub squared: f64,
    /// The sum of their sizes.
    pub absolute: f64,
    /// Of always predicting the training mean.
    pub squared_of_mean: f64,
    /// Of always predicting what a score of zero does: under the absolute objective, the median.
    pub absolute_of_baseline: f64,
    /// Of a model of probabilities, and of its baseline.
    pub log_losses: [f64; 2],
}

impl Errors {
    /// Counts one entry.
    #[inline]
    pub(crate) fn note(&mut self, prediction: f32, value: f32, weight: f32, scale: Scale) {
        let (weight, baseline) = (f64::from(weight), scale.predict(0.0));
        let error_of = |prediction: f32| f64::from(value) - f64::from(prediction);
        let error = error_of(prediction);
        self.count += 1;
        self.weight += weight;
        self.squared += weight * error * error;
        self.absolute += weight * error.abs();
        self.squared_of_mean += weight * error_of(scale.mean).powi(2);
        self.absolute_of_baseline += weight * error_of(baseline).abs();
        if scale.logistic {
            for (sum, of_one) in self.log_losses.iter_mut().zip([prediction, baseline]) {
                *sum -= weight * libm::log(1.0 - f64::from(value - of_one).abs());
            }
        }
    }

    pub(super) fn add(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            unseen: self.unseen + other.unseen,
            unseen_contexts: self.unseen_contexts + other.unseen_contexts,
            known: self.known + other.known,
            weight: self.weight + other.weight,
            squared: self.squared + other.squared,
            absolute: self.absolute + other.absolute,
            squared_of_mean: self.squared_of_mean + other.squared_of_mean,
            absolute_of_baseline: self.absolute_of_baseline + other.absolute_of_baseline,
            log_losses: [0, 1].map(|at| self.log_losses[at] + other.log_losses[at]),
        }
    }
}
