//! Entries on their way into an existing model: their ids matched with its rows, and the result written.

use crate::base::{Addition, Moments, Side};
use crate::model::family::{ABSENT, AtHand};
use crate::model::seen::{self, Encoded, Seen, decode};
use crate::model::{Header, Model, ModelWriter, Pager, Unlisted};
use crate::solve::Grouped;
use crate::view::View;
use crate::{Context, Result, budget};

/// One side of the store, by its rows.
pub struct Matched {
    /// In the new model, where new ids follow the old ones.
    pub rows: Vec<u32>,
    /// The store's rows of the new ids.
    pub added: Vec<u32>,
    /// Whether each id gets its first entries: it is added, or was placed by its features.
    pub is_new: Vec<bool>,
    /// Each id's entries that the model has listed, and that are to be learnt again.
    pub repeated: Vec<u32>,
    /// Each id's entries that it has not.
    pub fresh: Vec<u32>,
    pub floats: Vec<f32>,
    /// The size of each id's errors, as a multiple of the model's mean.
    pub misfits: Vec<f32>,
}

impl Matched {
    fn new(model: &Model, view: &View, side: Side, pager: &Pager, cx: &Context) -> Result<Self> {
        let (table, stats) = (&model.tables[side as usize], view.stats(cx)?);
        let (mut rows, mut added) = (table.rows_of(&view.store.axis(side).ids.to_array())?, Vec::new());
        if table.ids.len() + rows.len() >= ABSENT as usize {
            return Err(super::too_many_ids());
        }
        let floats = pager.gather(side, &rows);
        let misfits = model.misfits_of(side, &rows)?;
        for (place, row) in rows.iter_mut().enumerate() {
            if !stats.has_entries(side, place) {
                *row = ABSENT;
            } else if *row == table.unseen() {
                *row += added.len() as u32;
                added.push(place as u32);
            }
        }
        let is_placed = model.placed(side, cx)?;
        let is_new =
            rows.iter().map(|&row| row != ABSENT && (row >= table.unseen() || is_placed(row))).collect();
        Ok(Self {
            repeated: vec![0; rows.len()],
            fresh: vec![0; rows.len()],
            misfits,
            is_new,
            rows,
            added,
            floats,
        })
    }

    pub fn at_hand(&self) -> AtHand<'_> {
        AtHand { rows: &self.rows, fresh: &self.fresh, has_new: self.is_new.contains(&true) }
    }
}

/// The entries to pass over: those of each user whose earlier entries all came again, unchanged.
#[derive(Default)]
pub struct Learnt {
    /// For each such user of the store, where the fresh items are.
    users: Vec<Option<std::ops::Range<usize>>>,
    fresh: Vec<u32>,
}

impl Learnt {
    fn push(&mut self, fresh: Option<impl Iterator<Item = u32>>) {
        let start = self.fresh.len();
        self.users.push(fresh.map(|items| {
            self.fresh.extend(items);
            self.fresh[start..].sort_unstable();
            start..self.fresh.len()
        }));
    }

    #[inline]
    pub fn has(&self, user: u32, item: u32) -> bool {
        self.users[user as usize].clone().is_some_and(|fresh| self.fresh[fresh].binary_search(&item).is_err())
    }
}

pub struct Matching<'a> {
    pub model: &'a Model,
    pub view: &'a View,
    pub pager: Pager<'a>,
    /// By [`Side`].
    pub sides: [Matched; 2],
    pub workers: usize,
    /// Of the entries that the model had not listed.
    pub fresh: Moments,
    pub learnt: Learnt,
    /// Entries that the model had listed, but may not have learnt.
    pub repeated: u64,
    /// Fresh entries of which neither id is new, and of which both are.
    pub both_old: u64,
    pub both_new: u64,
    /// The fresh entries' items for each of the store's users, unless they are too many.
    lists: Option<Seen>,
    /// By the rows of the new model. Folding in adds nothing, since only one side learns from it.
    checksums: Vec<u32>,
}

