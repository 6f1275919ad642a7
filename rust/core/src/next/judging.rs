//! The NDCG of many blends on a panel. Each blend has a lane of the vectors, so one pass over the
//! shortlists judges a whole swarm.

use std::array::from_fn;

use super::blend::{Blend, Signal, Units, hottest};
use super::fashion::AgeHistogram;
use super::panel::{BUCKET_STEPS, BUCKETS, Candidates, Panel, columns};
use crate::kernel::Kernel;
use crate::{Context, Result};

/// The blends that are judged at once.
pub const LANES: usize = 16;
type Lanes = [f32; LANES];
/// The judges or items that a worker takes at once.
const TASK: usize = 128;

/// [`super::ItemGain`] under each blend.
#[derive(Clone, Copy, Default)]
struct GainLanes {
    tables: Lanes,
    factors: Lanes,
    again: Lanes,
    hot: Lanes,
}

/// How one judge's lists did.
pub struct Outcome {
    /// The judge's events.
    pub events: usize,
    /// Under each blend.
    pub ndcg: Lanes,
    /// The start of the list under the first blend, if that was asked for.
    pub list: Vec<u32>,
}

pub struct Jury<'a> {
    pub panel: Panel,
    /// `n` of every item.
    pub users: &'a [u32],
    /// None if the times are no clock.
    pub ages: Option<&'a AgeHistogram>,
    pub units: &'a Units,
    pub workers: usize,
}

#[inline(always)]
fn add_scaled(sums: &mut Lanes, weights: &Lanes, value: f32) {
    sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight * value);
}

impl Jury<'_> {
    /// The judges' weighted mean NDCG of lists of this `length` under each of up to [`LANES`] blends.
    pub fn ndcg(&self, blends: &[Blend], length: usize, cx: &Context) -> Result<Vec<f64>> {
        let outcomes = self.outcomes(blends, length, false, cx)?;
        let weights = self.panel.judges.iter().map(|judge| f64::from(judge.weight));
        let total: f64 = weights.clone().sum();
        let sum = |lane: usize| {
            outcomes
                .iter()
                .zip(weights.clone())
                .map(|(outcome, weight)| weight * f64::from(outcome.ndcg[lane]))
                .sum::<f64>()
        };
        Ok((0..blends.len()).map(|lane| sum(lane) / total).collect())
    }

    pub fn outcomes(
        &self,
        blends: &[Blend],
        length: usize,
        with_lists: bool,
        cx: &Context,
    ) -> Result<Vec<Outcome>> {
        let blends: [Blend; LANES] = from_fn(|lane| blends[lane.min(blends.len() - 1)]);
        let gains = self.gains(&blends, cx)?;
        let decayed = Signal::OF_HISTORY
            .map(|signal| BUCKET_STEPS.map(|step| blends.map(|blend| blend.event_weight(signal, step))));
        let discounts: Vec<f32> = (0..length).map(|place| libm::log2f(place as f32 + 2.0).recip()).collect();
        let tasks: Vec<_> = self.panel.judges.chunks(TASK).collect();
        let outcomes = cx.map(self.workers, tasks.len(), |scores: &mut Vec<Lanes>, task| {
            let judge = |judge: &Candidates| {
                let mut outcome = Outcome { events: judge.events, ndcg: [0.0; LANES], list: Vec::new() };
                if !judge.earnings.is_empty() || with_lists {
                    let weights = self.column_weights(judge, &blends, &decayed);
                    outcome.ndcg = Kernel::chosen().vectorised(
                        #[inline(always)]
                        || {
                            score(judge, &weights, &gains, scores);
                            ndcg(judge, scores, &discounts)
                        },
                    );
                }
                if with_lists {
                    let mut order: Vec<usize> = (0..scores.len()).collect();
                    order.sort_by(|&a, &b| scores[b][0].total_cmp(&scores[a][0]));
                    let item = |&place: &usize| self.panel.items[judge.items[place] as usize];
                    outcome.list = order.iter().take(length).map(item).collect();
                }
                outcome
            };
            Ok(tasks[task].iter().map(judge).collect::<Vec<_>>())
        })?;
        Ok(outcomes.into_iter().flatten().collect())
    }

    /// Of each of the panel's items.
    fn gains(&self, blends: &[Blend; LANES], cx: &Context) -> Result<Vec<GainLanes>> {
        let recent = self.recent(blends);
        let hottest: Lanes = from_fn(|lane| hottest(recent.iter().map(|recent| recent[lane])));
        let tasks: Vec<_> = self.panel.items.chunks(TASK).zip(recent.chunks(TASK)).collect();
        let gains = cx.map(self.workers, tasks.len(), |(): &mut (), task| {
            let of_item = |(&item, recent): (&u32, &Lanes)| {
                let users = self.users[item as usize];
                let gains: [_; LANES] =
                    from_fn(|lane| blends[lane].gain(users, recent[lane], hottest[lane], self.units));
                GainLanes {
                    tables: gains.map(|gain| gain.tables),
                    factors: gains.map(|gain| gain.factors),
                    again: gains.map(|gain| gain.again),
                    hot: gains.map(|gain| gain.hot),
                }
            };
            Ok(tasks[task].0.iter().zip(tasks[task].1).map(of_item).collect::<Vec<_>>())
        })?;
        Ok(gains.concat())
    }

    /// The users that each of the panel's items would have, if all had picked as they do lately.
    fn recent(&self, blends: &[Blend; LANES]) -> Vec<Lanes> {
        let items = self.panel.items.iter();
        let Some(ages) = self.ages else {
            return items.map(|&item| [self.users[item as usize] as f32; LANES]).collect();
        };
        let pairs = self.users.iter().copied().map(u64::from).sum::<u64>() as f32;
        let by_blend = blends.map(|blend| ages.weights(blend.half_life.into()));
        let by_bin: Vec<Lanes> =
            (0..by_blend[0].len()).map(|bin| by_blend.map(|weights| weights[bin] * pairs)).collect();
        let of_item = |&item: &u32| {
            let mut recent = [0.0; LANES];
            by_bin
                .iter()
                .zip(ages.of_item(item))
                .for_each(|(weights, &count)| add_scaled(&mut recent, weights, count as f32));
            recent
        };
        items.map(of_item).collect()
    }

    /// What multiplies each column of a judge's signals.
    fn column_weights(
        &self,
        judge: &Candidates,
        blends: &[Blend; LANES],
        decayed: &[[Lanes; BUCKETS]; 5],
    ) -> Vec<Lanes> {
        let mut weights = vec![[0.0; LANES]; columns(judge.bucket_sizes.len())];
        weights[0] = blends.map(|blend| blend.multiplier(Signal::Factors, 1.0, self.units));
        for (offset, (signal, decayed)) in Signal::OF_HISTORY.into_iter().zip(decayed).enumerate() {
            let mut totals = [0.0; LANES];
            decayed
                .iter()
                .zip(&judge.bucket_sizes)
                .for_each(|(decayed, &size)| add_scaled(&mut totals, decayed, size));
            let multipliers: Lanes =
                from_fn(|lane| blends[lane].multiplier(signal, totals[lane], self.units));
            for (bucket, decayed) in decayed.iter().enumerate().take(judge.bucket_sizes.len()) {
                weights[columns(bucket) + offset] = from_fn(|lane| multipliers[lane] * decayed[lane]);
            }
        }
        weights
    }
}

