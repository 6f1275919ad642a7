//! The places that some wanted rows of a table would have in each of many queries' lists.
//!
//! No list is made: the rows that score higher are counted. A query leaves once all that it wants has
//! fallen off its list, and passes over rows that are too short to score as high (Cauchy–Schwarz).
//! So it is fastest if the rows come in about the order of their lengths, the longest first.

use crate::kernel::{Kernel, without_denormals};

/// The rows that are scored together.
pub const TILE: usize = 64;
/// The queries whose scores are held at once.
const QUERIES_AT_ONCE: usize = 48;
/// Rounding lifts no product above this multiple of its two rows' lengths.
const ROUNDING: f64 = 1.001;

/// A row that a query wants.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub score: f32,
    pub gain: f32,
    /// The rows ahead of it so far. One with an equal score is ahead.
    pub place: usize,
}

struct Contest<'a> {
    /// Those that are still on the list, the best first.
    wanted: Vec<Wanted>,
    /// The numbers of the rows that are not counted, from the present tile on.
    skipped: &'a [u32],
    query_length: f64,
}

impl Contest<'_> {
    /// The length below which no row gets ahead of a wanted one.
    fn least_length(&self) -> f32 {
        match self.wanted.last() {
            None => f32::INFINITY,
            Some(last) if last.score <= 0.0 => 0.0,
            Some(last) => (f64::from(last.score) / (self.query_length * ROUNDING)) as f32,
        }
    }

    /// Takes in the scores of the rows from number `first` on.
    #[inline(always)]
    fn count(&mut self, scores: &mut [f32; TILE], [first, rows]: [usize; 2], list_length: usize) {
        scores[rows..].fill(f32::NEG_INFINITY);
        while let Some((&number, later)) = self.skipped.split_first()
            && (number as usize) < first + rows
        {
            if let Some(at) = (number as usize).checked_sub(first) {
                scores[at] = f32::NEG_INFINITY;
            }
            self.skipped = later;
        }
        for wanted in self.wanted.iter_mut().rev() {
            let behind: u32 = scores.iter().map(|&score| u32::from(score < wanted.score)).sum();
            if behind as usize == TILE {
                break;
            }
            wanted.place += TILE - behind as usize;
        }
        while self.wanted.pop_if(|last| last.place >= list_length).is_some() {}
    }
}

pub struct Standings<'a> {
    rank: usize,
    list_length: usize,
    /// Of `rank` floats each.
    queries: Vec<f32>,
    contests: Vec<Contest<'a>>,
    /// Each contest's [`Contest::least_length`].
    least_lengths: Vec<f32>,
    /// A tile's first factors, then its second, and so on.
    columns: Vec<[f32; TILE]>,
    chosen: Vec<usize>,
    chosen_queries: Vec<f32>,
}

impl<'a> Standings<'a> {
    pub fn new(rank: usize, list_length: usize) -> Self {
        Self {
            rank,
            list_length,
            queries: Vec::new(),
            contests: Vec::new(),
            least_lengths: Vec::new(),
            columns: vec![[0.0; TILE]; rank],
            chosen: Vec::new(),
            chosen_queries: Vec::new(),
        }
    }

    /// Adds a query. The numbers of the rows to be `skipped` rise, and include the wanted ones.
    pub fn add(&mut self, query: &[f32], mut wanted: Vec<Wanted>, skipped: &'a [u32]) {
        wanted.retain(|wanted| wanted.score.is_finite());
        wanted.sort_by(|a, b| b.score.total_cmp(&a.score));
        wanted.truncate(self.list_length);
        wanted.iter_mut().enumerate().for_each(|(place, wanted)| wanted.place = place);
        let query = &query[..self.rank];
        let query_length = query.iter().map(|&float| f64::from(float).powi(2)).sum::<f64>().sqrt();
        let contest = Contest { wanted, skipped, query_length };
        self.queries.extend(query);
        self.least_lengths.push(contest.least_length());
        self.contests.push(contest);
    }

