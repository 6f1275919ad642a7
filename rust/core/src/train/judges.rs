//! Validation by user: how high some users' lists put the items that were held out from them.

use std::cmp::Reverse;

use super::factors::Factors;
use crate::base::Side;
use crate::kernel::lanes::dot;
use crate::solve::Rows;
use crate::solve::standings::{Standings, TILE, Wanted};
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
/// The budget has room for about so many of a worker's judges, with two copies of their rows.
const JUDGES_AT_ONCE: usize = 1000;

/// A relevant item's gain is discounted by log2(rank + 1).
fn discounted(hits: impl Iterator<Item = (usize, f32)>) -> f64 {
    hits.fold(0.0, |sum, (place, gain)| sum + f64::from(gain) / libm::log2(place as f64 + 2.0))
}

/// It names items by their numbers in [`Judges::items`], in rising order.
struct Judge {
    /// Counted from the start of the stripe.
    row: usize,
    /// The held-out items that a list can have. Each has its gain: its weight, over the largest.
    relevant: Vec<(u32, f32)>,
    /// Those, and the known items.
    picked: Vec<u32>,
    /// The discounted gain of a list that begins with all the held-out items.
    ideal: f64,
}

impl Judge {
    /// The held-out items come with their weights.
    fn new(
        row: usize,
        known: Vec<u32>,
        held_out: Vec<(u32, f32)>,
        was_trained: impl Fn(u32) -> bool,
    ) -> Self {
        let (mut picked, mut relevant) = (known, held_out);
        relevant.sort_by(|a, b| b.1.total_cmp(&a.1));
        let largest = relevant.first().map_or(1.0, |&(_, weight)| weight);
        relevant.iter_mut().for_each(|(_, gain)| *gain /= largest);
        let ideal = discounted(relevant.iter().map(|&(_, gain)| gain).take(LENGTH).enumerate());
        picked.sort_unstable();
        relevant.retain(|&(item, _)| was_trained(item) && picked.binary_search(&item).is_err());
        relevant.sort_by_key(|&(item, _)| item);
        picked.reserve_exact(relevant.len());
        picked.extend(relevant.iter().map(|&(item, _)| item));
        picked.sort();
        Self { row, relevant, picked, ideal }
    }

    /// Of the first of these items that are not known.
    fn ndcg(&self, items: impl Iterator<Item = u32>) -> f64 {
        let gain_if_new = |item: u32| match self.relevant.binary_search_by_key(&item, |&(item, _)| item) {
            Ok(at) => Some(self.relevant[at].1),
            Err(_) => self.picked.binary_search(&item).is_err().then_some(0.0),
        };
        let list = items.filter_map(gain_if_new).take(LENGTH).enumerate();
        discounted(list.filter(|&(_, gain)| gain > 0.0)) / self.ideal
    }
}

pub struct Judges {
    by_stripe: Vec<Vec<Judge>>,
    /// The items' rows, stripe after stripe. Within each, those with more entries come first.
    items: Vec<u32>,
}

