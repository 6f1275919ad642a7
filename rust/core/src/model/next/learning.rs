//! Taking events into a model whose factors have learnt them already.

use std::collections::HashSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::{Blending, EVENTS, LATEST_TIMES, NO_HISTORY, Next, OFFSETS, PLACES, write_catalogue};
use crate::base::{Addition, Side};
use crate::model::{Header, Model, ModelWriter, Pager};
use crate::next::{
    AgeHistogram, Catalogue, EventSource, Gathering, History, Log, Profile, Signals, TimedPick, UNIT_USERS,
    Units, advance, shares_of_users,
};
use crate::store::Axis;
use crate::view::{Entries, Histories, Timing};
use crate::{Context, Result, budget};

/// Some events for a model that has rows for their ids.
pub(crate) struct Learning<'a> {
    pub model: &'a Model,
    pub parts: &'a [&'a Entries],
    pub axes: [&'a Axis; 2],
    pub workers: usize,
    /// What counting may take for its windows.
    pub window_bytes: u64,
    pub cx: &'a Context,
}

/// The histories of a model in the making.
struct Gathered {
    log: Log,
    /// By history.
    users: Vec<u32>,
    latest_times: Vec<i64>,
    ages: Option<AgeHistogram>,
}

impl Model {
    /// Has a `next` model take in some events, after its factors have. Any other comes back as it is.
    pub(crate) fn with_events(
        self,
        entries: &Entries,
        axes: [&Axis; 2],
        addition: Addition,
        cx: &Context,
    ) -> Result<Self> {
        let Some(next) = self.family.next() else { return Ok(self) };
        let [users, items] = self.tables.each_ref().map(|table| table.ids.len() as u64);
        let events = next.events.len() as u64 + entries.total();
        let fixed =
            budget::learning_bytes(users, items, events, self.header.rank) + Pager::new(&self, cx).bytes();
        let each = budget::learning_worker(Histories::most_bytes(&[entries]), items);
        let workers = cx.workers_within(fixed, each, "take in these events")?;
        let window_bytes = budget::LEAST_WINDOW_BYTES + (cx.spare() - fixed - each * workers as u64) / 2;
        let learning = Learning { model: &self, parts: &[entries], axes, workers, window_bytes, cx };
        match addition {
            Addition::Update => learning.update(next),
            Addition::FoldIn => learning.fold_in(next),
        }
    }
}

