//! The rows that a request keeps out of each of its lists.

use super::exclusion::Exclusion;
use super::recent::Subjects;
use super::seen::{Seen, decode};
use crate::base::Side;
use crate::{Context, Result};

/// Lists of rows, and which of them is each query's.
type Lists = (Seen, Vec<u32>);

/// The fields of a `Request` that keep rows out.
pub struct Bars<'a> {
    pub skip_listed: bool,
    pub skip: &'a [&'a Exclusion],
    pub judged_by: Option<&'a Exclusion>,
}

pub struct Barred<'a> {
    subjects: Subjects<'a>,
    /// Whether the queries are users whose own items are kept out.
    skips_own: bool,
    others: Vec<Lists>,
    judged: Option<Lists>,
}

impl<'a> Barred<'a> {
    pub fn new(subjects: Subjects<'a>, bars: &Bars, cx: &Context) -> Result<Self> {
        let Subjects { pager, side, ids, .. } = subjects;
        let lists_in = |known: &Exclusion| known.lists(pager.model, side, &ids.to_array(), cx);
        Ok(Self {
            subjects,
            skips_own: bars.skip_listed && side == Side::Users,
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
        if self.skips_own {
            let (pager, user) = (self.subjects.pager, self.subjects.rows[query]);
            let judged = self.judged.iter().flat_map(|(lists, places)| lists.of(places[query] as usize));
            let judged: Vec<u32> = judged.collect();
            barred.extend(decode(pager.list(user)));
            let held_out = decode(pager.held_out(user));
            barred.extend(held_out.filter(|item| judged.binary_search(item).is_err()));
            barred.extend(self.subjects.events(query).iter().map(|event| event.item));
        }
        self.others.iter().for_each(|(lists, places)| barred.extend(lists.of(places[query] as usize)));
        let (model, own) = (self.subjects.pager.model, self.subjects.rows[query]);
        if model.is_symmetric() && own < model.tables[0].unseen() {
            barred.push(own);
        }
        barred.sort_unstable();
        barred
    }
}