impl<'a> Matching<'a> {
    pub fn new(model: &'a Model, view: &'a View, addition: Addition, cx: &Context) -> Result<Self> {
        model.check_unchanged()?;
        view.entries.blocks.check_unchanged()?;
        let pager = Pager::new(model, cx);
        let rank = model.header.rank;
        let listing = cx.lists(view.len());
        let of_side = |side: Side| {
            let ids = &model.tables[side as usize].ids;
            budget::matching_bytes(view.store.axis(side).ids.len(), ids.len(), rank) + ids.bytes()
        };
        let lists = if listing { budget::listed_bytes(view.len()) } else { 0 };
        let fixed = of_side(Side::Users)
            + of_side(Side::Items)
            + lists
            + model.family.solvers_bytes(rank)
            + pager.bytes()
            + view.entries.blocks.outline.footer_bytes();
        let workers = cx.workers_within(
            fixed,
            Grouped::most_bytes(view) + budget::row_system_bytes(rank),
            "add these entries",
        )?;
        let sides = [
            Matched::new(model, view, Side::Users, &pager, cx)?,
            Matched::new(model, view, Side::Items, &pager, cx)?,
        ];
        let mut matching = Self {
            model,
            view,
            pager,
            sides,
            workers,
            fresh: Moments::default(),
            both_old: 0,
            both_new: 0,
            learnt: Learnt::default(),
            repeated: 0,
            checksums: model.checksums()?.to_vec(),
            lists: None,
        };
        matching.survey(addition, listing, cx)?;
        Ok(matching)
    }

    /// Tells the fresh entries from those that the model has listed, and finds those it has learnt.
    fn survey(&mut self, addition: Addition, listing: bool, cx: &Context) -> Result<()> {
        let ([users, items], axis) = (&mut self.sides, &self.view.store.users);
        let old_users = self.model.tables[0].unseen();
        let mut lists = Encoded::default();
        let (mut fresh, mut repeated) = (Vec::new(), Vec::new());
        let checksum = |entries: &[(u32, u32, (f32, f32))]| {
            entries.iter().fold(0_u32, |sum, &(row, _, (value, weight))| {
                sum.wrapping_add(seen::mark(row, value, weight))
            })
        };
        self.checksums.resize(old_users as usize + users.added.len(), 0);
        cx.begin("matching", axis.stripes());
        for stripe in 0..axis.stripes() {
            let grouped =
                Grouped::read(self.view, Side::Users, stripe, &vec![true; axis.rows(stripe).len()], cx)?;
            for (local, user) in axis.rows(stripe).enumerate() {
                let (row, list) = (users.rows[user], self.pager.list(users.rows[user]));
                let mut is_listed = seen::membership(list);
                fresh.clear();
                fresh.extend(
                    grouped
                        .weighted(local)
                        .map(|((item, value), weight)| (items.rows[item as usize], item, (value, weight))),
                );
                fresh.sort_unstable_by_key(|&(row, ..)| row);
                repeated.clear();
                repeated.extend(fresh.extract_if(.., |&mut (row, ..)| is_listed(row)));

                let has_all = repeated.chunk_by(|a, b| a.0 == b.0).count() == decode(list).count();
                let sum = self.checksums.get_mut(row as usize).filter(|_| addition == Addition::Update);
                let is_learnt =
                    has_all && !repeated.is_empty() && sum.as_deref() == Some(&checksum(&repeated));
                if let Some(sum) = sum {
                    let earlier = if has_all {
                        checksum(&repeated)
                    } else if repeated.is_empty() {
                        *sum
                    } else {
                        // The values that these replace are not known, so no sum may match from now on.
                        crate::base::random::mix(u64::from(*sum)) as u32
                    };
                    *sum = earlier.wrapping_add(checksum(&fresh));
                }
                self.learnt.push(is_learnt.then(|| fresh.iter().map(|&(_, item, _)| item)));
                if !is_learnt {
                    users.repeated[user] = repeated.len() as u32;
                    repeated.iter().for_each(|&(_, item, _)| items.repeated[item as usize] += 1);
                    self.repeated += repeated.len() as u64;
                }

                users.fresh[user] = fresh.len() as u32;
                fresh.iter().for_each(|&(_, item, _)| items.fresh[item as usize] += 1);
                let (rows, values): (Vec<_>, Vec<_>) =
                    fresh.iter().map(|&(row, _, (value, _))| (row, value)).unzip();
                let of_old_items = fresh.iter().filter(|&&(_, item, _)| !items.is_new[item as usize]).count();
                if !users.is_new[user] {
                    self.both_old += of_old_items as u64;
                } else {
                    self.both_new += (rows.len() - of_old_items) as u64;
                }
                self.fresh = self.fresh.merge(Moments::of(&values));
                if listing {
                    lists.push(&rows);
                }
            }
            cx.status().done += 1;
        }
        self.lists = listing.then(|| lists.into_seen());
        Ok(())
    }

