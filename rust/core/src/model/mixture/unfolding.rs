//! The three ways to lay a tensor out as a matrix, by joining two of its ids into one.

use crate::base::random::mix;
use crate::model::mixing::UNFOLDINGS;

/// An entry's place in the tensor, as the hashes of its ids.
///
/// Joined ids are made of hashes, so that no table has to number them. Among 10 million joined ids,
/// two are equal once in 370,000 models, and then share a row.
#[derive(Clone, Copy)]
pub struct Cell {
    pub user: u64,
    pub item: u64,
    pub context: u64,
}

impl Cell {
    pub fn pair(self) -> u64 {
        join(self.user, self.item)
    }

    pub fn hash(self) -> u64 {
        mix(join(self.context, self.pair()))
    }
}

/// Models store its results, so it can never change.
fn join(first: u64, second: u64) -> u64 {
    first.wrapping_add(mix(second))
}

/// Named by the ids that are joined. The manual calls it a layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unfolding {
    /// (user, item) × context
    UserItem,
    /// (user, context) × item
    UserContext,
    /// user × (item, context)
    ItemContext,
}

impl Unfolding {
    /// In the order of their numbers.
    pub const ALL: [Self; UNFOLDINGS] = [Self::UserItem, Self::UserContext, Self::ItemContext];

    /// Those of the matrix's row and column.
    pub(crate) fn ids(self, cell: Cell) -> [i64; 2] {
        let hashes = match self {
            Self::UserItem => [cell.pair(), cell.context],
            Self::UserContext => [join(cell.user, cell.context), cell.item],
            Self::ItemContext => [cell.user, join(cell.item, cell.context)],
        };
        hashes.map(|hash| hash as i64)
    }

    /// Its place among a mixture's members.
    pub(crate) fn member(self) -> usize {
        1 + self as usize
    }

    /// Its bit in a pattern.
    pub(crate) fn bit(self) -> usize {
        1 << self as usize
    }

    pub(super) fn section(self) -> &'static str {
        match self {
            Self::UserItem => "layout.user_item",
            Self::UserContext => "layout.user_context",
            Self::ItemContext => "layout.item_context",
        }
    }
}
