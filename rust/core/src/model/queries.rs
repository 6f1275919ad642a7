//! Finding the rows of a caller's ids.

use std::ops::Range;

use arrow_array::Array;

use super::Model;
use crate::base::Side;
use crate::ids::Ids;
use crate::{Context, Error, Result};

/// Whose lists are wanted.
#[derive(Clone)]
pub enum Queries<'a> {
    /// An Arrow column of ids.
    Ids(&'a dyn Array),
    /// Rows of the model, which need no index of its ids.
    Rows(Range<usize>),
}

impl Model {
    /// The row of each id, once the budget is found to have room for an index.
    pub(super) fn rows_of(&self, side: Side, ids: &dyn Array, cx: &Context) -> Result<Vec<u32>> {
        self.check_unchanged()?;
        let table = &self.tables[side as usize];
        cx.require(table.index_bytes_wanted(), "index this model's ids")?;
        table.rows_of(ids)
    }

    /// The queries' ids, and their rows.
    pub(super) fn look_up(&self, side: Side, queries: &Queries, cx: &Context) -> Result<(Ids, Vec<u32>)> {
        let own = &self.tables[side as usize].ids;
        match queries {
            Queries::Ids(ids) => Ok((Ids::of_column(*ids)?, self.rows_of(side, *ids, cx)?)),
            Queries::Rows(rows) if rows.end <= own.len() => {
                self.check_unchanged()?;
                Ok((Ids::collect(own.range(rows.clone())), rows.clone().map(|row| row as u32).collect()))
            }
            Queries::Rows(_) => {
                Err(Error::Option(format!("the model has only {} {}", own.len(), side.name())))
            }
        }
    }
}
