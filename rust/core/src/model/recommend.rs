//! Lists of the best items for users and users for items, and of the nearest ids on one side.

use std::ops::Range;

use arrow_array::Array;

use super::Model;
use super::barred::{Barred, Bars};
use super::baselines::Baseline;
use super::candidates::{Order, Pool};
use super::exclusion::Exclusion;
use super::pager::Pager;
use super::seen::{Encoded, membership};
use crate::base::Side;
use crate::ids::Ids;
use crate::kernel::PANEL;
use crate::solve::{Candidates, Scored, TILE_FLOATS};
use crate::{Context, Error, Result, budget};

/// The most queries that a worker takes at once.
const TASK: usize = 512;

/// Whose lists are wanted.
#[derive(Clone)]
pub enum Queries<'a> {
    /// An Arrow column of ids.
    Ids(&'a dyn Array),
    /// Rows of the model, which need no index of its ids.
    Rows(Range<usize>),
}

/// Which ids come first in a list.
#[derive(Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Best {
    /// Those with the highest prediction.
    Highest,
    /// Those with the lowest.
    Lowest,
    /// Those that a baseline lists, whatever the factors say.
    #[serde(untagged)]
    Baseline(Baseline),
}

/// Which ids lists may have.
pub struct Choice<'a> {
    /// Only these, if given.
    pub among: Option<&'a dyn Array>,
    /// None of these.
    pub without: Option<&'a dyn Array>,
    /// None that the model was trained on fewer entries of.
    pub min_entries: u32,
}

/// What [`Model::recommend`] is asked.
pub struct Request<'a> {
    /// That of the queries. The lists are of the other.
    pub side: Side,
    /// A list is made for each.
    pub queries: Queries<'a>,
    /// The most ids in a list.
    pub n: usize,
    /// Their order.
    pub best: Best,
    /// The rows to choose from, rising; all if None.
    pub among: Option<&'a [u32]>,
    /// Whether to leave out the pairs in the model's own lists.
    pub skip_listed: bool,
    /// More pairs to leave out.
    pub skip: &'a [&'a Exclusion],
    /// The pairs that the lists will be judged by. Having been held out does not bar these.
    pub judged_by: Option<&'a Exclusion>,
}

impl Request<'_> {
    fn bars(&self) -> Bars<'_> {
        Bars { side: self.side, skip_listed: self.skip_listed, skip: self.skip, judged_by: self.judged_by }
    }
}

/// Lists end to end, column by column.
pub struct Ranking {
    /// The place of each row's query in the request.
    pub queries: Vec<u32>,
    /// What each row recommends.
    pub ids: Ids,
    /// Its prediction, or its cosine.
    pub scores: Vec<f32>,
    /// From 1.
    pub ranks: Vec<u32>,
    /// Whether the model does not have the row's query.
    pub unseen: Vec<bool>,
}

