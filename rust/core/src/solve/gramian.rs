//! The sum over all pairs is one small matrix of a table's rows. Turned to its axes, it is diagonal.

use std::ops::Range;

use super::eigen;
use crate::kernel::{Kernel, without_denormals};
use crate::sys::Striped;
use crate::{Context, Result};

/// The stripes are summed in this many parts, whatever the threads.
const PARTS: usize = 8;
/// Few enough rows to stay in the cache, and for single precision to sum them well.
const ROWS_AT_ONCE: usize = 192;

/// Between the rows of a weighted copy.
const PADDING: usize = 16;

/// The principal axes of a table's weighted rows.
#[derive(Clone)]
pub struct Axes {
    /// The Gramian's diagonal once the rows are turned, with zeros for their padding.
    pub spectrum: Vec<f32>,
    /// A row times this is the turned row.
    rotation: Vec<f32>,
}

impl Axes {
    /// `weights` gives those of a stripe's rows, whose first `rank` of `width` floats are in use.
    pub fn of<W: Iterator<Item = f32>>(
        table: &Striped,
        stripes: Range<usize>,
        [rank, width]: [usize; 2],
        weights: impl Fn(usize) -> W + Sync,
        workers: usize,
        cx: &Context,
    ) -> Result<Self> {
        let parts =
            cx.map(workers, PARTS.min(stripes.len()), |[weighted, product]: &mut [Vec<f32>; 2], part| {
                let mut sums = vec![0.0; width * width];
                product.resize(width * width, 0.0);
                for stripe in stripes.clone().skip(part).step_by(PARTS) {
                    let mut weights = weights(stripe);
                    for rows in table.read(stripe).chunks(ROWS_AT_ONCE * width) {
                        cx.check()?;
                        without_denormals(|| {
                            weighted.clear();
                            for (row, weight) in rows.chunks_exact(width).zip(&mut weights) {
                                weighted.extend(row.iter().map(|float| float * weight));
                                weighted.extend([0.0; PADDING]);
                            }
                            Kernel::chosen().multiply_transposed(
                                (weighted, width + PADDING),
                                rows,
                                width,
                                product,
                            );
                            Kernel::chosen().vectorised(|| {
                                sums.iter_mut()
                                    .zip(&*product)
                                    .for_each(|(sum, &term)| *sum += f64::from(term))
                            });
                        });
                    }
                }
                Ok(sums)
            })?;
        let mut gramian = vec![0.0; rank * rank];
        for (a, b) in (0..rank).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            let sum = parts.iter().map(|sums| sums[a * width + b]).sum();
            (gramian[a * rank + b], gramian[b * rank + a]) = (sum, sum);
        }
        Ok(Self::of_gramian(&gramian, [rank, width]))
    }

    /// `gramian` is `rank` square.
    pub fn of_gramian(gramian: &[f64], [rank, width]: [usize; 2]) -> Self {
        let (values, vectors) = without_denormals(|| eigen::decompose(gramian, rank));
        let mut axes = Self { spectrum: vec![0.0; width], rotation: vec![0.0; width * width] };
        for (axis, (value, vector)) in values.iter().zip(vectors.chunks_exact(rank)).enumerate() {
            axes.spectrum[axis] = value.max(0.0) as f32;
            axes.rotation[axis..]
                .iter_mut()
                .step_by(width)
                .zip(vector)
                .for_each(|(cell, &float)| *cell = float);
        }
        axes
    }

    /// What turns rows back.
    pub fn inverse(&self) -> Self {
        let width = self.spectrum.len();
        let rotation = (0..width * width).map(|at| self.rotation[at % width * width + at / width]).collect();
        Self { spectrum: self.spectrum.clone(), rotation }
    }

    /// As [`Self::turn`], for rows that are to stay as they are.
    #[inline]
    pub fn turn_into(&self, rows: &[f32], turned: &mut [f32]) {
        Kernel::chosen().multiply(rows, &self.rotation, self.spectrum.len(), turned);
    }

    /// Turns some rows to these axes. Done to both sides, it changes no score.
    pub fn turn(&self, rows: &mut [f32], scratch: &mut Vec<f32>) {
        let width = self.spectrum.len();
        for rows in rows.chunks_mut(ROWS_AT_ONCE * width) {
            scratch.clear();
            scratch.extend_from_slice(rows);
            without_denormals(|| self.turn_into(scratch, rows));
        }
    }
}
