//! The exact best rows of a table for each of many queries, without ever holding all the scores.
//!
//! It serves the lists of a model and those that tuning is judged by. A fast product, for a panel of
//! queries or with a sketch of the table, sifts out the rows that cannot enter a query's list. The few
//! that are left are scored as `predict` scores them, so no list depends on the sifting or the threads.

mod extra;
mod shortlist;
mod sketch;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use extra::ExtraTerms;
use shortlist::Shortlist;
pub use shortlist::{Criterion, Scored};
use sketch::BLOCK;
pub use sketch::Sketch;

use crate::kernel::{Hit, Kernel, PANEL, Pairs};
use crate::{Context, Result};

/// The floats of the rows that are scored together; they stay in the cache for every panel.
pub const TILE_FLOATS: usize = 1 << 14;
/// For up to this many queries, a panel would be so empty that scoring every pair is faster.
const FEW: usize = 3;
/// The most blocks of a sketch that are sifted by the same floors.
const MOST_BLOCKS: usize = 16;

/// The rows that lists are chosen from. They rise with their places.
pub trait Candidates {
    fn count(&self) -> usize;
    fn row_at(&self, place: usize) -> u32;
    /// The floats of some places, in `copy` unless they can be used as they lie.
    fn tile<'a>(&'a self, places: Range<usize>, copy: &'a mut Vec<f32>) -> &'a [f32];
}

pub struct Scorer<'a> {
    criterion: Criterion<'a>,
    extra: Option<ExtraTerms<'a>>,
    queries: Vec<f32>,
    columns: usize,
    width: usize,
    /// Empty if the queries are too few to sift for.
    panels: Vec<Vec<[f32; PANEL]>>,
    /// By query: two sums of the same products differ by less than this times the row's largest float.
    slacks: Vec<f32>,
    lists: Vec<Shortlist>,
    /// The candidates so far.
    scanned: usize,
}

/// The pairs of one panel and one tile that get an exact score. A query's places rise.
#[derive(Default)]
struct Survivors {
    queries: Vec<u32>,
    places: Vec<u32>,
}

impl Survivors {
    fn all(&mut self, queries: Range<usize>, places: usize) {
        for query in queries {
            self.places.extend(0..places as u32);
            self.queries.resize(self.places.len(), query as u32);
        }
    }

    fn of_hits(&mut self, queries: Range<usize>, hits: &[Hit]) {
        for &(place, mask) in hits {
            let mut mask = mask & (u32::MAX >> (PANEL - queries.len()));
            while mask != 0 {
                self.queries.push(queries.start as u32 + mask.trailing_zeros());
                self.places.push(place);
                mask &= mask - 1;
            }
        }
    }
}

impl<'a> Scorer<'a> {
    /// Of each query's `width` floats, those past `columns` are zero. Without `extra` terms, a pair's
    /// score comes from its dot product alone.
    pub fn new(
        queries: Vec<f32>,
        [columns, width]: [usize; 2],
        criterion: Criterion<'a>,
        extra: Option<ExtraTerms<'a>>,
    ) -> Self {
        let count = queries.len() / width;
        // To sift with extra terms, one more column of the queries meets the rows' offsets.
        let offset_column = extra.is_some().then_some([criterion.sign; PANEL]);
        let panel = |rows: &[f32]| transposed(rows, width, columns).chain(offset_column).collect();
        let panels =
            if count > FEW { queries.chunks(PANEL * width).map(panel).collect() } else { Vec::new() };
        let (terms, more) = if extra.is_some() { (columns + 2, 1.0) } else { (columns, 0.0) };
        let slack = |query: &[f32]| {
            2.0 * terms as f32 * f32::EPSILON * (query.iter().map(|x| x.abs()).sum::<f32>() + more)
        };
        let slacks = queries.chunks(width).map(slack).collect();
        let lists = (0..count).map(|_| Shortlist::EMPTY).collect();
        Self { criterion, extra, queries, columns, width, panels, slacks, lists, scanned: 0 }
    }

    /// Takes in some candidates, whose rows lie above all earlier ones. `is_barred(query, row)` is
    /// asked of a query's rows in rising order.
    pub fn scan(
        &mut self,
        candidates: &impl Candidates,
        mut is_barred: impl FnMut(usize, u32) -> bool,
        cx: &Context,
    ) -> Result<()> {
        let (mut start, mut copy, mut rows) = (0, Vec::new(), Vec::new());
        while start < candidates.count() {
            cx.check()?;
            // Small tiles first, since each is sifted by the floors that the earlier ones set.
            let length = self.scanned.clamp(16, TILE_FLOATS / self.width);
            let places = start..candidates.count().min(start + length);
            rows.clear();
            rows.extend(places.clone().map(|place| candidates.row_at(place)));
            self.offer(&rows, candidates.tile(places, &mut copy), &mut is_barred);
            start += rows.len();
            self.scanned += rows.len();
        }
        Ok(())
    }

