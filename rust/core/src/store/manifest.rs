//! A store's manifest: versioned, checksummed JSON, written last.

use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::layout::Layout;
use crate::base::error::At;
use crate::base::files::{self, Digest};
use crate::ids::IdType;
use crate::{Error, Result};

pub const FILE: &str = "gmpl-store.json";
/// Only a store with contexts has the last.
pub const ID_FILES: [&str; 3] = ["users.arrow", "items.arrow", "contexts.arrow"];
/// Present, and locked by its builder, until the manifest is in place.
pub const UNFINISHED: &str = "gmpl-store.unfinished";
/// A store has the lowest version that holds it, so that older releases open all that they can.
const VERSION: u32 = 4;
const VERSION_OF_WEIGHTS_AND_SYMMETRY: u32 = 3;
const VERSION_OF_REPEATS: u32 = 2;
const VERSION_OF_DISTINCT_PAIRS: u32 = 1;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct IdsRecord {
    pub id_type: IdType,
    pub file: Digest,
}

/// All that a store knows without reading its ids or entries.
#[derive(Debug, Serialize, Deserialize)]
pub struct Manifest {
    /// The users' file.
    pub users: IdsRecord,
    /// The items' file.
    pub items: IdsRecord,
    /// The contexts' file, if the entries have contexts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub contexts: Option<IdsRecord>,
    /// The entries' files.
    pub layout: Layout,
    /// Entries that were merged into another of the same pair, and of the same context if they have one.
    pub repeated: u64,
    /// Pairs whose last entry was kept, though a later time had another value.
    #[serde(default)]
    pub older_kept: u64,
    /// Where the entries came from; the core only keeps it.
    pub origin: serde_json::Value,
    /// What the times stand for, if that is known; the core only keeps it.
    #[serde(default, skip_serializing_if = "serde_json::Value::is_null")]
    pub time_scale: serde_json::Value,
}

#[derive(Deserialize)]
struct Version {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct Envelope<'a> {
    version: u32,
    /// Of the text of `store`.
    crc: u32,
    #[serde(borrow)]
    store: &'a RawValue,
}

impl Manifest {
    /// `path` is only for messages.
    pub fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let damaged = |error: serde_json::Error| Error::damaged(path, "store", error);
        let Version { version } = serde_json::from_slice(bytes).map_err(damaged)?;
        if version > VERSION {
            return Err(Error::newer(path, "store", version, VERSION));
        }
        let envelope: Envelope = serde_json::from_slice(bytes).map_err(damaged)?;
        if crc32fast::hash(envelope.store.get().as_bytes()) != envelope.crc {
            return Err(Error::damaged(path, "store", "its manifest's checksum is wrong"));
        }
        serde_json::from_str(envelope.store.get()).map_err(damaged)
    }

    /// Makes the folder a store.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let path = folder.join(FILE);
        let store = serde_json::value::to_raw_value(self).at("write", &path)?;
        let version = if self.layout.columns.context {
            VERSION
        } else if self.layout.columns.weight || self.layout.symmetric {
            VERSION_OF_WEIGHTS_AND_SYMMETRY
        } else if self.layout.repeats > 0 {
            VERSION_OF_REPEATS
        } else {
            VERSION_OF_DISTINCT_PAIRS
        };
        let envelope = Envelope { version, crc: crc32fast::hash(store.get().as_bytes()), store: &store };
        let text = serde_json::to_vec(&envelope).at("write", &path)?;
        files::replace(&path, |file| file.write_all(&text).at("write", &path))
    }
}
