//! Lists of the best items for users and users for items.

use std::ops::Range;

use arrow_array::Array;

use super::Model;
use super::barred::{Barred, Bars};
use super::baselines::Baseline;
use super::candidates::{Order, Pool};
use super::exclusion::Exclusion;
use super::lists::{Footprint, Ranking};
use super::pager::Pager;
use super::queries::Queries;
use super::recent::{Recent, Subjects};
use super::seen::{Encoded, membership};
use super::user_items::UserItems;
use crate::base::Side;
use crate::ids::Ids;
use crate::solve::Scored;
use crate::{Context, Error, Result, budget};

/// Explaining plans for a user with so many items. The budget's reserve covers several times as many.
const TYPICAL_MOST_OWN: usize = 10_000;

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
    /// For users: their later events, whose items count as listed.
    pub recent: Option<Recent<'a>>,
    /// For users: the only items that each one's list may have.
    pub candidates: Option<&'a UserItems>,
    /// For users: whether to give the reasons.
    pub explain: bool,
}

impl Request<'_> {
    pub(super) fn bars(&self) -> Bars<'_> {
        Bars { skip_listed: self.skip_listed, skip: self.skip, judged_by: self.judged_by }
    }
}

impl Model {
    /// The best ids of the other side for each query, exactly.
    pub fn recommend(&self, request: &Request, cx: &Context) -> Result<Ranking> {
        let Request { side, among, n, recent, candidates, explain, .. } = *request;
        self.check_side(request)?;
        let (ids, rows) = self.look_up(side, &request.queries, cx)?;
        let pager = &Pager::new(self, cx);
        let subjects = Subjects { pager, side, ids: &ids, rows: &rows, recent };
        let (order, sign) =
            if request.best == Best::Lowest { (Order::Lowest, -1.0) } else { (Order::Highest, 1.0) };
        let mut pool = Pool::new(pager, side.other(), among, order, n);
        let barred = Barred::new(subjects, &request.bars(), cx)?;
        let footprint = self.footprint(request, &ids, &barred);
        if let Best::Baseline(baseline) = request.best {
            let favourites = self.favourites(baseline, &pool, cx)?;
            let list = |query: usize| favourites.list(&pool, rows[query], &barred.of(query));
            let unmoved = Subjects { recent: None, ..subjects };
            return pool.rank(&unmoved, footprint, cx, |task, _| Ok((task.map(list).collect(), Vec::new())));
        }
        if candidates.is_none() {
            pool = pool.for_queries(rows.len(), cx);
        }
        let lister = Lister { subjects, barred: &barred, skip_listed: request.skip_listed, cx };
        pool.rank(&subjects, footprint, cx, |task, floats| {
            let each = task.clone().zip(floats.chunks_exact(self.width()));
            let lists = match candidates {
                Some(table) => each.clone().map(|query| lister.among_own(&pool, table, query)).collect(),
                None => lister.best(&pool, task, &floats),
            }?;
            let mut reasons = Vec::new();
            for (query, list) in each.zip(&lists).filter(|_| explain) {
                reasons.extend(subjects.reasons(query, list, sign, cx)?);
            }
            Ok((lists, reasons))
        })
    }

    fn check_side(&self, request: &Request) -> Result<()> {
        let refusal = if request.side == Side::Users {
            return Ok(());
        } else if self.family.next().is_some() {
            "a next model scores items from each user's history, so it cannot list an item's users; \
             score the users that you have in mind with predict, or fit a model with objective='ranking'"
        } else if request.recent.is_some() || request.candidates.is_some() || request.explain {
            "recent events, candidates and reasons apply to the lists of users alone; leave them out"
        } else {
            return Ok(());
        };
        Err(Error::Option(refusal.into()))
    }

