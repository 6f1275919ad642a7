//! The rules by which a run takes out validation entries when it is given none.

use super::View;
use super::split::{Rule, SplitBy};
use crate::base::random::{self, Purpose};
use crate::{Context, Error, Result};

pub const HELD_OUT_SHARE: f64 = 0.1;
const MOST_HELD_OUT: f64 = 2e6;
const LEAST_SHARE_TO_REFIT: f64 = 0.01;
const LEAST_ENTRIES: u64 = 10;
/// To keep the entries of one time together, up to this many times more or fewer are held out.
const LEEWAY: u64 = 3;

/// The share of so many entries that is held out.
pub fn held_out_share(entries: u64) -> f64 {
    HELD_OUT_SHARE.min(MOST_HELD_OUT / entries as f64)
}

/// Whether a held-out share of the entries is worth the time that it takes to learn them too.
pub fn is_worth_refit(share: f64) -> bool {
    share >= LEAST_SHARE_TO_REFIT
}

/// Which entries are held out. A rule that cannot take any gives way to `ByUser`, and that to `Random`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HoldOut {
    /// A share of all.
    Random,
    /// That share of each user's.
    ByUser,
    /// The latest share. Entries of one time stay together, unless they are too many.
    Latest,
    /// Each user's last step, but never a user's only one.
    LastStep,
}

impl HoldOut {
    /// Whether it goes by the entries' times.
    pub fn uses_times(self) -> bool {
        matches!(self, Self::Latest | Self::LastStep)
    }
}

impl View {
    /// The entries to train on, and those held out.
    pub fn hold_out(&self, rule: HoldOut, seed: u64, cx: &Context) -> Result<[Self; 2]> {
        if self.len() < LEAST_ENTRIES {
            return Err(Error::Data(format!(
                "{} entries are too few to hold some out for validation; give at least {LEAST_ENTRIES}, or pass validation= (--validation)",
                self.len()
            )));
        }
        if rule.uses_times() && !self.entries.columns().time {
            return self.hold_out(HoldOut::ByUser, seed, cx);
        }
        let share = held_out_share(self.len());
        let in_shares = |by| {
            let seed = random::derive(seed, Purpose::Holdout, 0);
            self.split(&Rule { fractions: vec![1.0 - share, share], by, seed }, cx)
        };
        let parts = match rule {
            HoldOut::Random => in_shares(SplitBy::Random)?,
            HoldOut::ByUser => in_shares(SplitBy::User)?,
            HoldOut::LastStep => self.split_last(1, cx)?.into(),
            HoldOut::Latest => match self.start_of_latest((share * self.len() as f64) as u64, cx)? {
                Some(time) => self.split_at(&[time], cx)?,
                None => in_shares(SplitBy::Time)?,
            },
        };
        match rule {
            HoldOut::ByUser if parts[1].is_empty() => self.hold_out(HoldOut::Random, seed, cx),
            HoldOut::LastStep if parts[1].is_empty() => self.hold_out(HoldOut::ByUser, seed, cx),
            _ => Ok([parts[0].clone(), parts[1].clone()]),
        }
    }

    /// The time from which on there are about `wanted` entries, if there is one.
    fn start_of_latest(&self, wanted: u64, cx: &Context) -> Result<Option<i64>> {
        let cut = self.find_cuts(&[self.len() - wanted], cx)?[0];
        let from_cut = self.len() - cut.earlier;
        let choices = [(cut.time, from_cut), (cut.time.saturating_add(1), from_cut - cut.equal)];
        let is_near = |&(_, held): &(i64, u64)| held <= wanted * LEEWAY && held * LEEWAY >= wanted;
        let nearest = choices.into_iter().filter(is_near).min_by_key(|&(_, held)| held.abs_diff(wanted));
        Ok(nearest.map(|(time, _)| time))
    }
}
