//! The tuned numbers of the score, where `n` is an item's number of users:
//!
//! ```text
//! tables  = together − twice + after
//! factors = factors + recent_factors
//! score   = lift·(nᵃ·tables + nᵇ·factors + again) + hot
//! ```
//!
//! Each of the six signals has a weight. All but `factors` are sums over the user's history, in
//! which an event at step k weighs `(1 + k)^−decay`, divided by their total weight to the power γ.

use serde::{Deserialize, Serialize};

/// One source of evidence that a user will pick an item. Arrays of six are indexed by it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Together,
    Twice,
    After,
    /// The dot product of the user's and the item's factors.
    Factors,
    /// The same for a vector made of the factors of the user's latest items.
    RecentFactors,
    /// The user's own events of the item.
    Again,
}

impl Signal {
    pub const ALL: [Self; 6] =
        [Self::Together, Self::Twice, Self::After, Self::Factors, Self::RecentFactors, Self::Again];
    /// Those that are sums over a history.
    pub const OF_HISTORY: [Self; 5] =
        [Self::Together, Self::Twice, Self::After, Self::RecentFactors, Self::Again];
}

/// A particle's position.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Blend {
    /// By signal. That of `twice` is negative.
    pub weights: [f32; 6],
    /// By signal.
    pub decays: [f32; 6],
    /// The weight of being in fashion, whoever the user is.
    pub hot: f32,
    /// γ.
    pub averaging: f32,
    /// a.
    pub table_popularity: f32,
    /// b.
    pub factor_popularity: f32,
    /// β, in `lift = ((recent + m·n + s) / (n + m·n + s))^β`.
    pub lift: f32,
    /// m. With it, an item that has had no recent event is not written off.
    pub steadiness: f32,
    /// s. With it, one recent event does not make a rare item the fashion.
    pub smoothing: f32,
    /// Of an event's weight in `recent`, as a share of all events.
    pub half_life: f32,
}

/// What each signal and `n` are divided by, so that one box of blends serves all data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Units {
    /// By signal: a user's top score, on average.
    pub signals: [f32; 6],
    /// The users of a typical event's item.
    pub users: f32,
}

impl Units {
    pub const PLAIN: Self = Self { signals: [1.0; 6], users: 1.0 };
}

/// What an item's signals are multiplied by, and what it scores without any.
#[derive(Clone, Copy, Debug, Default)]
pub struct ItemGain {
    pub tables: f32,
    pub factors: f32,
    pub again: f32,
    pub hot: f32,
}

impl Blend {
    pub fn event_weight(&self, signal: Signal, step: f32) -> f32 {
        libm::powf(1.0 + step, -self.decays[signal as usize])
    }

    /// What multiplies a signal's sum, whose events weigh `total` in all.
    pub fn multiplier(&self, signal: Signal, total: f32, units: &Units) -> f32 {
        let weight = self.weights[signal as usize] / units.signals[signal as usize];
        if total > 0.0 && weight != 0.0 { weight * libm::powf(total, -self.averaging) } else { 0.0 }
    }

    /// For an item of so many `users`, which would have `recent` users if all of them had picked as
    /// they do lately. `hottest` is the mean of the ten largest of those.
    #[inline]
    pub fn gain(&self, users: u32, recent: f32, hottest: f32, units: &Units) -> ItemGain {
        // An item that only its features placed has the factors of a typical one.
        let popularity = if users == 0 { 0.0 } else { libm::logf(users as f32 / units.users) };
        let prior = self.steadiness * users as f32 + self.smoothing;
        let lift = self.lift * libm::logf((recent + prior) / (users as f32 + prior));
        ItemGain {
            tables: libm::expf(lift + self.table_popularity * popularity),
            factors: libm::expf(lift + self.factor_popularity * popularity),
            again: libm::expf(lift),
            hot: self.hot * recent / hottest,
        }
    }

    /// Whether numbers read from a file give finite scores.
    pub fn is_sound(&self, units: &Units) -> bool {
        let powers = [self.averaging, self.table_popularity, self.factor_popularity, self.lift];
        self.weights.iter().chain([&self.hot]).all(|weight| weight.abs() <= 1e3)
            && self.decays.iter().all(|decay| (0.0..=4.0).contains(decay))
            && powers.iter().all(|power| power.abs() <= 3.0)
            && self.steadiness >= 0.0
            && self.smoothing > 0.0
            && self.half_life > 0.0
            && units.signals.iter().all(|&unit| unit >= 1e-12)
            && units.users >= 1.0
    }
}

/// The mean of the ten largest, or 1 if that is zero.
pub fn hottest(recent: impl Iterator<Item = f32>) -> f32 {
    let mut largest = [0.0_f32; 10];
    for value in recent {
        if value > largest[0] {
            largest[0] = value;
            largest.sort_unstable_by(f32::total_cmp);
        }
    }
    Some(largest.iter().sum::<f32>() / 10.0).filter(|&mean| mean > 0.0).unwrap_or(1.0)
}
