//! The entries of a run, on one grid: the training view, and a compact copy of the validation part.

use std::sync::Arc;

use super::baselines::Given;
use crate::base::{Moments, Recipe, Scratch, Side, files};
use crate::ids::{IdIndex, Ids};
use crate::store::{
    Axis, Blocks, ColumnSet, Duplicates, Encoding, Grid, GridWriter, Place, Scatter, Spill, Store, Triplet,
};
use crate::view::{Entries, HoldOut, Sample, Stats, Timing, View, WeightSums, is_worth_refit};
use crate::{Context, Error, Result, sys};

/// How an objective takes the entries that it is given.
#[derive(Clone, Copy)]
pub struct Intake {
    pub hold_out: HoldOut,
    pub form: Form,
}

/// What an objective makes of a pair's repeats.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// Each is an entry.
    Entries,
    /// They are one entry, with the sum of their values. The validation part is then left with the
    /// pairs that training lacks, if it has any.
    Pairs,
    /// As `Pairs`, and the run keeps the [`Events`] too.
    PairsAndEvents,
}

/// A run's entries on its grid, with their times and repeats. Entries that are held out by a rule
/// that uses no times have been merged before.
pub struct Events {
    pub timing: Timing,
    pub train: Entries,
    pub validation: Entries,
}

pub struct Data {
    /// The training store's ids, and after each stripe's own those that only the validation has.
    pub axes: [Axis; 2],
    pub train: View,
    /// Copied, since it is read after every pass and would else mean reading the whole store.
    pub validation: Entries,
    pub train_stats: Stats,
    pub validation_stats: Stats,
    /// Whether the validation entries were taken out of those given for training.
    pub held_out: bool,
    /// The validation entries as they were given, unless the model's own lists will have them all.
    pub known_validation: Option<View>,
    /// Whether the model will list each user's known items.
    pub is_listed: bool,
    /// How many validation entries are trained on too. Where repeats are kept, a pair alone does not tell.
    pub overlap: u64,
    /// Of the entries as they were given.
    pub fingerprint: [u64; 2],
    /// Whether those given for training were all of their store's.
    pub is_whole_store: bool,
    /// Under [`Form::PairsAndEvents`].
    pub events: Option<Events>,
    /// For the baselines of lists. None under [`Form::Entries`].
    pub given: Option<Given>,
    /// Of the training entries, as they were given.
    pub weights: Option<Moments>,
    /// What a usual entry weighs, and so one without a weight. None if all count alike.
    pub weight_unit: Option<f32>,
    validation_weights: Option<WeightSums>,
}

