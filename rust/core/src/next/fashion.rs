//! What is in fashion: each item's events, weighted by `2^(−age / half-life)`.
//!
//! An event's age is the share of all events that are later, so it means the same on any clock.

/// Events are counted in bins of age, whose edges fall from 1 by so many to the octave.
const BINS_PER_OCTAVE: usize = 3;
pub const AGE_BINS: usize = 16 * BINS_PER_OCTAVE;

/// For each item, its events in each bin of age, the oldest first.
pub struct AgeHistogram {
    /// The first time of each bin.
    edges: [i64; AGE_BINS],
    latest: i64,
    counts: Vec<[u32; AGE_BINS]>,
    totals: [u64; AGE_BINS],
}

impl AgeHistogram {
    /// Empty. The edges of its bins are quantiles of a sample of the `times`.
    pub fn new(items: usize, mut times: Vec<i64>) -> Self {
        times.sort_unstable();
        let edges = std::array::from_fn(|bin| {
            let later = (Self::edge_age(bin) * times.len() as f64).ceil() as usize;
            times.get(times.len().saturating_sub(later)).copied().unwrap_or(0)
        });
        let latest = times.last().copied().unwrap_or(0);
        Self { edges, latest, counts: vec![[0; AGE_BINS]; items], totals: [0; AGE_BINS] }
    }

    fn edge_age(bin: usize) -> f64 {
        libm::exp2(-(bin as f64) / BINS_PER_OCTAVE as f64)
    }

    #[inline]
    pub fn add(&mut self, item: u32, time: i64) {
        let bin = self.edges.partition_point(|&edge| edge <= time).saturating_sub(1);
        let count = &mut self.counts[item as usize][bin];
        *count = count.saturating_add(1);
        self.totals[bin] += 1;
    }

    pub fn events(&self) -> u64 {
        self.totals.iter().sum()
    }

    pub fn of_item(&self, item: u32) -> &[u32; AGE_BINS] {
        &self.counts[item as usize]
    }

    /// The weight of an event in each bin, which is the mean over the bin's ages. Those of all
    /// events sum to 1.
    pub fn weights(&self, half_life: f64) -> [f32; AGE_BINS] {
        let left_after = |events: u64| libm::exp2(-(events as f64) / (half_life * self.events() as f64));
        let whole = 1.0 - left_after(self.events());
        std::array::from_fn(|bin| {
            let (own, later) = (self.totals[bin], self.totals[bin + 1..].iter().sum());
            if own == 0 {
                return 0.0;
            }
            ((left_after(later) - left_after(later + own)) / whole / own as f64) as f32
        })
    }

    /// Each item's share of the weighted events.
    pub fn shares(&self, half_life: f64) -> Vec<f32> {
        let weights = self.weights(half_life);
        let share = |counts: &[u32; AGE_BINS]| {
            counts.iter().zip(weights).fold(0.0, |sum, (&count, weight)| sum + count as f32 * weight)
        };
        self.counts.iter().map(share).collect()
    }

    /// About the time of an event of this age, and that of the latest.
    pub fn span(&self, age: f64) -> [i64; 2] {
        let bin = (-libm::log2(age) * BINS_PER_OCTAVE as f64).round() as usize;
        [self.edges[bin.min(AGE_BINS - 1)], self.latest]
    }
}

/// Moves the items' `shares` on by some `later` events, whose own shares are given.
/// `half_life` is in events.
pub fn advance(shares: &mut [f32], of_later: &[f32], later: u64, half_life: f64) {
    let left = libm::exp2(-(later as f64) / half_life) as f32;
    shares.iter_mut().zip(of_later).for_each(|(share, new)| *share = left * *share + (1.0 - left) * new);
}

/// Without a clock, an item's share of what is in fashion is its share of all pairs.
pub fn shares_of_users(users: &[u32]) -> Vec<f32> {
    let pairs = users.iter().copied().map(u64::from).sum::<u64>().max(1) as f32;
    users.iter().map(|&users| users as f32 / pairs).collect()
}