impl Judges {
    /// The first users of each stripe who have both training and validation entries.
    pub fn choose(rows: &Rows, validation: &Entries, symmetric: bool, cx: &Context) -> Result<Self> {
        let entries = &rows.counts[Side::Items as usize];
        let mut items = Vec::from_iter(0..entries.len() as u32);
        for stripe in rows.stripes(Side::Items) {
            items[rows.rows(Side::Items, stripe)].sort_by_key(|&item| Reverse(entries[item as usize]));
        }
        let mut numbers = vec![0; items.len()];
        (0..).zip(&items).for_each(|(number, &item)| numbers[item as usize] = number);

        let stripes = rows.scope.user_stripes;
        let users = (rows.entries() as usize / ENTRIES_PER_JUDGE).clamp(FEWEST, MOST);
        let by_stripe = cx.map(rows.workers, stripes, |(): &mut (), stripe| {
            let counts = rows.counts_in(Side::Users, stripe);
            let mut is_eligible = vec![false; counts.len()];
            validation.scan_stripe(stripe, |_, chunk| {
                chunk.iter().for_each(|(user, ..)| is_eligible[user] = counts[user] > 0);
                cx.check()
            })?;
            let (mut chosen, mut known, mut all_known) = (Vec::new(), Vec::new(), 0);
            let mut places = vec![None; counts.len()];
            for row in (0..counts.len()).filter(|&row| is_eligible[row]).take(users.div_ceil(stripes)) {
                if all_known < MOST_KNOWN_ITEMS / stripes {
                    all_known += counts[row] as usize;
                    places[row] = Some(chosen.len());
                    chosen.push(row);
                    known.push(Vec::with_capacity(counts[row] as usize));
                }
            }
            rows.scan(Side::Users, stripe, cx, |user, (item, _), _| {
                places[user].inspect(|&place| known[place].push(numbers[item as usize]));
            })?;
            let mut held_out = vec![Vec::new(); chosen.len()];
            validation.scan_stripe(stripe, |item_stripe, chunk| {
                let numbers = &numbers[rows.rows(Side::Items, item_stripe)];
                for ((user, item, _), &weight) in chunk.iter().zip(chunk.weights()) {
                    places[user].inspect(|&place| held_out[place].push((numbers[item], weight)));
                }
                cx.check()
            })?;
            let judges = chosen.into_iter().zip(known).zip(held_out).map(|((row, mut known), held_out)| {
                known.extend(symmetric.then(|| numbers[rows.rows(Side::Users, stripe).start + row]));
                Judge::new(row, known, held_out, |number| entries[items[number as usize] as usize] > 0)
            });
            Ok(judges.collect())
        })?;
        Ok(Self { by_stripe, items })
    }

    /// How many judges there are, and their mean NDCG for the items with the most entries.
    pub fn of_popular(&self, rows: &Rows) -> (u64, f64) {
        let count = self.by_stripe.iter().flatten().count();
        (count as u64, self.of_counts(&rows.counts[Side::Items as usize], rows))
    }

    /// Their mean NDCG for the items with the highest `counts`, and among equals the most entries.
    pub fn of_counts(&self, counts: &[u32], rows: &Rows) -> f64 {
        let entries = &rows.counts[Side::Items as usize];
        let row = |number: u32| self.items[number as usize] as usize;
        let mut popular: Vec<u32> =
            (0..entries.len() as u32).filter(|&item| entries[row(item)] > 0).collect();
        popular.sort_by_key(|&item| Reverse((counts[row(item)], entries[row(item)])));
        let judges = self.by_stripe.iter().flatten();
        let ndcgs = judges.clone().map(|judge| judge.ndcg(popular.iter().copied()));
        ndcgs.fold(0.0, |sum, ndcg| sum + ndcg) / judges.count().max(1) as f64
    }

    /// The summed NDCG of the judges in each of some stripes. No judge's depends on the others.
    pub fn of_factors(
        &self,
        factors: &Factors,
        rows: &Rows,
        stripes: &[usize],
        cx: &Context,
    ) -> Result<Vec<f64>> {
        let of_stripe = |&stripe: &usize| self.by_stripe[stripe].iter().map(move |judge| (stripe, judge));
        let judges: Vec<_> = stripes.iter().flat_map(of_stripe).collect();
        let batches = judges.len().div_ceil(JUDGES_AT_ONCE).next_multiple_of(rows.workers).max(1);
        let batches: Vec<_> = judges.chunks(judges.len().div_ceil(batches).max(1)).collect();
        let ndcgs = cx.map(rows.workers, batches.len(), |(): &mut (), at| {
            self.of_batch(batches[at], factors, rows, cx)
        })?;
        let mut ndcgs = ndcgs.into_iter().flatten();
        Ok(stripes.iter().map(|&stripe| ndcgs.by_ref().take(self.by_stripe[stripe].len()).sum()).collect())
    }