    /// The model with these entries' ids, rows and known items.
    pub fn write(&self, header: Header, addition: Addition, cx: &Context) -> Result<Model> {
        let width = self.model.width();
        let mut writer = ModelWriter::amending(self.model, header, cx)?;
        cx.begin("making the model", 0);
        self.model.drop_baselines(&mut writer)?;
        for side in Side::BOTH {
            let (old, matched) = (&self.model.tables[side as usize].ids, &self.sides[side as usize]);
            let added = matched.added.iter().map(|&place| self.view.store.axis(side).ids.get(place as usize));
            writer.ids(side, self.model.header.id_types[side as usize], old.iter().chain(added))?;
            let places = self.places(side);
            let counts = self.model.has_entry_counts().then(|| self.counts(side, &places, cx)).transpose()?;
            counts.as_ref().map(|counts| writer.counts(side, counts)).transpose()?;
            // Folding in keeps the old rows, so the new ones' shares are of the old ids too.
            let joining =
                if addition == Addition::Update { self.sides[side.other() as usize].added.len() } else { 0 };
            let others = (self.model.tables[side.other() as usize].ids.len() + joining) as f32;
            let mut rows = writer.rows(side, self.model.family.unseen_row(side))?;
            let mut floats = vec![0.0; width];
            for (row, &place) in (0..).zip(&places) {
                cx.check()?;
                floats.copy_from_slice(match place {
                    ABSENT => self.pager.row(side, row),
                    place => &matched.floats[place as usize * width..][..width],
                });
                let may_change =
                    addition == Addition::Update || matched.is_new.get(place as usize) == Some(&true);
                if let Some(counts) = counts.as_ref().filter(|_| may_change) {
                    self.model.family.complete_row(side, &mut floats, counts[row as usize] as f32 / others);
                }
                rows.push(&floats)?;
            }
            rows.finish()?;
            if let Some(earlier) = self.model.misfits(side)? {
                let misfit = |(row, &place): (usize, &u32)| match place {
                    ABSENT => earlier[row],
                    place => matched.misfits[place as usize],
                };
                writer.misfits(side, &Vec::from_iter(places.iter().enumerate().map(misfit)))?;
            }
        }
        let mut lists = writer.lists(seen::TRAINED)?;
        let mut encoded = Encoded::default();
        let mut merged = Vec::new();
        for (user, place) in (0..).zip(self.places(Side::Users)) {
            let (old, fresh) =
                (self.pager.list(user), self.lists.as_ref().map(|lists| lists.encoded(place as usize)));
            if let Some(fresh @ [_, ..]) = fresh {
                merged.clear();
                merged.extend(decode(old).chain(decode(fresh)));
                merged.sort_unstable();
                encoded.push(&merged);
            } else {
                encoded.push_encoded(old);
            }
            if encoded.bytes.len() + encoded.ends.len() > 1 << 18 {
                cx.check()?;
                lists.push(&std::mem::take(&mut encoded))?;
            }
        }
        lists.push(&encoded)?;
        lists.finish()?;
        writer.checksums(&self.checksums)?;
        if self.lists.is_none() {
            writer.leave_unlisted(Unlisted::new(&self.view.store, self.view.is_whole()));
        }
        writer.finish()
    }

    /// The entries of each row of the new model.
    fn counts(&self, side: Side, places: &[u32], cx: &Context) -> Result<Vec<u32>> {
        let earlier = self.model.entry_counts(side, cx)?;
        let fresh = |place: u32| self.sides[side as usize].fresh.get(place as usize).copied().unwrap_or(0);
        let earlier = earlier.iter().copied().chain(std::iter::repeat(0));
        Ok(places.iter().zip(earlier).map(|(&place, count)| count.saturating_add(fresh(place))).collect())
    }

    /// The store's row for each row of the new model.
    fn places(&self, side: Side) -> Vec<u32> {
        let matched = &self.sides[side as usize];
        let mut places = vec![ABSENT; self.model.tables[side as usize].ids.len() + matched.added.len()];
        for (place, &row) in (0..).zip(&matched.rows).filter(|&(_, &row)| row != ABSENT) {
            places[row as usize] = place;
        }
        places
    }
}
