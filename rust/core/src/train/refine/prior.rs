//! The prior of one side's rows: a Gaussian around a regression on each id's features.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::pattern::{COUNT, CountScale, FEATURE_WIDTH, FEATURES, INTERCEPT};
use crate::base::random::Generator;
use crate::solve::Matrix;

/// The variance that the covariance is drawn towards, with the weight of one id for each dimension.
const TYPICAL_VARIANCE: f64 = 0.03;

/// Sums over the ids that have entries, of their features `F` and their drawn rows `Θ`.
pub struct Sums {
    features: Matrix,
    cross: Matrix,
    rows: Matrix,
}

pub struct Regression {
    /// A row for each feature.
    pub coefficients: Matrix,
    pub covariance: Matrix,
    /// Times its own transpose, the inverse of the regression's equations.
    root: Matrix,
}

impl Sums {
    /// From the Gramian of the features, and that of features and rows side by side. A row has `size` numbers.
    pub fn new(features: &Matrix, gramian: &Matrix, size: usize) -> Self {
        let rows = FEATURE_WIDTH..FEATURE_WIDTH + size;
        Self {
            features: features.part(0..FEATURES, 0..FEATURES),
            cross: gramian.part(0..FEATURES, rows.clone()),
            rows: gramian.part(rows.clone(), rows),
        }
    }

    fn ids(&self) -> f64 {
        self.features[(INTERCEPT, INTERCEPT)]
    }

    /// On the features from `first` on, with a `ridge` on all but the intercept, which is the last.
    fn regress_from(&self, first: usize, ridge: f64) -> Regression {
        let size = self.rows.rows;
        let mut equations = self.features.part(first..FEATURES, first..FEATURES);
        (0..INTERCEPT - first).for_each(|at| equations[(at, at)] += ridge);
        let (root, cross) = (equations.cholesky().whitening(), self.cross.part(first..FEATURES, 0..size));
        let explained = root.transposed().times(&cross);
        let residual = self.rows.plus(-1.0, &explained.transposed().times(&explained));
        // The jitter covers the rounding of sums that nearly cancel.
        let floor = |a: usize| TYPICAL_VARIANCE * size as f64 + 1e-6 * self.rows[(a, a)];
        let covariance = Matrix::from_fn(size, size, |a, b| {
            (residual[(a, b)] + if a == b { floor(a) } else { 0.0 }) / (self.ids() + size as f64)
        });
        Regression { coefficients: root.times(&explained), covariance, root }
    }

    pub fn regress(&self, ridge: f64) -> Regression {
        self.regress_from(0, ridge)
    }

    /// For an id whose place in the pattern is not known: the mean row at one entry, what it gains
    /// with the log of the entries, and the covariance around that.
    pub fn without_pattern(&self, ridge: f64, scale: CountScale) -> (Matrix, Matrix) {
        let Regression { coefficients, covariance, .. } = self.regress_from(COUNT, ridge);
        let line =
            Matrix::from_fn(2, 2, |a, b| [[scale.feature(1), 1.0], [scale.deviation.recip(), 0.0]][a][b]);
        (line.times(&coefficients), covariance)
    }
}

impl Regression {
    /// Replaces the coefficients with a draw from their posterior, and returns the ridge that suits it.
    pub fn draw(&mut self, generator: &mut Generator) -> f64 {
        let size = self.covariance.rows;
        let factor = self.covariance.cholesky();
        let normal = Matrix::from_fn(FEATURES, size, |_, _| generator.sample(StandardNormal));
        self.coefficients =
            self.coefficients.plus(1.0, &self.root.times(&normal).times(&factor.transposed()));
        let white = self.coefficients.part(0..INTERCEPT, 0..size).times(&factor.whitening());
        (white.cells().len() as f64 + 1.0) / (white.cells().iter().map(|cell| cell * cell).sum::<f64>() + 0.1)
    }
}
