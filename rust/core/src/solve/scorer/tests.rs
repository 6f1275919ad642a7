use rand::RngExt;

use super::*;
use crate::base::Scale;
use crate::base::random::{self, Purpose};

const ROWS: usize = 700;
const COLUMNS: usize = 13;
const WIDTH: usize = 16;

struct Chosen<'a> {
    table: &'a [f32],
    rows: Vec<u32>,
}

impl Candidates for Chosen<'_> {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn row_at(&self, place: usize) -> u32 {
        self.rows[place]
    }

    fn tile<'a>(&'a self, places: Range<usize>, copy: &'a mut Vec<f32>) -> &'a [f32] {
        copy.clear();
        copy.extend(self.rows[places].iter().flat_map(|&row| &self.table[row as usize * WIDTH..][..WIDTH]));
        copy
    }
}

#[test]
fn blended_lists_are_those_of_scoring_every_pair() {
    let mut generator = random::stream(0, Purpose::Start, 0);
    // Eighths, so that every sum is exact and many scores tie.
    let mut draw = || generator.random_range(-8..=8) as f32 / 8.0;
    let mut rows = |count: usize| -> Vec<f32> {
        (0..count * WIDTH).map(|at| if at % WIDTH < COLUMNS { draw() } else { 0.0 }).collect()
    };
    let (table, queries) = (rows(ROWS), rows(PANEL + 5));
    let [weights, offsets] = [0; 2].map(|_| Vec::from_iter((0..ROWS).map(|_| 2.0 * draw())));
    let sparse: Vec<Vec<(u32, f32)>> = (0..PANEL + 5)
        .map(|query| (query as u32..ROWS as u32).step_by(7 + query).map(|row| (row, 6.0 * draw())).collect())
        .collect();
    let is_barred = |query: usize, row: u32| (query + row as usize).is_multiple_of(11);

    for (count, step, sign) in [(1, 1, 1.0), (FEW, 3, -1.0), (PANEL + 5, 1, 1.0), (PANEL + 5, 3, -1.0)] {
        let candidates = Chosen { table: &table, rows: (0..ROWS as u32).step_by(step).collect() };
        let criterion = Criterion { n: 10, scale: Scale::PLAIN, sign, tie: &|a, b| a.cmp(&b) };
        let extra = ExtraTerms {
            weights: &weights,
            offsets: &offsets,
            sparse: sparse.iter().map(Vec::as_slice).collect(),
        };
        let signed = queries[..count * WIDTH].iter().map(|float| sign * float).collect();
        let mut scorer = Scorer::new(signed, [COLUMNS, WIDTH], criterion, Some(extra));
        scorer.scan(&candidates, is_barred, &Context::unlimited(1)).unwrap();
        let lists = scorer.finish();
        assert_eq!(lists.len(), count);
        for (query, list) in lists.iter().enumerate() {
            let score = |row: u32| {
                let at = row as usize;
                let dot: f32 = (0..WIDTH).map(|k| queries[query * WIDTH + k] * table[at * WIDTH + k]).sum();
                let added = sparse[query].iter().find(|entry| entry.0 == row).map_or(0.0, |entry| entry.1);
                (row, weights[at] * dot + offsets[at] + added)
            };
            let mut all: Vec<_> =
                candidates.rows.iter().copied().filter(|&row| !is_barred(query, row)).map(score).collect();
            all.sort_by(|a, b| (sign * b.1).partial_cmp(&(sign * a.1)).unwrap());
            assert_eq!(Vec::from_iter(list.iter().map(|scored| (scored.row, scored.score))), all[..10]);
        }
    }
}