    pub(super) fn footprint(&self, request: &Request, ids: &Ids, barred: &Barred) -> Footprint {
        let (rank, items) = (self.header.rank, self.tables[Side::Items as usize].ids.len());
        let own_rows = |count: usize| {
            budget::row_system_bytes(rank) + (count.min(items) * (4 * self.width() + 64)) as u64
        };
        let mut per_worker = request.recent.map_or(0, |recent| own_rows(recent.events.longest()));
        if request.explain {
            per_worker += own_rows(TYPICAL_MOST_OWN);
        }
        let lengths = request.candidates.map(|table| {
            let lengths = ids.iter().map(|user| table.of(user).len().min(request.n));
            lengths.fold([0, 0], |[longest, all], length| [longest.max(length), all + length])
        });
        Footprint { shared: barred.bytes(), per_worker, lengths }
    }

    /// For some `items` of each of a request's users, whose `counts` say how many: whether the user
    /// is unseen, and whether the item could be in their list.
    pub fn standing(
        &self,
        request: &Request,
        (counts, items): (&[usize], &dyn Array),
        cx: &Context,
    ) -> Result<[Vec<bool>; 2]> {
        let Request { side, recent, .. } = *request;
        if side != Side::Users {
            return Err(Error::Option("only the lists of users are measured".into()));
        }
        let (ids, rows) = self.look_up(side, &request.queries, cx)?;
        let mut items = self.rows_of(Side::Items, items, cx)?.into_iter();
        let pager = &Pager::new(self, cx);
        let barred =
            Barred::new(Subjects { pager, side, ids: &ids, rows: &rows, recent }, &request.bars(), cx)?;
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

    /// The rows of one side that lists may have, rising; `None` for all. Also how many of the ids
    /// in `among` and in `without` the model does not have.
    pub fn candidates(
        &self,
        side: Side,
        choice: &Choice,
        cx: &Context,
    ) -> Result<(Option<Vec<u32>>, [usize; 2])> {
        let table = &self.tables[side as usize];
        let rows_of = |ids| self.rows_of(side, ids, cx);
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
}

/// Makes the lists of a request's queries from their rows.
struct Lister<'a> {
    subjects: Subjects<'a>,
    barred: &'a Barred<'a>,
    skip_listed: bool,
    cx: &'a Context,
}

impl Lister<'_> {
    /// For the queries in some places, which have these `floats`.
    fn best(&self, pool: &Pool, places: Range<usize>, floats: &[f32]) -> Result<Vec<Vec<Scored>>> {
        let Subjects { pager, side, rows, .. } = self.subjects;
        let mut lists = Encoded::default();
        places.clone().for_each(|query| lists.push(&self.barred.of(query)));
        let lists = lists.into_seen();
        let mut cursors: Vec<_> = (0..places.len()).map(|query| membership(lists.encoded(query))).collect();
        // The model lists items by user, so an item's users are told apart one by one.
        let asks_users = self.skip_listed && side == Side::Items;
        let is_listed = |item: u32, user: u32| {
            [pager.list(user), pager.held_out(user)].into_iter().any(|list| membership(list)(item))
        };
        let is_barred = |query: usize, row| {
            cursors[query](row) || (asks_users && is_listed(rows[places.start + query], row))
        };
        let Some(next) = pool.model.family.next() else {
            return pool.best(floats.to_vec(), None, is_barred, self.cx);
        };
        let each = places.clone().zip(floats.chunks_exact(pool.model.width()));
        next.best(pool, each.map(|(place, row)| self.subjects.profile(next, place, row)), is_barred, self.cx)
    }

    /// For one user, among their own `candidates` in the pool.
    fn among_own(
        &self,
        pool: &Pool,
        candidates: &UserItems,
        (place, row): (usize, &[f32]),
    ) -> Result<Vec<Scored>> {
        let mut items = candidates.items_of(self.subjects.ids.get(place));
        items.retain(|&item| pool.offers(item));
        if items.is_empty() {
            return Ok(Vec::new());
        }
        let own = Pool::new(pool.pager, pool.side, Some(&items), pool.order, pool.n);
        Ok(self.best(&own, place..place + 1, row)?.pop().unwrap_or_default())
    }
}
