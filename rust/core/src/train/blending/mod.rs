//! Tuning the blend of the `next` objective on held-out events. No position needs any training.

mod findings;
mod judges;

use std::time::Instant;

use judges::{ENOUGH_KNOWN, Recruiter};

use super::data::Events;
use super::factors::Factors;
use super::tuner::{Available, BlendTuner};
use crate::base::{BlendRecord, Recipe, Side};
use crate::kernel::{LEAD, row_width};
use crate::next::{
    AgeHistogram, Blend, Catalogue, EventSource, Gains, Gathering, History, Jury, Profile, Shortlister,
    Signal, Signals, UNIT_USERS, largest, shares_of_users,
};
use crate::store::Axis;
use crate::view::Timing;
use crate::{Context, Result};

/// The swarm is judged by lists this long, whose NDCG is steadier than that of short ones.
const JUDGED_LENGTH: usize = 100;
/// Shortlists have the items that are in fashion at these half-lives.
const SHORTLISTED_HALF_LIVES: [f64; 2] = [1.0 / 256.0, 1.0 / 16.0];
/// Enough of them that some are new to any judge.
const FASHIONABLE: usize = 2000;

pub struct BlendSearch<'a> {
    pub events: &'a Events,
    pub axes: [&'a Axis; 2],
    pub factors: &'a Factors,
    /// The user stripes that have factors, and the entries of theirs that each item has.
    pub stripes: usize,
    pub swept: &'a [u32],
    pub recipe: &'a Recipe,
    pub workers: usize,
    /// What counting may take for its windows.
    pub window_bytes: u64,
    /// From then on, the best blend so far will do.
    pub deadline: Option<Instant>,
}

/// What the data of a run can tell anything of.
pub fn available(timing: Timing, repeats: bool) -> Available {
    let mut signals = [true; 6];
    signals[Signal::After as usize] = timing != Timing::None;
    signals[Signal::Again as usize] = repeats;
    Available { signals, fashion: timing == Timing::Clock }
}

impl BlendSearch<'_> {
    /// The blend, its record, and whether the swarm had the time to finish.
    pub fn run(&self, cx: &Context) -> Result<(Blend, BlendRecord, bool)> {
        let Self { events, axes, recipe, workers, .. } = *self;
        let (items, width, repeats) = (axes[1].ids.len(), row_width(recipe.rank), recipe.repeats);
        let every_item: Vec<u32> = (0..items as u32).collect();
        let training =
            EventSource { parts: &[&events.train], axes, item_rows: &every_item, items, repeats, workers };
        let Gathering { log, users, ages, .. } =
            training.gather(events.timing, |_, _| Ok(History::default()), cx)?;
        let (log, rows) = (log.finish()?, self.item_rows());
        let are_ordered = events.timing != Timing::None;
        let catalogue =
            Catalogue::count(&log, are_ordered, (&rows, recipe.rank), workers, self.window_bytes, cx)?;
        let signals = Signals { catalogue: &catalogue, rows: &rows, width };

        let profile = |place: usize| {
            Ok(Profile { row: self.user_row(users[place]), events: log.read(place..place + 1)? })
        };
        let with_factors =
            users.partition_point(|&user| (user as usize) < axes[0].rows(self.stripes - 1).end);
        let sample = (0..with_factors.min(UNIT_USERS)).map(profile).collect::<Result<Vec<_>>>()?;
        let units = &signals.units(&sample, repeats, workers, cx)?;
        let known_items: Vec<u32> =
            every_item.iter().map(|&item| if signals.users_of(item) > 0 { item } else { u32::MAX }).collect();
        let recruiter = Recruiter {
            held_out: EventSource { parts: &[&events.validation], item_rows: &known_items, ..training },
            stripes: self.stripes,
            profile_of: &|user| users.binary_search(&user).ok().map(profile).transpose(),
            width,
        };
        let (judges, known) = recruiter.recruit(cx)?;
        let mut available = available(events.timing, repeats);
        // Newcomers have no factors of their own, so they cannot tell what those are worth.
        available.signals[Signal::Factors as usize] = known >= ENOUGH_KNOWN || 2 * known >= judges.len();
        let centre = available.centre();
        if judges.is_empty() {
            return Ok((centre, BlendRecord::default(), true));
        }

        let shares = |half_life: f64| shares_at(half_life, ages.as_ref(), &catalogue);
        let gains =
            Gains::new(&centre, units, &catalogue.users, &shares(centre.half_life.into()), &[]).tables;
        let gains: Vec<f32> =
            gains.iter().zip(&catalogue.users).map(|(gain, &users)| gain * f32::from(users > 0)).collect();
        let fashionable = &SHORTLISTED_HALF_LIVES.map(|half_life| largest(&shares(half_life), FASHIONABLE));
        let panel = Shortlister { signals, blend: &centre, units, gains: &gains, fashionable, repeats }
            .panel(&judges, workers, cx)?;
        let jury = Jury { panel, users: &catalogue.users, ages: ages.as_ref(), units, workers };

        let mut tuner = BlendTuner::new(available, &recipe.settings, recipe.seed);
        let mut swarm = Vec::new();
        cx.begin("blending", tuner.iterations());
        while swarm.len() < tuner.iterations()
            && self.deadline.is_none_or(|deadline| Instant::now() < deadline)
        {
            let ndcgs = jury.ndcg(&tuner.propose(), JUDGED_LENGTH, cx)?;
            tuner.tell(&ndcgs);
            swarm.push(ndcgs.into_iter().map(|ndcg| ndcg as f32).collect());
            cx.status().done += 1;
        }
        let (blend, is_finished) = (tuner.consensus(), swarm.len() == tuner.iterations());
        Ok((blend, BlendRecord { swarm, ..findings::of(&blend, &jury, &judges, repeats, cx)? }, is_finished))
    }

    /// In a model's layout. Items that no sweep has met have none.
    fn item_rows(&self) -> Vec<f32> {
        let (table, width) = (&self.factors.tables[Side::Items as usize], row_width(self.recipe.rank));
        let mut rows = vec![0.0; self.swept.len() * width];
        for stripe in 0..table.stripes() {
            for (item, trained) in
                self.axes[1].rows(stripe).zip(table.read(stripe).chunks_exact(self.factors.width()))
            {
                if self.swept[item] > 0 {
                    self.copy_factors(trained, &mut rows[item * width..]);
                }
            }
        }
        rows
    }

    fn user_row(&self, user: u32) -> Vec<f32> {
        let (place, mut row) = (self.axes[0].locate(user as usize), vec![0.0; row_width(self.recipe.rank)]);
        let stripe = self.factors.tables[Side::Users as usize].read(place.stripe as usize);
        self.copy_factors(&stripe[place.local as usize * self.factors.width()..], &mut row);
        row
    }

    fn copy_factors(&self, trained: &[f32], row: &mut [f32]) {
        row[LEAD..LEAD + self.recipe.rank].copy_from_slice(&trained[..self.recipe.rank]);
    }
}

fn shares_at(half_life: f64, ages: Option<&AgeHistogram>, catalogue: &Catalogue) -> Vec<f32> {
    ages.map_or_else(|| shares_of_users(&catalogue.users), |ages| ages.shares(half_life))
}
