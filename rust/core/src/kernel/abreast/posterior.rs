//! The mean of a row's Gaussian posterior, and a draw from it.
//!
//! A row has `size` numbers, and zeros up to its width. An equation has as many coefficients, and
//! then its target.

use super::super::Kernel;
use super::super::loops::Loop;
use super::super::vector::Sixteen;
use super::Lanes;
use super::algebra::{Part, row_start};
use super::register::{Register, Simd};

/// Sums in single precision hide squared errors below this share of the squared targets.
const ROUNDING: f32 = 1e-6;

/// A Gaussian around a regression on features. Its matrices have rows of the same width as a row.
pub struct RowPrior {
    pub size: usize,
    /// A row for each feature.
    pub coefficients: Vec<f32>,
    /// The inverse of the covariance.
    pub precision: Vec<f32>,
    /// The lower triangular `L` for which the covariance is `L·Lᵀ`, and `Lᵀ`.
    pub root: Vec<f32>,
    pub root_transposed: Vec<f32>,
}

/// What [`Posteriors::evidence`] holds.
#[derive(Clone, Copy)]
pub enum Evidence {
    /// So many equations. One of zeros has no effect.
    Equations(usize),
    /// The sum of the equations' outer products, as a triangle of [`row_start`].
    Sums,
}

/// The work on the rows that are in the lanes.
#[derive(Default)]
pub struct Posteriors {
    pub features: Vec<Lanes>,
    pub evidence: Vec<Lanes>,
    /// Standard normal numbers: `size`, and one for each of [`Evidence::Equations`].
    pub normals: Vec<Lanes>,
    /// At first, what the prior's mean has besides its regression.
    pub means: Vec<Lanes>,
    /// At first, the last draws.
    pub draws: Vec<Lanes>,
    system: Vec<Lanes>,
    targets: [Vec<Lanes>; 2],
    row: Vec<Lanes>,
}

impl Kernel {
    /// Makes the new means and draws. `noise_of` gives the precision of each row's noise, from the sum
    /// of its last draw's squared errors.
    pub(crate) fn draw_rows(
        self,
        prior: &RowPrior,
        evidence: Evidence,
        rows: &mut Posteriors,
        noise_of: &mut dyn FnMut(Lanes) -> Lanes,
    ) {
        self.run_loop(Draw { prior, evidence, rows, noise_of });
    }
}

struct Draw<'a> {
    prior: &'a RowPrior,
    evidence: Evidence,
    rows: &'a mut Posteriors,
    noise_of: &'a mut dyn FnMut(Lanes) -> Lanes,
}

impl Loop for Draw<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<V: Sixteen>(self) {
        // SAFETY: the caller's promise.
        let simd = unsafe { Simd::<V>::new() };
        let Posteriors { features, means, row, .. } = self.rows;
        row.resize(means.len(), Lanes::default());
        let features = &features[..self.prior.coefficients.len() / means.len()];
        simd.add_product(means, features, (&self.prior.coefficients, Part::All));
        match self.evidence {
            Evidence::Equations(count) => self.by_equations(simd, count),
            Evidence::Sums => self.by_sums(simd),
        }
    }
}