impl Model {
    /// The best ids of the other side for each query, exactly.
    pub fn recommend(&self, request: &Request, cx: &Context) -> Result<Ranking> {
        let Request { side, among, n, .. } = *request;
        if side == Side::Items && self.family.next().is_some() {
            return Err(Error::Option(
                "a next model scores items from each user's history, so it cannot list an item's users; \
                 score the users that you have in mind with predict, or fit a model with objective='ranking'"
                    .into(),
            ));
        }
        let rows = self.rows_for(side, &request.queries, cx)?;
        let own_ids;
        let ids = match &request.queries {
            Queries::Ids(ids) => *ids,
            Queries::Rows(rows) => {
                own_ids = self.tables[side as usize].ids.to_array().slice(rows.start, rows.len());
                &own_ids
            }
        };
        let order = if request.best == Best::Lowest { Order::Lowest } else { Order::Highest };
        let pager = &Pager::new(self, cx);
        let pool = Pool { model: self, pager, side: side.other(), among, order, n };
        // The model lists items by user, so an item's users are told apart one by one.
        let is_listed = |item: u32, user: u32| {
            [pager.list(user), pager.held_out(user)].into_iter().any(|list| membership(list)(item))
        };
        let barred = Barred::new(pager, &request.bars(), (ids, &rows), cx)?;
        let favourites = match request.best {
            Best::Baseline(baseline) => Some(self.favourites(baseline, &pool, cx)?),
            Best::Highest | Best::Lowest => None,
        };
        self.rank(&pool, (side, &rows), barred.bytes(), cx, |task, queries| {
            if let Some(favourites) = &favourites {
                return Ok(task
                    .map(|query| favourites.list(&pool, rows[query], &barred.of(query)))
                    .collect());
            }
            let mut lists = Encoded::default();
            task.clone().for_each(|query| lists.push(&barred.of(query)));
            let lists = lists.into_seen();
            let mut cursors: Vec<_> = (0..task.len()).map(|query| membership(lists.encoded(query))).collect();
            let asks_users = request.skip_listed && side == Side::Items;
            let is_barred = |query: usize, row| {
                cursors[query](row) || (asks_users && is_listed(rows[task.start + query], row))
            };
            match self.family.next() {
                Some(next) => next.best(
                    &pool,
                    rows[task.clone()].iter().map(|&user| next.profile(pager, user)),
                    is_barred,
                    cx,
                ),
                None => pool.best(queries, None, is_barred, cx),
            }
        })
    }

    /// For some `items` of each of a request's users, whose `counts` say how many: whether the user
    /// is unseen, and whether the item could be in their list.
    pub fn standing(
        &self,
        request: &Request,
        (counts, items): (&[usize], &dyn Array),
        cx: &Context,
    ) -> Result<[Vec<bool>; 2]> {
        let (Side::Users, Queries::Ids(users)) = (request.side, &request.queries) else {
            return Err(Error::Option("only the lists of given users are measured".into()));
        };
        let rows = self.rows_for(Side::Users, &request.queries, cx)?;
        let mut items = self.rows_for(Side::Items, &Queries::Ids(items), cx)?.into_iter();
        let pager = &Pager::new(self, cx);
        let barred = Barred::new(pager, &request.bars(), (*users, &rows), cx)?;
        let [unseen_user, unseen_item] = self.tables.each_ref().map(|table| table.unseen());
        let is_offered =
            |item: u32| request.among.map_or(item != unseen_item, |among| among.binary_search(&item).is_ok());
        let (mut unseen, mut listable) = (Vec::new(), Vec::new());
        for (query, (&user, &count)) in rows.iter().zip(counts).enumerate() {
            cx.check()?;
            let barred = barred.of(query);
            for item in items.by_ref().take(count) {
                unseen.push(user == unseen_user);
                listable.push(is_offered(item) && barred.binary_search(&item).is_err());
            }
        }
        Ok([unseen, listable])
    }

    /// The ids whose factors have the highest cosine with those of each given id.
    pub fn similar(&self, side: Side, ids: &dyn Array, n: usize, cx: &Context) -> Result<Ranking> {
        let rows = self.rows_for(side, &Queries::Ids(ids), cx)?;
        if let Some(place) = rows.iter().position(|&row| row == self.tables[side as usize].unseen()) {
            let mut id = String::new();
            crate::ids::for_each_id(&ids.slice(place, 1), |unseen| id = unseen.to_string())?;
            return Err(Error::Data(format!(
                "{id:?} is not among the model's {}, so it has no factors to compare; leave it out, or add it with fold_in",
                side.name()
            )));
        }
        let pager = &Pager::new(self, cx);
        let pool = Pool { model: self, pager, side, among: None, order: Order::Nearest, n };
        self.rank(&pool, (side, &rows), 0, cx, |task, queries| match self.family.next() {
            Some(next) if side == Side::Items => {
                rows[task].iter().map(|&item| next.also_picked(&pool, item, cx)).collect()
            }
            _ => pool.best(queries, None, |query, row| rows[task.start + query] == row, cx),
        })
    }

