//! A user's score of each item, as `weight·(vector·row) + offset + sparse`, which is the form that
//! the scorer of lists takes.

use super::blend::{Blend, Signal, Units, hottest};
use super::signals::{Profile, Signals};

/// What multiplies each item's signals, and what it scores without any.
#[derive(Default)]
pub struct Gains {
    pub tables: Vec<f32>,
    pub factors: Vec<f32>,
    pub again: Vec<f32>,
    pub hot: Vec<f32>,
}

impl Gains {
    /// For items of these `users` and `shares` of what is in fashion, and then for some that came
    /// later, which are taken to be no more in fashion than ever.
    pub fn new(blend: &Blend, units: &Units, users: &[u32], shares: &[f32], later_users: &[u32]) -> Self {
        let pairs = users.iter().copied().map(u64::from).sum::<u64>() as f32;
        let hottest = hottest(shares.iter().map(|share| share * pairs));
        let counted = users.iter().zip(shares).map(|(&users, share)| (users, share * pairs));
        let mut gains = Self::default();
        for (users, recent) in counted.chain(later_users.iter().map(|&users| (users, users as f32))) {
            let gain = blend.gain(users, recent, hottest, units);
            gains.tables.push(gain.tables);
            gains.factors.push(gain.factors);
            gains.again.push(gain.again);
            gains.hot.push(gain.hot);
        }
        gains
    }
}

/// What a user's scores are made of.
pub struct Query {
    /// Both signals of factors are its dot product with an item's row.
    pub vector: Vec<f32>,
    /// Rising items, each with what the tables and the user's own events add.
    pub sparse: Vec<(u32, f32)>,
}

#[derive(Clone, Copy)]
pub struct Blender<'a> {
    pub signals: Signals<'a>,
    pub blend: &'a Blend,
    pub units: &'a Units,
    pub gains: &'a Gains,
}

impl Blender<'_> {
    /// For the scores of some rising items, or of all. `sums` is room to work in.
    pub fn query(&self, profile: &Profile, among: Option<&[u32]>, sums: &mut Vec<f32>) -> Query {
        let Self { signals, blend, units, gains } = *self;
        let weighted = |signal| profile.weighted(signal, blend, units);
        let mut vector = signals.own_vector(profile, blend.multiplier(Signal::Factors, 1.0, units));
        signals.add_recent_vector(weighted(Signal::RecentFactors).into_iter(), &mut vector);

        sums.clear();
        sums.resize(gains.tables.len(), 0.0);
        for signal in [Signal::Together, Signal::Twice, Signal::After] {
            signals.add_sparse(signal, &weighted(signal), sums);
        }
        match among {
            Some(items) => items.iter().for_each(|&item| sums[item as usize] *= gains.tables[item as usize]),
            None => sums.iter_mut().zip(&gains.tables).for_each(|(sum, gain)| *sum *= gain),
        }
        for (item, weight) in weighted(Signal::Again) {
            if let Some((sum, gain)) = sums.get_mut(item as usize).zip(gains.again.get(item as usize)) {
                *sum += gain * weight;
            }
        }
        let adds = |&(_, sum): &(u32, f32)| sum != 0.0;
        let sparse = match among {
            Some(items) => items.iter().map(|&item| (item, sums[item as usize])).filter(adds).collect(),
            None => (0..).zip(sums.iter().copied()).filter(adds).collect(),
        };
        Query { vector, sparse }
    }

    /// The scores of some items, with the bits that they have in a list.
    pub fn scores(&self, query: &Query, items: &[u32]) -> Vec<f32> {
        let mut scores = vec![0.0; items.len()];
        self.signals.dots_with(&query.vector, items, &mut scores);
        for (score, &item) in scores.iter_mut().zip(items) {
            *score = self.gains.factors[item as usize] * *score + self.gains.hot[item as usize];
            if let Ok(place) = query.sparse.binary_search_by_key(&item, |&(item, _)| item) {
                *score += query.sparse[place].1;
            }
        }
        scores
    }
}