    /// Takes in at most a [`TILE`] of rows. They are numbered from `first` on, above all earlier ones.
    pub fn scan<'b>(&mut self, first: usize, rows: impl ExactSizeIterator<Item = &'b [f32]>) {
        let (kernel, count) = (Kernel::chosen(), rows.len());
        for (at, row) in rows.enumerate() {
            self.columns.iter_mut().zip(row).for_each(|(column, &float)| column[at % TILE] = float);
        }
        without_denormals(|| {
            kernel.vectorised(
                #[inline(always)]
                || {
                    self.choose_queries(count);
                    self.count_ahead([first, count]);
                },
            );
        });
    }

    /// Finds those for which one of the tile's first `rows` could get ahead.
    #[inline(always)]
    fn choose_queries(&mut self, rows: usize) {
        // In double precision, where the squares of tiny factors do not vanish.
        let mut squares = [0.0_f64; TILE];
        for column in &self.columns {
            squares.iter_mut().zip(column).for_each(|(sum, &float)| *sum += f64::from(float).powi(2));
        }
        let longest = squares[..rows].iter().copied().fold(0.0, f64::max).sqrt() as f32;
        self.chosen.resize(self.contests.len(), 0);
        let mut count = 0;
        for (query, &least) in self.least_lengths.iter().enumerate() {
            self.chosen[count] = query;
            count += usize::from(least <= longest);
        }
        self.chosen.truncate(count);
    }

    #[inline(always)]
    fn count_ahead(&mut self, tile: [usize; 2]) {
        let (rank, mut scores) = (self.rank, [[0.0; TILE]; QUERIES_AT_ONCE]);
        for chosen in self.chosen.chunks(QUERIES_AT_ONCE) {
            self.chosen_queries.clear();
            for &query in chosen {
                self.chosen_queries.extend_from_slice(&self.queries[query * rank..][..rank]);
            }
            let scores = &mut scores[..chosen.len()];
            let columns = self.columns.as_flattened();
            Kernel::chosen().multiply(&self.chosen_queries, columns, TILE, scores.as_flattened_mut());
            for (&query, scores) in chosen.iter().zip(scores) {
                let contest = &mut self.contests[query];
                let before = contest.wanted.len();
                contest.count(scores, tile, self.list_length);
                if contest.wanted.len() < before {
                    self.least_lengths[query] = contest.least_length();
                }
            }
        }
    }

    /// For each query, the wanted rows that are on its list.
    pub fn finish(self) -> impl Iterator<Item = Vec<Wanted>> {
        self.contests.into_iter().map(|contest| contest.wanted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_places_are_those_in_a_sorted_list_at_any_scale() {
        let (rank, rows, length) = (5, 300, 20);
        for scale in [1.0, 1e-25] {
            let row = |number: usize, size: f32| -> Vec<f32> {
                (0..rank)
                    .map(|at| size * ((number * number * 7 + at * at * number + at) as f32).sin())
                    .collect()
            };
            let table: Vec<_> = (0..rows).map(|number| row(number, 30.0 / (number + 30) as f32)).collect();
            let (mut standings, mut expected) = (Standings::new(rank, length), Vec::new());
            let skipped: Vec<Vec<u32>> =
                (0..100).map(|query| (query % 7..300).step_by(7).collect()).collect();
            for (query, skipped) in skipped.iter().enumerate() {
                let query = row(1000 + query, scale);
                let score = |&number: &u32| {
                    table[number as usize].iter().zip(&query).map(|(y, x)| x * y).sum::<f32>()
                };
                let wanted: Vec<u32> = skipped.iter().copied().step_by(4).collect();
                let mut list: Vec<u32> =
                    (0..300).filter(|number| wanted.contains(number) || !skipped.contains(number)).collect();
                list.sort_by(|a, b| score(b).total_cmp(&score(a)));
                expected.push(Vec::from_iter((0..length).filter(|&place| wanted.contains(&list[place]))));
                let wanted = wanted.iter().map(|number| Wanted { score: score(number), gain: 1.0, place: 0 });
                standings.add(&query, wanted.collect(), skipped);
            }
            for (tile, rows) in table.chunks(50).enumerate() {
                standings.scan(50 * tile, rows.iter().map(Vec::as_slice));
            }
            let places = |wanted: Vec<Wanted>| Vec::from_iter(wanted.iter().map(|wanted| wanted.place));
            assert_eq!(Vec::from_iter(standings.finish().map(places)), expected);
            assert!(expected.iter().any(Vec::is_empty) && expected.iter().any(|places| places.len() > 1));
        }
    }

    #[test]
    fn a_query_of_zeros_finds_nothing() {
        let mut standings = Standings::new(1, 20);
        standings.add(&[0.0], vec![Wanted { score: 0.0, gain: 1.0, place: 0 }], &[0]);
        standings.scan(0, [&[1.0][..]; 21].into_iter());
        assert!(standings.finish().all(|wanted| wanted.is_empty()));
    }
}