impl Learning<'_> {
    /// Makes a `next` model of one that has factors alone. The units of `blending` are measured here.
    pub fn first(&self, mut blending: Blending) -> Result<Model> {
        let gathered = self.gather(blending, None, |_, _| {})?;
        blending.events = gathered.ages.as_ref().map_or(0, AgeHistogram::events);
        let fashion = gathered.ages.as_ref().map(|ages| ages.shares(blending.blend.half_life.into()));
        self.recount(gathered, blending, fashion)
    }

    fn update(&self, next: &Next) -> Result<Model> {
        let Blending { blend, timing, events, .. } = next.blending;
        let is_timed = self.parts[0].columns().time;
        let (taken, backdated) = (AtomicU64::new(0), AtomicU64::new(0));
        let gathered = self.gather(next.blending, Some(next), |user, picks| {
            let Some(latest) = next.latest_time(user) else { return };
            if !is_timed && timing != Timing::None {
                return;
            }
            // An event that is no later than the user's last was learnt before if they have its
            // item, or if their history may have forgotten it.
            let history = next.history(user);
            let known: HashSet<u32> = history.items().collect();
            let is_forgotten = |pick: &TimedPick| history.is_full() && pick.time < latest;
            picks.retain(|pick| pick.time > latest || !(known.contains(&pick.item) || is_forgotten(pick)));
            if timing != Timing::None {
                taken.fetch_add(picks.len() as u64, Relaxed);
                backdated.fetch_add(picks.iter().filter(|pick| pick.time < latest).count() as u64, Relaxed);
            }
        })?;
        let fashion = (timing == Timing::Clock).then(|| {
            let mut fashion = next.fashion.to_vec();
            fashion.resize(gathered.log.items(), 0.0);
            if let Some(ages) = gathered.ages.as_ref().filter(|ages| ages.events() > 0) {
                let half_life = f64::from(blend.half_life) * events.max(1) as f64;
                advance(
                    &mut fashion,
                    &ages.shares(half_life / ages.events() as f64),
                    ages.events(),
                    half_life,
                );
            }
            fashion
        });
        let backdated = backdated.into_inner() as f32 / taken.into_inner().max(1) as f32;
        self.recount(gathered, Blending { backdated, ..next.blending }, fashion)
    }

    /// Only users without a history get one, so that no earlier score changes.
    fn fold_in(&self, next: &Next) -> Result<Model> {
        let gathered = self.gather(next.blending, Some(next), |user, picks| {
            if !next.history(user).is_empty() {
                picks.clear();
            }
        })?;
        let mut writer = ModelWriter::amending(self.model, self.model.header.clone(), self.cx)?;
        self.write_histories(&mut writer, &gathered)?;
        writer.finish()
    }

    /// The `earlier` histories, with the events that `choose` leaves for each user of the model.
    fn gather(
        &self,
        Blending { timing, repeats, .. }: Blending,
        earlier: Option<&Next>,
        choose: impl Fn(u32, &mut Vec<TimedPick>) + Sync,
    ) -> Result<Gathered> {
        let Self { model, parts, axes, workers, cx, .. } = *self;
        let rows_of = |side: Side| model.tables[side as usize].rows_of(&axes[side as usize].ids.to_array());
        let (user_rows, item_rows) = (rows_of(Side::Users)?, rows_of(Side::Items)?);
        let [users, items] = model.tables.each_ref().map(|table| table.unseen());
        let pager = Pager::new(model, cx);
        let history_of = |user: u32| {
            let history =
                earlier.map_or(History::default(), |next| History(pager.read(next.history(user).0)));
            let is_sound = history.items().all(|item| item < items);
            if is_sound {
                Ok(history)
            } else {
                Err(model.container.damaged("a history names an item that is missing"))
            }
        };
        let source =
            EventSource { parts, axes, item_rows: &item_rows, items: items as usize, repeats, workers };
        let follow = |user: u32, picks: &mut Vec<TimedPick>| {
            let user = user_rows[user as usize];
            if user == users {
                picks.clear();
            }
            choose(user, picks);
            history_of(user)
        };
        let Gathering { mut log, users: given, mut latest_times, ages } =
            source.gather(timing, follow, cx)?;
        let mut rows: Vec<u32> = given.iter().map(|&user| user_rows[user as usize]).collect();
        if let Some(next) = earlier {
            let mut has_new = vec![false; users as usize];
            for (&user, latest) in rows.iter().zip(&mut latest_times) {
                has_new[user as usize] = true;
                *latest = next.latest_time(user).map_or(*latest, |earlier| earlier.max(*latest));
            }
            for user in (0..users).filter(|&user| !has_new[user as usize]) {
                if let Some(latest) = next.latest_time(user) {
                    cx.check()?;
                    log.push(history_of(user)?)?;
                    rows.push(user);
                    latest_times.push(latest);
                }
            }
        }
        Ok(Gathered { log: log.finish()?, users: rows, latest_times, ages })
    }

    /// The model with these histories, and with the tables counted from them.
    fn recount(
        &self,
        gathered: Gathered,
        mut blending: Blending,
        fashion: Option<Vec<f32>>,
    ) -> Result<Model> {
        let Self { model, workers, window_bytes, cx, .. } = *self;
        let (log, rows) = (&gathered.log, &*model.tables[Side::Items as usize].rows);
        let are_ordered = blending.timing != Timing::None;
        let catalogue =
            Catalogue::count(log, are_ordered, (rows, model.header.rank), workers, window_bytes, cx)?;
        if model.family.next().is_none() {
            blending.units = self.units(&gathered, &catalogue, &blending)?;
        }
        let fashion = fashion.unwrap_or_else(|| shares_of_users(&catalogue.users));
        cx.begin("making the model", 0);
        let mut writer =
            ModelWriter::amending(model, Header { blending: Some(blending), ..model.header.clone() }, cx)?;
        write_catalogue(&mut writer, &catalogue, &fashion)?;
        drop(catalogue);
        self.write_histories(&mut writer, &gathered)?;
        writer.finish()
    }

    fn units(&self, gathered: &Gathered, catalogue: &Catalogue, blending: &Blending) -> Result<Units> {
        let Self { model, workers, cx, .. } = *self;
        let pager = Pager::new(model, cx);
        let profile = |(place, &user): (usize, &u32)| {
            Ok(Profile {
                row: pager.row(Side::Users, user).to_vec(),
                events: gathered.log.read(place..place + 1)?,
            })
        };
        let profiles =
            gathered.users.iter().take(UNIT_USERS).enumerate().map(profile).collect::<Result<Vec<_>>>()?;
        let signals =
            Signals { catalogue, rows: &model.tables[Side::Items as usize].rows, width: model.width() };
        signals.units(&profiles, blending.repeats, workers, cx)
    }

    fn write_histories(&self, writer: &mut ModelWriter, gathered: &Gathered) -> Result<()> {
        let mut places = vec![NO_HISTORY; self.model.tables[Side::Users as usize].ids.len()];
        (0..).zip(&gathered.users).for_each(|(place, &user)| places[user as usize] = place);
        writer.section(PLACES, &places)?;
        writer.section(OFFSETS, &gathered.log.offsets)?;
        writer.section(LATEST_TIMES, &gathered.latest_times)?;
        writer.section::<u32>(EVENTS, &[])?;
        gathered.log.scan(self.cx, |history| writer.extend(history.0))
    }
}
