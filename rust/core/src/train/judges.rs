//! Validation by user: how high some users' lists put the items that were held out from them.

use std::cmp::Reverse;
use std::ops::Range;

use super::factors::Factors;
use crate::base::{Scale, Side};
use crate::solve::{Candidates, Criterion, Rows, Scorer};
use crate::view::Entries;
use crate::{Context, Result};

/// The length of the lists that are measured.
const LENGTH: usize = 20;
/// More judges make the measure steadier, and can be afforded where a sweep is long.
const ENTRIES_PER_JUDGE: usize = 150;
const FEWEST: usize = 2000;
const MOST: usize = 5000;
/// Between them; it bounds their memory.
const MOST_KNOWN_ITEMS: usize = 1 << 20;

struct Judge {
    /// Counted from the start of the stripe.
    row: usize,
    /// Both are rising rows of items. A relevant one has its gain: its weight, over the largest.
    known: Vec<u32>,
    relevant: Vec<(u32, f32)>,
}

impl Judge {
    fn is_new(&self, item: u32) -> bool {
        self.known.binary_search(&item).is_err()
    }

    /// A relevant item's gain is discounted by log2(rank + 1).
    fn ndcg(&self, list: impl Iterator<Item = u32>) -> f64 {
        let discount = |place: usize| libm::log2(place as f64 + 2.0).recip();
        let earned = |(place, gain): (usize, f32)| f64::from(gain) * discount(place);
        let hit = |(place, item): (usize, u32)| {
            let at = self.relevant.binary_search_by_key(&item, |&(item, _)| item).ok()?;
            Some((place, self.relevant[at].1))
        };
        let mut gains: Vec<f32> = self.relevant.iter().map(|&(_, gain)| gain).collect();
        gains.sort_unstable_by(|a, b| b.total_cmp(a));
        let ideal: f64 = gains.into_iter().take(LENGTH).enumerate().map(earned).sum();
        list.take(LENGTH).enumerate().filter_map(hit).map(earned).fold(0.0, |sum, gain| sum + gain) / ideal
    }
}

/// One stripe of the items' table.
struct ItemStripe<'a> {
    rows: Range<usize>,
    floats: &'a [f32],
    width: usize,
}

impl Candidates for ItemStripe<'_> {
    fn count(&self) -> usize {
        self.rows.len()
    }

    fn row_at(&self, place: usize) -> u32 {
        (self.rows.start + place) as u32
    }

    fn tile<'a>(&'a self, places: Range<usize>, _: &'a mut Vec<f32>) -> &'a [f32] {
        &self.floats[places.start * self.width..places.end * self.width]
    }
}

/// By user stripe.
pub struct Judges(Vec<Vec<Judge>>);

impl Judges {
    /// The first users of each stripe who have both training and validation entries.
    pub fn choose(rows: &Rows, validation: &Entries, symmetric: bool, cx: &Context) -> Result<Self> {
        let stripes = rows.scope.user_stripes;
        let users = (rows.entries() as usize / ENTRIES_PER_JUDGE).clamp(FEWEST, MOST);
        let chosen = cx.map(rows.workers, stripes, |(): &mut (), stripe| {
            let counts = rows.counts_in(Side::Users, stripe);
            let mut is_eligible = vec![false; counts.len()];
            validation.scan_stripe(stripe, |_, chunk| {
                chunk.iter().for_each(|(user, ..)| is_eligible[user] = counts[user] > 0);
                cx.check()
            })?;
            let mut judges = Vec::new();
            let mut places = vec![None; counts.len()];
            let mut known = 0;
            for row in (0..counts.len()).filter(|&row| is_eligible[row]).take(users.div_ceil(stripes)) {
                if known < MOST_KNOWN_ITEMS / stripes {
                    known += counts[row] as usize;
                    places[row] = Some(judges.len());
                    judges.push(Judge {
                        row,
                        known: Vec::with_capacity(counts[row] as usize),
                        relevant: Vec::new(),
                    });
                }
            }
            rows.scan(Side::Users, stripe, cx, |user, (item, _), _| {
                places[user].inspect(|&place| judges[place].known.push(item));
            })?;
            validation.scan_stripe(stripe, |item_stripe, chunk| {
                let first = rows.rows(Side::Items, item_stripe).start;
                for ((user, item, _), &weight) in chunk.iter().zip(chunk.weights()) {
                    places[user]
                        .inspect(|&place| judges[place].relevant.push(((first + item) as u32, weight)));
                }
                cx.check()
            })?;
            for judge in &mut judges {
                judge
                    .known
                    .extend(symmetric.then(|| (rows.rows(Side::Users, stripe).start + judge.row) as u32));
                judge.known.sort_unstable();
                judge.relevant.sort_unstable_by_key(|&(item, _)| item);
                let largest = judge.relevant.iter().map(|&(_, weight)| weight).fold(0.0, f32::max);
                judge.relevant.iter_mut().for_each(|(_, gain)| *gain /= largest);
            }
            Ok(judges)
        })?;
        Ok(Self(chosen))
    }

