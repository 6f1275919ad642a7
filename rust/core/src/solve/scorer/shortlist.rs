//! One query's best rows so far, and what makes a row better.

use std::cmp::Ordering;

use crate::base::Scale;

/// Lists up to this length are kept in order. Longer ones are trimmed now and then.
const SHORT: usize = 32;

#[derive(Clone, Copy)]
pub struct Scored {
    /// The unclipped score, with its sign turned so that higher is better.
    pub key: f32,
    pub score: f32,
    pub row: u32,
}

pub struct Shortlist {
    found: Vec<Scored>,
    /// A row with a lower key cannot enter.
    pub least_key: f32,
}

impl Shortlist {
    pub const EMPTY: Self = Self { found: Vec::new(), least_key: f32::NEG_INFINITY };

    /// Best first.
    pub fn finish(mut self, criterion: &Criterion) -> Vec<Scored> {
        self.found.sort_unstable_by(|a, b| criterion.compare(a, b));
        self.found.truncate(criterion.n);
        self.found.shrink_to_fit();
        self.found
    }

    #[inline]
    pub fn add(&mut self, scored: Scored, criterion: &Criterion) {
        let (found, n) = (&mut self.found, criterion.n);
        found.push(scored);
        if n <= SHORT {
            let mut place = found.len() - 1;
            while place > 0 && criterion.compare(&scored, &found[place - 1]).is_lt() {
                found[place] = found[place - 1];
                place -= 1;
            }
            found[place] = scored;
        } else if found.len() > n + n / 2 {
            found.select_nth_unstable_by(n - 1, |a, b| criterion.compare(a, b));
        } else {
            return;
        }
        found.truncate(n);
        self.least_key = found.get(n - 1).map_or(f32::NEG_INFINITY, |last| last.key);
    }
}

/// What makes one row better than another.
pub struct Criterion<'a> {
    /// The length of a list, at least 1.
    pub n: usize,
    /// What makes a score of a dot product.
    pub scale: Scale,
    /// −1 if the lowest score is the best, and the queries have been negated; else 1.
    pub sign: f32,
    /// The order of two rows whose scores are equal.
    pub tie: &'a dyn Fn(u32, u32) -> Ordering,
}

impl Criterion<'_> {
    /// The better first.
    #[inline]
    fn compare(&self, a: &Scored, b: &Scored) -> Ordering {
        b.key.partial_cmp(&a.key).unwrap_or(Ordering::Equal).then_with(|| (self.tie)(a.row, b.row))
    }

    /// A dot product below which none rounds to `key` or more.
    pub(super) fn floor(&self, key: f32) -> f32 {
        let Scale { offset, unit, .. } = self.scale;
        let rounding = 4.0 * f32::EPSILON * (key.abs() + offset.abs());
        (key - self.sign * offset - rounding) / unit - 1e-30
    }
}
