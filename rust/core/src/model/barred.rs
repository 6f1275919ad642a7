//! The rows that a request keeps out of each of its lists.

use arrow_array::Array;

use super::exclusion::Exclusion;
use super::pager::Pager;
use super::seen::{Seen, decode};
use crate::base::Side;
use crate::{Context, Result};

/// Lists of rows, and which of them is each query's.
type Lists = (Seen, Vec<u32>);

/// The fields of a `Request` that keep rows out.
pub struct Bars<'a> {
    pub side: Side,
    pub skip_listed: bool,
    pub skip: &'a [&'a Exclusion],
    pub judged_by: Option<&'a Exclusion>,
}

pub struct Barred<'a> {
    pager: &'a Pager<'a>,
    /// The queries' rows, if the model's own lists apply to them.
    users: Option<&'a [u32]>,
    others: Vec<Lists>,
    judged: Option<Lists>,
}

impl<'a> Barred<'a> {
    /// For the queries with these ids and rows.
    pub fn new(
        pager: &'a Pager<'a>,
        bars: &Bars,
        (ids, rows): (&dyn Array, &'a [u32]),
        cx: &Context,
    ) -> Result<Self> {
        let lists_in = |known: &Exclusion| known.lists(pager.model, bars.side, ids, cx);
        Ok(Self {
            pager,
            users: (bars.skip_listed && bars.side == Side::Users).then_some(rows),
            others: bars.skip.iter().copied().map(lists_in).collect::<Result<_>>()?,
            judged: bars.judged_by.filter(|_| pager.model.held_out.is_some()).map(lists_in).transpose()?,
        })
    }

    pub fn bytes(&self) -> u64 {
        self.others.iter().chain(&self.judged).map(|(lists, _)| lists.bytes.len() as u64).sum()
    }

    /// Rising. For an item they lack the users in the model's own lists, which are by user.
    pub fn of(&self, query: usize) -> Vec<u32> {
        let mut barred = Vec::new();
        if let Some(users) = self.users {
            let judged = self.judged.iter().flat_map(|(lists, places)| lists.of(places[query] as usize));
            let judged: Vec<u32> = judged.collect();
            barred.extend(decode(self.pager.list(users[query])));
            let held_out = decode(self.pager.held_out(users[query]));
            barred.extend(held_out.filter(|item| judged.binary_search(item).is_err()));
        }
        self.others.iter().for_each(|(lists, places)| barred.extend(lists.of(places[query] as usize)));
        barred.sort_unstable();
        barred
    }
}