impl Draw<'_> {
    /// With a system as small as the equations are few. A draw from the prior, moved as the prior's
    /// mean would be by targets with fresh noise, is a draw from the posterior.
    #[inline(always)]
    fn by_equations<V: Sixteen>(self, simd: Simd<V>, count: usize) {
        let RowPrior { size, ref root, ref root_transposed, .. } = *self.prior;
        let Posteriors { evidence, normals, means, draws, system, targets, row, .. } = self.rows;
        let (width, (white_draw, fresh)) = (means.len(), normals.split_at_mut(size));
        let equations = &mut evidence[..count * width];
        let mut squares = simd.splat(0.0);
        for equation in equations.chunks_exact(width) {
            let error = simd.load(&equation[size]) - simd.dot(&equation[..size], draws);
            squares = squares.plus_product(error, error);
        }
        let variance = simd.load(&(self.noise_of)(squares.lanes())).recip();

        let [for_mean, for_draw] = targets;
        let (for_mean, for_draw) = (first_of(for_mean, count), first_of(for_draw, count));
        for (at, equation) in equations.chunks_exact_mut(width).enumerate() {
            let error = simd.load(&equation[size]) - simd.dot(&equation[..size], means);
            // From here on, the equation is in coordinates in which the prior is standard normal.
            row.fill(Lanes::default());
            simd.add_product(row, &equation[..size], (root, Part::Lower));
            equation.copy_from_slice(row);
            error.store(&mut for_mean[at]);
            let noisy = error.plus_product(variance.sqrt(), simd.load(&fresh[at]));
            (noisy - simd.dot(white_draw, row)).store(&mut for_draw[at]);
        }
        let system = first_of(system, row_start(count));
        simd.gramian(equations, [count, size, width], system);
        for at in 0..count {
            let diagonal = &mut system[row_start(at) + at];
            (simd.load(diagonal) + variance).store(diagonal);
        }
        simd.factorise(system, count);
        simd.substitute_forward(system, for_mean);
        simd.substitute_forward(system, for_draw);
        simd.substitute_backward(system, [for_mean, for_draw]);

        let white_mean = &mut row[..size];
        white_mean.fill(Lanes::default());
        for (at, equation) in equations.chunks_exact(width).enumerate() {
            simd.add_scaled(white_mean, simd.load(&for_mean[at]), equation);
            simd.add_scaled(white_draw, simd.load(&for_draw[at]), equation);
        }
        draws.copy_from_slice(means);
        simd.add_product(means, white_mean, (root_transposed, Part::Upper));
        simd.add_product(draws, white_draw, (root_transposed, Part::Upper));
    }

    /// Solves for the step from the last draw, so that the solution's rounding is of the step's size.
    #[inline(always)]
    fn by_sums<V: Sixteen>(self, simd: Simd<V>) {
        let RowPrior { size, ref precision, .. } = *self.prior;
        let Posteriors { evidence: sums, normals, means, draws, row: step, .. } = self.rows;
        let squares = residual_of(simd, sums, &draws[..size], step);
        let noise = simd.load(&(self.noise_of)(squares.lanes()));
        for at in 0..size {
            (noise * simd.load(&step[at])).store(&mut step[at]);
            (simd.load(&means[at]) - simd.load(&draws[at])).store(&mut means[at]);
            let of_prior = &precision[at * means.len()..][..at + 1];
            for (sum, &of_prior) in sums[row_start(at)..].iter_mut().zip(of_prior) {
                simd.splat(of_prior).plus_product(noise, simd.load(sum)).store(sum);
            }
        }
        simd.add_product(step, &means[..size], (precision, Part::All));

        let (step, noisy_step) = (&mut step[..size], &mut normals[..size]);
        simd.factorise(sums, size);
        simd.substitute_forward(sums, step);
        simd.add_scaled(noisy_step, simd.splat(1.0), step);
        simd.substitute_backward(sums, [step, noisy_step]);
        for at in 0..size {
            let last = simd.load(&draws[at]);
            (last + simd.load(&step[at])).store(&mut means[at]);
            (last + simd.load(&noisy_step[at])).store(&mut draws[at]);
        }
    }
}

/// Finds the `residual` of the normal equations at a `row`, and returns that row's squared errors.
#[inline(always)]
fn residual_of<V: Sixteen>(
    simd: Simd<V>,
    sums: &[Lanes],
    row: &[Lanes],
    residual: &mut [Lanes],
) -> Register<V> {
    let size = row.len();
    let of_targets = &sums[row_start(size)..][..size + 1];
    for at in 0..size {
        let (sums, own) = (&sums[row_start(at)..][..at + 1], simd.load(&row[at]));
        let mut rest = simd.load(&of_targets[at]).less_product(simd.load(&sums[at]), own);
        for ((sum, earlier), residual) in sums[..at].iter().zip(row).zip(&mut *residual) {
            rest = rest.less_product(simd.load(sum), simd.load(earlier));
            simd.load(residual).less_product(simd.load(sum), own).store(residual);
        }
        rest.store(&mut residual[at]);
    }
    let whole = simd.load(&of_targets[size]);
    (whole - simd.dot(row, of_targets) - simd.dot(row, residual)).at_least(simd.splat(ROUNDING) * whole)
}

/// The first `count` of a buffer, which grows to have them.
#[inline(always)]
fn first_of(buffer: &mut Vec<Lanes>, count: usize) -> &mut [Lanes] {
    if buffer.len() < count {
        buffer.resize(count, Lanes::default());
    }
    &mut buffer[..count]
}
