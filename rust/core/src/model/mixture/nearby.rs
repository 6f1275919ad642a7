//! Where contexts have an order, a pair's errors in the nearest ones tell of its error in between.

use bytemuck::{Pod, Zeroable};

use crate::model::mixing::Smoothing;

/// A training entry's value less its prediction.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct KnownError {
    /// The joined id of its user and item.
    pub pair: u64,
    /// Of its context, in their order.
    pub place: u32,
    pub error: f32,
}

impl KnownError {
    /// Into one order, whatever the order that they came in.
    pub fn sort(errors: &mut [Self]) {
        errors.sort_unstable_by_key(|known| (known.pair, known.place, known.error.to_bits()));
    }
}

/// The distance to a pair's nearest known error, and that error: before a context, and after it.
#[derive(Clone, Copy, Default)]
pub struct Nearby([Option<(u32, f32)>; 2]);

impl Nearby {
    /// `errors` are sorted. One in the very context is passed over, as it was when the smoothing was chosen.
    pub fn find(errors: &[KnownError], pair: u64, place: u32) -> Self {
        let (before, rest) =
            errors.split_at(errors.partition_point(|known| (known.pair, known.place) < (pair, place)));
        let after = rest.iter().find(|known| (known.pair, known.place) != (pair, place));
        Self([before.last(), after].map(|known| {
            known.filter(|known| known.pair == pair).map(|known| (known.place.abs_diff(place), known.error))
        }))
    }
}

impl Smoothing {
    /// What is added to a prediction. With the correlations `a` and `b` to the two errors, the expected
    /// error is `(a (1 − b²) before + b (1 − a²) after) / (1 − a² b²)`.
    pub(crate) fn shift(self, nearby: Nearby) -> f32 {
        let [(a, before), (b, after)] = nearby.0.map(|known| {
            known.map_or((0.0, 0.0), |(distance, error)| {
                (libm::powf(self.correlation, distance as f32), error)
            })
        });
        let expected = (a * (1.0 - b * b) * before + b * (1.0 - a * a) * after) / (1.0 - a * a * b * b);
        let shift = self.gain * expected;
        if shift.is_finite() { shift } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_same_pairs_nearest_errors_count() {
        let errors = [(1, 9, 50.0), (2, 1, 70.0), (2, 3, 8.0), (2, 5, 30.0), (3, 0, 90.0)]
            .map(|(pair, place, error)| KnownError { pair, place, error });
        let shift =
            |pair, place| Smoothing { correlation: 0.5, gain: 1.0 }.shift(Nearby::find(&errors, pair, place));
        assert_eq!(shift(2, 7), 30.0 / 4.0);
        assert_eq!(shift(2, 0), 70.0 / 2.0);
        assert!((shift(2, 4) - 0.4 * (8.0 + 30.0)).abs() < 1e-5);
        assert_eq!(shift(2, 5), 8.0 / 4.0);
        assert_eq!([shift(3, 0), shift(4, 1)], [0.0; 2]);
    }
}