    /// The NDCG of each of these judges, who come with their stripes.
    fn of_batch(
        &self,
        batch: &[(usize, &Judge)],
        factors: &Factors,
        rows: &Rows,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        let ([users, items], width) = (&factors.tables, factors.width());
        let mut queries = Vec::with_capacity(batch.len() * width);
        for neighbours in batch.chunk_by(|a, b| a.0 == b.0) {
            let table = users.read(neighbours[0].0);
            neighbours.iter().for_each(|(_, judge)| queries.extend(&table[judge.row * width..][..width]));
        }
        let mut wanted: Vec<_> =
            batch.iter().map(|(_, judge)| Vec::with_capacity(judge.relevant.len())).collect();
        for stripe in rows.stripes(Side::Items) {
            let (numbers, table) = (rows.rows(Side::Items, stripe), items.read(stripe));
            for (((_, judge), query), wanted) in
                batch.iter().zip(queries.chunks_exact(width)).zip(&mut wanted)
            {
                let left = judge.relevant[wanted.len()..].iter();
                for &(number, gain) in left.take_while(|&&(number, _)| (number as usize) < numbers.end) {
                    let at = self.items[number as usize] as usize - numbers.start;
                    wanted.push(Wanted { score: dot(query, &table[at * width..][..width]), gain, place: 0 });
                }
            }
        }
        let mut standings = Standings::new(factors.work.rank, LENGTH);
        for (((_, judge), query), wanted) in batch.iter().zip(queries.chunks_exact(width)).zip(wanted) {
            standings.add(query, wanted, &judge.picked);
        }
        for stripe in rows.stripes(Side::Items) {
            let (numbers, table) = (rows.rows(Side::Items, stripe), items.read(stripe));
            let in_stripe = &self.items[numbers.clone()];
            let trained =
                in_stripe.partition_point(|&item| rows.counts[Side::Items as usize][item as usize] > 0);
            for (first, tile) in numbers.clone().step_by(TILE).zip(in_stripe[..trained].chunks(TILE)) {
                cx.check()?;
                let floats = |&item: &u32| &table[(item as usize - numbers.start) * width..][..width];
                standings.scan(first, tile.iter().map(floats));
            }
        }
        let ndcg = |((_, judge), listed): (&(usize, &Judge), Vec<Wanted>)| {
            discounted(listed.iter().map(|wanted| (wanted.place, wanted.gain))) / judge.ideal
        };
        Ok(batch.iter().zip(standings.finish()).map(ndcg).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ndcg_is_as_worked_out_by_hand() {
        let wanting = |held_out: &[(u32, f32)]| Judge::new(0, vec![99], held_out.to_vec(), |item| item != 98);
        let judge = wanting(&[(3, 1.0), (7, 1.0), (30, 1.0)]);
        // Hits at ranks 1 and 3 give 1 + 1/2, and the best list gives 1 + 1/log2(3) + 1/2.
        assert!((judge.ndcg([7, 99, 1, 3].into_iter()) - 1.5 / 2.130_929_753_571).abs() < 1e-9);
        assert_eq!(judge.ndcg([3, 30, 7].into_iter()), 1.0);
        assert_eq!(judge.ndcg(10..40), 0.0, "rank 21 is past the end of the list");
        assert_eq!(wanting(&Vec::from_iter((0..50).map(|item| (item, 1.0)))).ndcg(0..20), 1.0);
        // 1/4 + 1/2, of a possible 1 + (1/4)/log2(3).
        let graded = wanting(&[(3, 0.5), (7, 2.0)]);
        assert!((graded.ndcg([3, 1, 7].into_iter()) - 0.75 / 1.157_732_438_393).abs() < 1e-9);
        let unreachable = wanting(&[(3, 1.0), (98, 1.0), (99, 1.0)]);
        assert!((unreachable.ndcg([99, 3].into_iter()) - 1.0 / 2.130_929_753_571).abs() < 1e-9);
    }
}
