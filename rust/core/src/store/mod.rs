//! The store: a folder with a manifest, the ids, and the entries in blocks.

mod arrange;
mod block;
mod blocks;
mod builder;
mod encoding;
mod entry;
mod folder;
mod grid;
mod ipc;
mod layout;
mod manifest;
mod open;
mod parquet_file;
mod preflight;
mod scatter;
mod spill;
mod stripe_file;
mod writer;

pub(crate) use arrange::{Arranger, Duplicates};
pub(crate) use block::{Block, Locals};
pub(crate) use blocks::Blocks;
pub use builder::{BuildOptions, Builder, Closing};
pub(crate) use encoding::Encoding;
pub(crate) use entry::{EntryList, ExtrasRef, Triplet};
pub use entry::{Extras, LEAST_WEIGHT};
pub use grid::Axis;
pub(crate) use grid::{Grid, Place};
pub(crate) use layout::Layout;
pub use manifest::Manifest;
pub use open::Store;
pub(crate) use scatter::Scatter;
pub(crate) use spill::Spill;
pub(crate) use writer::GridWriter;

pub use crate::budget::ColumnSet;