impl Data {
    pub fn new(
        train: &View,
        validation: Option<&View>,
        intake: Intake,
        recipe: &Recipe,
        cx: &Context,
    ) -> Result<Self> {
        let held_out = validation.is_none();
        let fingerprint = [train.fingerprint(), validation.map_or(0, View::fingerprint)];
        let is_whole_store = train.len() == train.store.entries();
        let given = (intake.form != Form::Entries).then(|| Given::new(train, validation, cx)).transpose()?;
        let [train, validation] = match validation {
            Some(validation) => [train.clone(), validation.clone()],
            None => hold_out(train, intake, recipe.seed, cx)?,
        };
        // Mirrored only now, a symmetric pair lies in one part with both of its directions.
        let (mut train, validation) = (train.both_ways(cx)?, validation.both_ways(cx)?);
        // Features can put into the model an id that has only held-out entries.
        let known_validation = (!held_out || recipe.has_features()).then(|| validation.clone());
        if train.is_empty() || validation.is_empty() {
            let part = if train.is_empty() { "training" } else { "validation" };
            return Err(Error::Data(format!("there are no {part} entries; give that part a larger share")));
        }
        let has_repeats = train.entries.has_repeats() || validation.entries.has_repeats();
        let keeps_events = intake.form == Form::PairsAndEvents;
        let share_blocks = Arc::ptr_eq(&train.entries.blocks, &validation.entries.blocks);
        let needs_times = keeps_events || (has_repeats && !share_blocks);
        let columns = ColumnSet { time: needs_times, ..ColumnSet::WEIGHT };
        let (axes, mut copy) = if Arc::ptr_eq(&train.store, &validation.store) {
            let axes = Side::BOTH.map(|side| train.store.axis(side).clone());
            (axes, validation.entries.set_aside(columns, cx)?)
        } else {
            join(&train.store, &validation, columns, cx)?
        };
        let overlap = if held_out {
            0
        } else if !has_repeats {
            train.entries.count_matching(&copy, ColumnSet::NONE, cx)?
        } else if share_blocks {
            validation.len() - validation.without(&train, cx)?.len()
        } else {
            let time = copy.columns().time && train.entries.columns().time;
            copy.count_matching(&train.entries, ColumnSet { time, ..ColumnSet::NONE }, cx)?
        };
        let timing = keeps_events.then(|| train.timing(cx)).transpose()?;
        let events =
            timing.map(|timing| Events { timing, train: train.entries.clone(), validation: copy.clone() });
        if has_repeats && intake.form != Form::Entries {
            train = train.merged(cx)?;
            copy = new_pairs(&copy, &train.entries, cx)?;
        }
        let mut train_stats = Stats::scan(&train.entries, &axes[0], &axes[1], cx)?;
        let mut validation_stats = Stats::scan(&copy, &axes[0], &axes[1], cx)?;
        let train_weights = WeightSums::scan(&train.entries, train_stats.values, cx)?;
        let validation_weights = WeightSums::scan(&copy, validation_stats.values, cx)?;
        let weight_unit = weight_unit([&train_weights, &validation_weights]);
        if weight_unit.is_some() && intake.form == Form::Entries {
            train_stats.values = train_weights.as_ref().map_or(train_stats.values, |sums| sums.values);
            validation_stats.values =
                validation_weights.as_ref().map_or(validation_stats.values, |sums| sums.values);
        }
        if 12 * copy.total() > 1 << 22 {
            sys::return_freed_memory();
        }
        Ok(Self {
            axes,
            is_listed: cx.lists(train.len()),
            train,
            validation: copy,
            train_stats,
            validation_stats,
            held_out,
            known_validation,
            overlap,
            fingerprint,
            is_whole_store,
            events,
            given,
            weights: train_weights.map(|sums| sums.weights),
            weight_unit,
            validation_weights,
        })
    }

    /// The total weight of a sample of the validation entries, in the run's unit.
    pub fn validation_weight(&self, sample: Sample) -> f64 {
        match self.validation_weights.as_ref().zip(self.weight_unit) {
            Some((sums, unit)) => sums.of_sample(sample, &self.validation) / f64::from(unit),
            None => sample.count(&self.validation) as f64,
        }
    }

    /// The grid that the factor tables follow.
    pub fn grid(&self) -> &Grid {
        self.validation.grid()
    }

    /// Unless the caller says otherwise: only after holding out a share worth the time, or the latest events.
    pub fn wants_refit(&self) -> bool {
        let held_out = self.validation_stats.values.count;
        let is_worth_it = is_worth_refit(held_out as f64 / (held_out + self.train.len()) as f64);
        self.held_out && (is_worth_it || self.events.is_some())
    }
}

/// The mean weight of the first part that has weights, unless all weights are equal.
fn weight_unit(parts: [&Option<WeightSums>; 2]) -> Option<f32> {
    let mut weights = parts.into_iter().flatten().map(|sums| sums.weights);
    let all = weights.clone().reduce(Moments::merge)?;
    weights.next().filter(|_| all.min < all.max).map(|first| first.mean as f32)
}

/// The entries to train on and to validate on, from all of them.
fn hold_out(all: &View, intake: Intake, seed: u64, cx: &Context) -> Result<[View; 2]> {
    let has_order = intake.hold_out.uses_times() && all.entries.columns().time;
    // Merged first, a pair goes to one part with all of its repeats.
    let all = if intake.form == Form::Entries || has_order { all.clone() } else { all.merged(cx)? };
    all.hold_out(intake.hold_out, seed, cx)
}

/// The validation part as [`Form::Pairs`] has it.
fn new_pairs(validation: &Entries, train: &Entries, cx: &Context) -> Result<Entries> {
    let unknown = validation.without_pairs_of(train, cx)?;
    if unknown.total() > 0 { unknown.merged(cx) } else { validation.merged(cx) }
}