#[inline(always)]
fn score(judge: &Candidates, weights: &[Lanes], gains: &[GainLanes], scores: &mut Vec<Lanes>) {
    let widen = |half: u16| f32::from_bits(u32::from(half) << 16);
    scores.resize(judge.items.len(), [0.0; LANES]);
    for ((row, &item), score) in judge.signals.chunks_exact(weights.len()).zip(&judge.items).zip(scores) {
        let [mut together, mut twice, mut after, mut factors, mut again] = [[0.0; LANES]; 5];
        add_scaled(&mut factors, &weights[0], widen(row[0]));
        for (values, weights) in row[1..].as_chunks::<5>().0.iter().zip(weights[1..].as_chunks::<5>().0) {
            add_scaled(&mut together, &weights[0], widen(values[0]));
            add_scaled(&mut twice, &weights[1], widen(values[1]));
            add_scaled(&mut after, &weights[2], widen(values[2]));
            add_scaled(&mut factors, &weights[3], widen(values[3]));
            add_scaled(&mut again, &weights[4], widen(values[4]));
        }
        let gain = &gains[item as usize];
        for lane in 0..LANES {
            score[lane] = gain.tables[lane] * (together[lane] + twice[lane] + after[lane])
                + gain.factors[lane] * factors[lane]
                + gain.again[lane] * again[lane]
                + gain.hot[lane];
        }
    }
}

/// A hit comes last among equal scores, so that a blend gains nothing by scoring all items alike.
#[inline(always)]
fn ndcg(judge: &Candidates, scores: &[Lanes], discounts: &[f32]) -> Lanes {
    let mut gain = [0.0; LANES];
    for (hit, earning) in scores.iter().zip(&judge.earnings) {
        let mut ranks = [0_u32; LANES];
        // Else the compiler vectorises across the items, and gathers every lane.
        for other in scores.iter().map(std::hint::black_box) {
            for lane in 0..LANES {
                ranks[lane] += u32::from(other[lane] >= hit[lane]);
            }
        }
        for (gain, rank) in gain.iter_mut().zip(ranks) {
            *gain += earning * discounts.get((rank as usize).wrapping_sub(1)).copied().unwrap_or(0.0);
        }
    }
    let ideal: f32 =
        discounts.iter().zip(&judge.best_earnings).map(|(discount, earning)| discount * earning).sum();
    gain.map(|gain| gain / ideal)
}
