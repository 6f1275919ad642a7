//! The score of the `next` objective: factors, neighbours, order, repeats and fashion, blended.
//!
//! Events are gathered into a log of histories, from which the tables of neighbours are counted.
//! `blend` has the formula, `query` works it out for a model, and `panel` and `judging` for tuning.

mod attribution;
mod blend;
mod counting;
mod fashion;
mod gathering;
mod history;
mod judging;
mod log;
mod panel;
mod query;
mod signals;
mod table;
#[cfg(test)]
mod tests;

pub use attribution::Attribution;
pub use blend::{Blend, Signal, Units};
pub use fashion::{AgeHistogram, advance, shares_of_users};
pub use gathering::{EventSource, Gathering};
pub use history::{History, TimedPick};
pub use judging::{Jury, LANES};
pub use log::Log;
pub use panel::{Judge, Shortlister, largest};
pub use query::{Blender, Gains, Query};
pub use signals::{Catalogue, Profile, Signals, UNIT_USERS};
pub use table::{NeighbourTable, NeighbourTables};
