//! What one scan of weighted entries tells: how their weights, and their values by them, are spread.

use super::{Entries, Sample};
use crate::base::Moments;
use crate::{Context, Result};

pub struct WeightSums {
    pub weights: Moments,
    /// Of the values, with the weighted mean and the weighted deviation.
    pub values: Moments,
    /// The total weight of each block.
    blocks: Vec<f64>,
}

#[derive(Default)]
struct StripeSums {
    weights: Moments,
    /// Of the values' distances from their plain mean, and of the squares of those, times the weights.
    distances: f64,
    squares: f64,
    blocks: Vec<f64>,
}

impl WeightSums {
    /// None if the entries have no weights. `plain` are their values' moments without them.
    pub fn scan(entries: &Entries, plain: Moments, cx: &Context) -> Result<Option<Self>> {
        if !entries.columns().weight {
            return Ok(None);
        }
        let (grid, outline) = (entries.grid(), entries.blocks.outline);
        let workers =
            cx.workers_within(outline.footer_bytes(), outline.block_bytes(), "sum these weights")?;
        let stripes = cx.map(workers, grid.users.len(), |(): &mut (), stripe| {
            let mut sums = StripeSums { blocks: vec![0.0; grid.items.len()], ..StripeSums::default() };
            entries.scan_stripe(stripe, |item_stripe, chunk| {
                sums.weights = sums.weights.merge(Moments::of(chunk.weights()));
                for (&value, &weight) in chunk.values().iter().zip(chunk.weights()) {
                    let (distance, weight) = (f64::from(value) - plain.mean, f64::from(weight));
                    sums.blocks[item_stripe] += weight;
                    sums.distances += weight * distance;
                    sums.squares += weight * distance * distance;
                }
                cx.check()
            })?;
            Ok(sums)
        })?;
        let weights = stripes.iter().fold(Moments::default(), |all, stripe| all.merge(stripe.weights));
        let total = weights.mean * weights.count as f64;
        let shift = stripes.iter().map(|stripe| stripe.distances).sum::<f64>() / total;
        let variance = stripes.iter().map(|stripe| stripe.squares).sum::<f64>() / total - shift * shift;
        let values =
            Moments { mean: plain.mean + shift, squares: variance.max(0.0) * plain.count as f64, ..plain };
        Ok(Some(Self {
            weights,
            values,
            blocks: stripes.into_iter().flat_map(|stripe| stripe.blocks).collect(),
        }))
    }

    /// The total weight of a sample of the `entries` that were scanned.
    pub fn of_sample(&self, sample: Sample, entries: &Entries) -> f64 {
        let grid = entries.grid();
        (0..grid.users.len())
            .flat_map(|stripe| sample.blocks(grid, stripe))
            .map(|block| self.blocks[block])
            .sum()
    }
}