/// The store's axes with the ids that only `validation` has, and a copy of its entries on them.
fn join(own: &Store, validation: &View, columns: ColumnSet, cx: &Context) -> Result<([Axis; 2], Entries)> {
    let other = &validation.store;
    let held = own.outline().to_match(other.outline());
    cx.require(held, "match the validation entries' ids")?;
    let (users, items) = (Joined::new(&own.users, &other.users), Joined::new(&own.items, &other.items));
    let grid =
        Grid { partitions: own.grid().partitions, users: users.stripe_rows(), items: items.stripe_rows() };
    let copy = copy_onto(validation, [&users.places, &items.places], grid, columns, held, cx)?;
    let axes = [users.axis, items.axis];
    for (joined, own) in axes.iter().zip([&own.users, &own.items]) {
        cx.hold(if joined.ids.len() > own.ids.len() { joined.ids.bytes() } else { 0 });
    }
    if held > 1 << 22 {
        drop((users.places, items.places));
        sys::return_freed_memory();
    }
    Ok((axes, copy))
}

/// An axis that also has another's ids.
struct Joined {
    axis: Axis,
    /// Of each of the other axis's rows.
    places: Vec<Place>,
}

impl Joined {
    fn new(own: &Axis, other: &Axis) -> Self {
        let index = IdIndex::new(&own.ids);
        let mut added: Vec<Vec<usize>> = vec![Vec::new(); own.stripes()];
        let place = |(row, id): (usize, _)| match index.find(id) {
            Some(found) => own.locate(found as usize),
            None => {
                let stripe = row % added.len();
                added[stripe].push(row);
                Place {
                    stripe: stripe as u32,
                    local: (own.rows(stripe).len() + added[stripe].len() - 1) as u32,
                }
            }
        };
        let places = other.ids.iter().enumerate().map(place).collect();
        if added.iter().all(Vec::is_empty) {
            return Self { axis: own.clone(), places };
        }
        let new_ids = |stripe: usize| added[stripe].iter().map(|&row| other.ids.get(row));
        let ids = Ids::collect(
            (0..own.stripes()).flat_map(|stripe| own.ids.range(own.rows(stripe)).chain(new_ids(stripe))),
        );
        let rows: Vec<u32> =
            (0..own.stripes()).map(|stripe| (own.rows(stripe).len() + added[stripe].len()) as u32).collect();
        // The model widens the type if it keeps an id that needs it.
        Self { axis: Axis::new(ids, own.id_type, &rows), places }
    }

    fn stripe_rows(&self) -> Vec<u32> {
        (0..self.axis.stripes()).map(|stripe| self.axis.rows(stripe).len() as u32).collect()
    }
}

/// Writes a view's entries, with those of `columns` that it has, as blocks of another grid.
fn copy_onto(
    view: &View,
    [users, items]: [&[Place]; 2],
    grid: Grid,
    columns: ColumnSet,
    held: u64,
    cx: &Context,
) -> Result<Entries> {
    let (source, columns) = (&view.store, columns.intersection(view.entries.columns()));
    let scratch = Scratch::new(&cx.resources.scratch)?;
    files::require_space(scratch.path(), view.len() * (20 + 2 * columns.bytes()))?;
    let mut spill = Spill::new(grid.users.len(), columns, cx)?;
    cx.begin("setting validation aside", source.users.stripes());
    for stripe in 0..source.users.stripes() {
        let first_user = source.users.rows(stripe).start as u32;
        for item_stripe in 0..source.items.stripes() {
            let first_item = source.items.rows(item_stripe).start as u32;
            let mut pushed = cx.check();
            view.entries.for_each_in(
                source.grid().block(stripe, item_stripe),
                columns,
                |local, extras, at| {
                    let triplet =
                        Triplet { user: first_user + local.user, item: first_item + local.item, ..local };
                    if pushed.is_ok() {
                        pushed =
                            spill.push(users[triplet.user as usize].stripe as usize, triplet, extras, at);
                    }
                },
            )?;
            pushed?;
        }
        cx.status().done += 1;
    }
    spill.flush()?;
    let buckets: Vec<_> = (0..grid.users.len()).map(|stripe| vec![stripe]).collect();
    let repeated = &|_, _, _| Error::damaged(&source.blocks.folder, "store", "a pair is stored twice");
    // Two spellings of one date can make a pair repeat.
    let duplicates = if view.entries.has_repeats() { Duplicates::Keep } else { Duplicates::Last };
    let writer = GridWriter { folder: scratch.path(), grid, encoding: Encoding::Arrow, columns };
    let scatter = Scatter {
        spill: &spill,
        buckets: &buckets,
        users,
        items,
        contexts: &[],
        writer,
        duplicates,
        repeated,
    };
    let (layout, _) = scatter.write(held, cx)?;
    Ok(Entries { blocks: Arc::new(Blocks::temporary(scratch, layout)?), mask: None })
}
