//! A table's factors rounded to a byte each, which bound every row's dot product from above.
//!
//! A lone query's time goes into reading the table, and this is about a fifth of its size.

use crate::base::ordered_sum;
use crate::kernel::{Kernel, LEAD};

/// The rows that are bounded together, one in each lane of a few vectors.
pub const BLOCK: usize = 64;
/// A factor is off by at most half a step. The rest allows for the rounding of sums.
const STEPS_OFF: f32 = 0.55;
/// The same allowance for the leading columns, as a share of their products.
const LEAD_ROUNDING: f32 = 2e-4;
const LEAST_STEP: f32 = 1e-20;

type Lanes = [f32; BLOCK];

/// What a block's rows have beside their rounded factors.
#[derive(Clone)]
struct BlockScales {
    lead: [Lanes; LEAD],
    /// What a byte of 1 stands for.
    steps: Lanes,
    /// Of the factors; zero if they are all zero.
    inverse_lengths: Lanes,
}

pub struct Sketch {
    rows: usize,
    rank: usize,
    scales: Vec<BlockScales>,
    /// For each block, the first factor of its rows, then their second, and so on.
    bytes: Vec<[i8; BLOCK]>,
}

/// A query, as a sketch meets it.
pub struct Probe<'a> {
    kernel: Kernel,
    lead: &'a [f32],
    factors: &'a [f32],
    /// The most that rounding moves a dot product, in the row's steps.
    slack: f32,
    by_cosine: bool,
}

impl Sketch {
    /// The memory that it takes.
    pub fn bytes(rows: usize, rank: usize) -> u64 {
        (rows.div_ceil(BLOCK) * (size_of::<BlockScales>() + rank * BLOCK)) as u64
    }

    /// Of rows in a model's layout.
    pub fn new(floats: &[f32], width: usize, rank: usize) -> Self {
        let rows = floats.len() / width;
        let zeros = [0.0; BLOCK];
        let blank = BlockScales { lead: [zeros; LEAD], steps: zeros, inverse_lengths: zeros };
        let mut scales = vec![blank; rows.div_ceil(BLOCK)];
        let mut bytes = vec![[0; BLOCK]; scales.len() * rank];
        for (at, row) in floats.chunks_exact(width).enumerate() {
            let (block, lane, factors) = (at / BLOCK, at % BLOCK, &row[LEAD..LEAD + rank]);
            let step = factors.iter().fold(LEAST_STEP, |step, factor| step.max(factor.abs() / 127.0));
            let length = ordered_sum(row.split_at(LEAD).1, |float| f64::from(float).powi(2)).sqrt();
            let scales = &mut scales[block];
            (0..LEAD).for_each(|column| scales.lead[column][lane] = row[column]);
            // A row that is not finite has no bound.
            scales.steps[lane] = if length.is_finite() { step } else { f32::NAN };
            scales.inverse_lengths[lane] = if length > 0.0 { length.recip() as f32 } else { 0.0 };
            for (bytes, factor) in bytes[block * rank..].iter_mut().zip(factors) {
                bytes[lane] = (factor / step + 0.5_f32.copysign(*factor)) as i8;
            }
        }
        Self { rows, rank, scales, bytes }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// `by_cosine`, the query meets rows whose factors are scaled to a length of 1, and has no biases.
    pub fn probe<'a>(&self, query: &'a [f32], by_cosine: bool) -> Probe<'a> {
        let (lead, factors) = query[..LEAD + self.rank].split_at(LEAD);
        let slack = STEPS_OFF * factors.iter().map(|factor| factor.abs()).sum::<f32>();
        Probe { kernel: Kernel::chosen(), lead, factors, slack, by_cosine }
    }

    /// For each row of a block: no less than its dot product with the query, or else NaN.
    #[inline(always)]
    pub fn bounds(&self, block: usize, probe: &Probe) -> Lanes {
        let sums = probe.kernel.byte_products(probe.factors, &self.bytes[block * self.rank..]);
        let BlockScales { lead, steps, inverse_lengths } = &self.scales[block];
        let mut bounds = [0.0; BLOCK];
        for lane in 0..BLOCK {
            bounds[lane] = (sums[lane] + probe.slack) * steps[lane];
        }
        if probe.by_cosine {
            for lane in 0..BLOCK {
                bounds[lane] *= inverse_lengths[lane];
            }
            return bounds;
        }
        for (&float, column) in probe.lead.iter().zip(lead) {
            for lane in 0..BLOCK {
                let product = float * column[lane];
                bounds[lane] += product + LEAD_ROUNDING * product.abs();
            }
        }
        bounds
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::base::random::{Purpose, stream};
    use crate::kernel::row_width;

    #[test]
    fn a_bound_is_never_below_the_product_and_seldom_far_above() {
        for rank in [1, 20, 64] {
            let (width, mut generator) = (row_width(rank), stream(0, Purpose::Start, rank));
            let mut row = |size: f32| -> Vec<f32> {
                let mut float =
                    |column| if column < LEAD + rank { generator.random::<f32>() - 0.5 } else { 0.0 };
                (0..width).map(|column| size * float(column)).collect()
            };
            let rows: Vec<Vec<f32>> = (0..150).map(|at| row([1.0, 1e-6, 1e6, 0.0][at % 4])).collect();
            let (sketch, query) = (Sketch::new(&rows.concat(), width, rank), row(3.0));
            for (at, row) in rows.iter().enumerate() {
                let products = || row.iter().zip(&query).map(|(&y, &x)| f64::from(y) * f64::from(x));
                let bound = f64::from(sketch.bounds(at / BLOCK, &sketch.probe(&query, false))[at % BLOCK]);
                let size = row.iter().fold(1e-15_f32, |size, float| size.max(float.abs())) * width as f32;
                assert!((0.0..0.02 * f64::from(size)).contains(&(bound - products().sum::<f64>())));

                let length = row[LEAD..].iter().map(|&y| f64::from(y).powi(2)).sum::<f64>().sqrt();
                let bound = f64::from(sketch.bounds(at / BLOCK, &sketch.probe(&query, true))[at % BLOCK]);
                assert!(bound >= products().skip(LEAD).sum::<f64>() / length.max(1e-30));
            }
        }
    }
}
