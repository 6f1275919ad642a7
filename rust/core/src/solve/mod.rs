//! Entries grouped by id, the solvers of one id's row, and the search for the best rows.

pub mod conditional;
mod conjugate;
pub mod eigen;
mod gramian;
mod grouped;
mod item_lists;
mod matrix;
mod neighbours;
pub mod normals;
mod outer_sums;
pub mod procrustes;
mod ranking;
mod ridge;
mod row;
mod rows;
mod scorer;
pub mod slabs;
pub mod standings;
mod sweep;
#[cfg(test)]
mod tests;

pub use grouped::Grouped;
pub use item_lists::ItemLists;
pub use matrix::Matrix;
pub use neighbours::{Neighbourhood, Neighbours};
pub use outer_sums::OuterSums;
pub use ranking::{RankingRow, TurnedSums};
pub use ridge::{Restraint, Ridge};
pub use row::{Anchor, NormalEquations, RowSolver};
pub use rows::{Rows, Scope};
pub use scorer::{Candidates, Criterion, ExtraTerms, Scored, Scorer, Sketch, TILE_FLOATS};
pub use slabs::Slabs;
pub use sweep::SideSolver;