    /// The rows of one side that lists may have, rising; `None` for all. Also how many of the ids
    /// in `among` and in `without` the model does not have.
    pub fn candidates(
        &self,
        side: Side,
        choice: &Choice,
        cx: &Context,
    ) -> Result<(Option<Vec<u32>>, [usize; 2])> {
        let table = &self.tables[side as usize];
        let rows_of = |ids| self.rows_for(side, &Queries::Ids(ids), cx);
        let among = choice.among.map(rows_of).transpose()?;
        let mut without = choice.without.map(rows_of).transpose()?.unwrap_or_default();
        let unseen = [among.as_deref().unwrap_or_default(), &without]
            .map(|rows| rows.iter().filter(|&&row| row == table.unseen()).count());
        if among.is_none() && without.is_empty() && choice.min_entries == 0 {
            return Ok((None, unseen));
        }
        let mut rows = among.unwrap_or_else(|| (0..table.unseen()).collect());
        rows.sort_unstable();
        rows.dedup();
        without.sort_unstable();
        rows.retain(|row| *row != table.unseen() && without.binary_search(row).is_err());
        if choice.min_entries > 0 {
            let counts = self.entry_counts(side, cx)?;
            rows.retain(|&row| counts[row as usize] >= choice.min_entries);
        }
        Ok((Some(rows), unseen))
    }

    fn rows_for(&self, side: Side, queries: &Queries, cx: &Context) -> Result<Vec<u32>> {
        self.check_unchanged()?;
        let table = &self.tables[side as usize];
        match queries {
            Queries::Ids(ids) => {
                cx.require(table.index_bytes_wanted(), "index this model's ids")?;
                table.rows_of(*ids)
            }
            Queries::Rows(rows) if rows.end <= table.ids.len() => {
                Ok(rows.clone().map(|row| row as u32).collect())
            }
            Queries::Rows(_) => {
                Err(Error::Option(format!("the model has only {} {}", table.ids.len(), side.name())))
            }
        }
    }

    /// Deals the queries to the workers. `best` gets the places and the floats of each task's.
    fn rank(
        &self,
        pool: &Pool,
        (side, rows): (Side, &[u32]),
        held: u64,
        cx: &Context,
        best: impl Fn(Range<usize>, Vec<f32>) -> Result<Vec<Vec<Scored>>> + Sync,
    ) -> Result<Ranking> {
        if pool.n == 0 {
            return Err(Error::Option("n must be at least 1".into()));
        }
        let ids = &self.tables[pool.side as usize].ids;
        let length = pool.n.min(pool.count());
        let results = budget::lists_bytes(rows.len(), length, ids.bytes() / ids.len() as u64);
        let size = rows.len().div_ceil(4 * cx.threads()).next_multiple_of(PANEL).clamp(PANEL, TASK);
        let each = budget::ranking_bytes(size.min(rows.len()), length, self.header.rank, TILE_FLOATS);
        let [resident, for_queries] = self.family.next().map_or([0; 2], |next| next.scoring_bytes(self));
        let each = each + for_queries;
        let fixed = results + held + resident + ids.bytes() + pool.pager.bytes();
        let workers =
            cx.workers_within(fixed, each, "hold so many lists at once (ask for fewer ids, or a lower n)")?;
        cx.begin("ranking", rows.len());
        let tasks = cx.map(workers, rows.len().div_ceil(size), |(): &mut (), task| {
            let task = task * size..rows.len().min((task + 1) * size);
            let lists = best(task.clone(), pool.pager.gather(side, &rows[task]))?;
            cx.status().done += lists.len();
            Ok(lists)
        })?;
        let lists = tasks.iter().flatten();
        let queries: Vec<u32> =
            (0..).zip(lists.clone()).flat_map(|(query, list)| list.iter().map(move |_| query)).collect();
        let unseen = self.tables[side as usize].unseen();
        Ok(Ranking {
            ids: Ids::collect(lists.clone().flatten().map(|scored| ids.get(scored.row as usize))),
            scores: lists.clone().flatten().map(|scored| scored.score).collect(),
            ranks: lists.flat_map(|list| 1..=list.len() as u32).collect(),
            unseen: queries.iter().map(|&query| rows[query as usize] == unseen).collect(),
            queries,
        })
    }
}