    /// As [`Self::scan`], for all the rows of a sketch. `gather` is given those that might enter a list.
    /// It drops any that are no candidates, and copies the floats of the rest.
    pub fn scan_sketch(
        &mut self,
        (sketch, by_cosine): (&Sketch, bool),
        gather: impl Fn(&mut Vec<u32>, &mut Vec<f32>),
        mut is_barred: impl FnMut(usize, u32) -> bool,
        cx: &Context,
    ) -> Result<()> {
        let (mut start, mut copy, mut rows) = (0, Vec::new(), Vec::new());
        let blocks = sketch.rows().div_ceil(BLOCK);
        while start < blocks {
            cx.check()?;
            let end = blocks.min(start + start.clamp(1, MOST_BLOCKS));
            rows.clear();
            self.sift_blocks((sketch, by_cosine), start..end, &mut rows);
            gather(&mut rows, &mut copy);
            if !rows.is_empty() {
                self.offer(&rows, &copy, &mut is_barred);
            }
            start = end;
        }
        Ok(())
    }

    /// Finds the rows of some blocks whose bound reaches the floor of any query.
    fn sift_blocks(
        &mut self,
        (sketch, by_cosine): (&Sketch, bool),
        blocks: Range<usize>,
        rows: &mut Vec<u32>,
    ) {
        let Self { criterion, extra, queries, width, lists, .. } = self;
        let mut masks = [0_u64; MOST_BLOCKS];
        for (query, (floats, list)) in queries.chunks_exact(*width).zip(&*lists).enumerate() {
            let (probe, floor) = (sketch.probe(floats, by_cosine), criterion.floor(list.least_key));
            // Scoring the survivors still needs the sparse terms that sifting passes.
            let sparse = extra.as_ref().map(|extra| extra.sparse[query]);
            Kernel::chosen().vectorised(
                #[inline(always)]
                || {
                    for (block, mask) in blocks.clone().zip(&mut masks) {
                        let mut bounds = sketch.bounds(block, &probe);
                        if let Some(extra) = extra {
                            extra.extend_bounds(query, block * BLOCK, criterion.sign, &mut bounds);
                        }
                        let mut below = 0;
                        for (lane, &bound) in bounds.iter().enumerate() {
                            below |= u64::from(bound < floor) << lane;
                        }
                        *mask |= !below;
                    }
                },
            );
            if let Some((extra, sparse)) = extra.as_mut().zip(sparse) {
                extra.sparse[query] = sparse;
            }
        }
        for (block, mut mask) in blocks.zip(masks) {
            while mask != 0 {
                rows.push((block * BLOCK) as u32 + mask.trailing_zeros());
                mask &= mask - 1;
            }
        }
        rows.retain(|&row| (row as usize) < sketch.rows());
    }

    /// Takes in one tile, which holds the floats of these rows.
    fn offer(&mut self, rows: &[u32], tile: &[f32], mut is_barred: impl FnMut(usize, u32) -> bool) {
        let Self { criterion, extra, queries, columns, width, panels, slacks, lists, .. } = self;
        let Criterion { scale, sign, .. } = *criterion;
        let kernel = Kernel::chosen();
        let weighted =
            extra.as_ref().filter(|_| !panels.is_empty()).map(|extra| extra.weighted(rows, tile, *columns));
        let sifted = weighted.as_deref().map_or((tile, *width), |tile| (tile, *columns + 1));
        let largest = if panels.is_empty() { 0.0 } else { largest_size(sifted.0) };
        let (mut hits, mut survivors, mut dots) = (Vec::new(), Survivors::default(), Vec::new());
        for first in (0..lists.len()).step_by(PANEL) {
            let members = first..lists.len().min(first + PANEL);
            survivors.queries.clear();
            survivors.places.clear();
            if let Some(panel) = panels.get(first / PANEL) {
                let mut floors = [f32::INFINITY; PANEL];
                for (floor, query) in floors.iter_mut().zip(members.clone()) {
                    *floor = criterion.floor(lists[query].least_key) - slacks[query] * largest;
                }
                hits.clear();
                kernel.sift(panel, &floors, sifted, &mut hits);
                if let Some(extra) = extra {
                    extra.add_sparse_hits(members.clone(), rows, &mut hits);
                }
                survivors.of_hits(members, &hits);
            } else {
                survivors.all(members, rows.len());
            }
            dots.resize(survivors.places.len(), 0.0);
            let pairs = Pairs { users: &survivors.queries, items: &survivors.places };
            kernel.predict((queries, tile), *width, pairs, &mut dots).expect("the pairs are of these rows");
            for ((&query, &place), &dot) in survivors.queries.iter().zip(&survivors.places).zip(&dots) {
                let (query, row) = (query as usize, rows[place as usize]);
                let raw = extra.as_mut().map_or(sign * dot, |extra| extra.score(query, row, sign * dot));
                let key = sign * scale.unclipped(raw);
                if key >= lists[query].least_key && !is_barred(query, row) {
                    lists[query].add(Scored { key, score: scale.predict(raw), row }, criterion);
                }
            }
        }
    }

    /// Each query's list, best first.
    pub fn finish(self) -> Vec<Vec<Scored>> {
        self.lists.into_iter().map(|list| list.finish(&self.criterion)).collect()
    }
}

fn transposed(rows: &[f32], width: usize, columns: usize) -> impl Iterator<Item = [f32; PANEL]> {
    let float = move |query, column| rows.get(query * width + column).copied().unwrap_or(0.0);
    (0..columns).map(move |column| std::array::from_fn(|query| float(query, column)))
}

/// Compared as integers, which vectorises.
fn largest_size(floats: &[f32]) -> f32 {
    let largest = || floats.iter().fold(0, |largest, float| largest.max(float.abs().to_bits()));
    f32::from_bits(Kernel::chosen().vectorised(largest))
}
