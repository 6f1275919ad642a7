//! What a score may have besides the dot product: `weight_i·(query·y_i) + offset_i + sparse_ui`.

use std::ops::Range;

use crate::kernel::Hit;

/// More than the share of two terms by which their sum can be rounded.
const ROUNDING: f32 = 8.0 * f32::EPSILON;

pub struct ExtraTerms<'a> {
    /// These two are by row.
    pub weights: &'a [f32],
    pub offsets: &'a [f32],
    /// By query: rising rows, each with what it adds. The scorer drops those that it has passed.
    pub sparse: Vec<&'a [(u32, f32)]>,
}

impl ExtraTerms<'_> {
    /// A query's rows must be asked for in rising order.
    #[inline]
    pub(super) fn score(&mut self, query: usize, row: u32, dot: f32) -> f32 {
        let dense = self.weights[row as usize] * dot + self.offsets[row as usize];
        match self.skip_to(query, row) {
            &[(first, value), ..] if first == row => dense + value,
            _ => dense,
        }
    }

    /// The query's sparse part from `row` on.
    #[inline]
    fn skip_to(&mut self, query: usize, row: u32) -> &[(u32, f32)] {
        let rest = &mut self.sparse[query];
        *rest = &rest[rest.iter().take_while(|entry| entry.0 < row).count()..];
        rest
    }

    /// Turns bounds on a query's dot products with the rows from `first` on into bounds on their
    /// scores times `sign`. The weights are positive.
    #[inline(always)]
    pub(super) fn extend_bounds(&mut self, query: usize, first: usize, sign: f32, bounds: &mut [f32]) {
        let add = |bound: f32, term: f32| bound + sign * term + ROUNDING * (bound.abs() + term.abs());
        for ((bound, weight), &offset) in
            bounds.iter_mut().zip(&self.weights[first..]).zip(&self.offsets[first..])
        {
            *bound = add(weight * *bound, offset);
        }
        for &(row, value) in self.skip_to(query, first as u32) {
            let Some(bound) = bounds.get_mut(row as usize - first) else { break };
            *bound = add(*bound, value);
        }
    }

    /// A tile to sift: the first `columns` floats of each row times its weight, and then its offset.
    pub(super) fn weighted(&self, rows: &[u32], tile: &[f32], columns: usize) -> Vec<f32> {
        let mut weighted = Vec::with_capacity(rows.len() * (columns + 1));
        for (&row, floats) in rows.iter().zip(tile.chunks_exact(tile.len() / rows.len())) {
            let weight = self.weights[row as usize];
            weighted.extend(floats[..columns].iter().map(|float| float * weight));
            weighted.push(self.offsets[row as usize]);
        }
        weighted
    }

    /// Sifting sees no sparse part, so every pair of a panel's `queries` that has one is made a hit.
    pub(super) fn add_sparse_hits(&mut self, queries: Range<usize>, rows: &[u32], hits: &mut Vec<Hit>) {
        let mut masks = vec![0; rows.len()];
        hits.drain(..).for_each(|(place, mask)| masks[place as usize] = mask);
        let (first, last) = (rows[0], rows[rows.len() - 1]);
        let is_unbroken = (last - first) as usize + 1 == rows.len();
        for (bit, query) in queries.enumerate() {
            for &(row, _) in self.skip_to(query, first).iter().take_while(|entry| entry.0 <= last) {
                let place = if is_unbroken { Ok((row - first) as usize) } else { rows.binary_search(&row) };
                if let Ok(place) = place {
                    masks[place] |= 1 << bit;
                }
            }
        }
        hits.extend((0..).zip(masks).filter(|&(_, mask)| mask != 0));
    }
}