    /// How many judges there are, and their mean NDCG for the items with the most entries.
    pub fn of_popular(&self, rows: &Rows) -> (u64, f64) {
        let count = self.0.iter().flatten().count();
        (count as u64, self.of_counts(&rows.counts[Side::Items as usize], rows))
    }

    /// Their mean NDCG for the items with the highest `counts`, and among equals the most entries.
    pub fn of_counts(&self, counts: &[u32], rows: &Rows) -> f64 {
        let entries = &rows.counts[Side::Items as usize];
        let mut popular: Vec<u32> =
            (0..entries.len() as u32).filter(|&item| entries[item as usize] > 0).collect();
        popular.sort_by_key(|&item| Reverse((counts[item as usize], entries[item as usize])));
        let judges = self.0.iter().flatten();
        let ndcg = |judge: &Judge| judge.ndcg(popular.iter().copied().filter(|&item| judge.is_new(item)));
        judges.clone().map(ndcg).fold(0.0, |sum, ndcg| sum + ndcg) / judges.count().max(1) as f64
    }

    /// The summed NDCG of the judges in each of some stripes.
    pub fn of_factors(
        &self,
        factors: &Factors,
        rows: &Rows,
        stripes: &[usize],
        cx: &Context,
    ) -> Result<Vec<f64>> {
        let [users, items] = &factors.tables;
        let width = factors.width();
        let counts = &rows.counts[Side::Items as usize];
        cx.map(rows.workers, stripes.len(), |(): &mut (), index| {
            let judges = &self.0[stripes[index]];
            let table = users.read(stripes[index]);
            let queries =
                judges.iter().flat_map(|judge| &table[judge.row * width..][..width]).copied().collect();
            drop(table);
            let criterion = Criterion { n: LENGTH, scale: Scale::PLAIN, sign: 1.0, tie: &|a, b| a.cmp(&b) };
            let mut scorer = Scorer::new(queries, [factors.work.rank, width], criterion, None);
            let is_barred =
                |query: usize, item: u32| counts[item as usize] == 0 || !judges[query].is_new(item);
            for stripe in rows.stripes(Side::Items) {
                let candidates =
                    ItemStripe { rows: rows.rows(Side::Items, stripe), floats: &items.read(stripe), width };
                scorer.scan(&candidates, is_barred, cx)?;
            }
            let lists = judges.iter().zip(scorer.finish());
            Ok(lists.map(|(judge, list)| judge.ndcg(list.iter().map(|scored| scored.row))).sum())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ndcg_is_as_worked_out_by_hand() {
        let judge = Judge { row: 0, known: Vec::new(), relevant: vec![(3, 1.0), (7, 1.0), (30, 1.0)] };
        // Hits at ranks 1 and 3 give 1 + 1/2, and the best list gives 1 + 1/log2(3) + 1/2.
        assert!((judge.ndcg([7, 1, 3].into_iter()) - 1.5 / 2.130_929_753_571).abs() < 1e-9);
        assert_eq!(judge.ndcg([3, 30, 7].into_iter()), 1.0);
        assert_eq!(judge.ndcg(10..40), 0.0, "rank 21 is past the end of the list");
        let many = Judge { relevant: (0..50).map(|item| (item, 1.0)).collect(), ..judge };
        assert_eq!(many.ndcg(0..20), 1.0);
        let graded = Judge { relevant: vec![(3, 0.25), (7, 1.0)], ..many };
        // 1/4 + 1/2, of a possible 1 + (1/4)/log2(3).
        assert!((graded.ndcg([3, 1, 7].into_iter()) - 0.75 / 1.157_732_438_393).abs() < 1e-9);
    }
}
