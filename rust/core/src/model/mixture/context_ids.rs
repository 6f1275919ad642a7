//! A model's contexts, in rising order.

use std::sync::OnceLock;

use arrow_array::Array;

use crate::Result;
use crate::ids::{Id, IdIndex, Ids, for_each_id};

pub struct ContextIds {
    ids: Ids,
    index: OnceLock<IdIndex>,
}

impl ContextIds {
    pub(super) fn new(ids: Ids) -> Self {
        Self { ids, index: OnceLock::new() }
    }

    /// Numbers go by their value, and text, such as ISO dates, by its spelling. Repeats are dropped.
    pub fn sorted(mut ids: Vec<Id>) -> Self {
        let number = |id: &Id| match *id {
            Id::Int(number) => number as f64,
            Id::Text(text) => text.parse().unwrap_or(f64::INFINITY),
        };
        ids.sort_unstable_by(|a, b| number(a).total_cmp(&number(b)).then(a.cmp(b)));
        ids.dedup();
        Self::new(Ids::collect(ids.into_iter()))
    }

    pub fn ids(&self) -> &Ids {
        &self.ids
    }

    /// The place of each id of an Arrow column in the order, or None for one that is unseen.
    pub fn places_of(&self, ids: &dyn Array) -> Result<Vec<Option<u32>>> {
        let (index, mut places) = (self.index.get_or_init(|| IdIndex::new(&self.ids)), Vec::new());
        for_each_id(ids, |id| places.push(index.find(id)))?;
        Ok(places)
    }
}
