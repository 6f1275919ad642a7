//! Opening a store: its manifest, its ids and its blocks.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use super::blocks::Blocks;
use super::encoding::Encoding;
use super::grid::{Axis, Grid};
use super::ipc;
use super::manifest::{self, ID_FILES, Manifest, UNFINISHED};
use crate::base::error::At;
use crate::base::{Scratch, Side, files};
use crate::budget::{ColumnSet, Outline};
use crate::ids::Ids;
use crate::{Context, Error, Result};

/// An open store.
pub struct Store {
    /// Its users.
    pub users: Axis,
    /// Its items.
    pub items: Axis,
    /// The contexts, if the entries have them. They are one stripe, in rising order with integers first.
    pub contexts: Option<Axis>,
    pub(crate) blocks: Arc<Blocks>,
    /// Entries that were merged into another of the same pair, and of the same context if they have one.
    pub repeated: u64,
    /// Pairs whose last entry was kept, though a later time had another value.
    pub older_kept: u64,
    /// Where the entries came from.
    pub origin: serde_json::Value,
    /// What the times stand for, or null.
    pub time_scale: serde_json::Value,
    /// Of the ids and entries, wherever they came from and now lie.
    pub fingerprint: u64,
    /// Set if the store is temporary.
    pub scratch: Option<Scratch>,
}

impl Store {
    /// Whether a folder is a store, or what is left of one.
    pub fn is_at(folder: &Path) -> bool {
        let has = |name: &str| folder.join(name).exists();
        let has_entries =
            || [Encoding::Arrow, Encoding::Parquet].iter().any(|encoding| has(&encoding.file_name(0)));
        has(manifest::FILE) || has(UNFINISHED) || (ID_FILES.iter().any(|name| has(name)) && has_entries())
    }

    /// Checks the manifest and the ids. Blocks are checked as they are read.
    pub fn open(folder: &Path, cx: &Context) -> Result<Self> {
        let path = folder.join(manifest::FILE);
        if !path.exists() && folder.join(UNFINISHED).exists() {
            let folder = folder.display();
            return Err(Error::Format(format!(
                "{folder}: this store is unfinished; wait if it is still being built, or else prepare it again"
            )));
        }
        if !path.exists() && folder.is_dir() {
            return Err(Error::damaged(folder, "store", format!("it has no {}", manifest::FILE)));
        }
        let manifest = Manifest::parse(&fs::read(&path).at("read", &path)?, &path)?;
        manifest.layout.check(folder)?;
        // The files' own sizes, so that a damaged manifest is not taken for a need of memory.
        let id_bytes =
            ID_FILES.iter().flat_map(|name| fs::metadata(folder.join(name))).map(|file| file.len());
        let task = if cx.intent.is_some() { "train on this store" } else { "hold this store's ids" };
        cx.require_ahead(Outline::of(&manifest.layout, id_bytes.sum()).to_use(cx.intent), task)?;
        let read_ids = |name, record: manifest::IdsRecord| {
            let path = folder.join(name);
            let damaged = |cause| Error::damaged(&path, "store", cause);
            let file = File::open(&path).map_err(damaged)?;
            if files::digest(&file, 0..u64::MAX).at("read", &path)? != record.file {
                return Err(Error::damaged(&path, "store", "its checksum is wrong"));
            }
            ipc::read_ids(file).map_err(damaged)
        };
        let ids = [read_ids(ID_FILES[0], manifest.users)?, read_ids(ID_FILES[1], manifest.items)?];
        let contexts = manifest.contexts.map(|record| read_ids(ID_FILES[2], record)).transpose()?;
        Self::assemble(folder, manifest, ids, contexts, None)
    }

    pub(super) fn assemble(
        folder: &Path,
        manifest: Manifest,
        [users, items]: [Ids; 2],
        contexts: Option<Ids>,
        scratch: Option<Scratch>,
    ) -> Result<Self> {
        let mut identity =
            serde_json::to_vec(&(manifest.users, manifest.items, &manifest.layout)).at("read", folder)?;
        if let Some(record) = manifest.contexts {
            serde_json::to_writer(&mut identity, &record).at("read", folder)?;
        }
        if manifest.layout.columns.context != manifest.contexts.is_some() {
            return Err(Error::damaged(folder, "store", "its manifest contradicts itself"));
        }
        if manifest.layout.symmetric && manifest.users.file != manifest.items.file {
            return Err(Error::damaged(folder, "store", "it is symmetric, but its sides have different ids"));
        }
        let blocks = Blocks::open(folder, manifest.layout)?;
        let axis = |ids: Ids, record: manifest::IdsRecord, stripe_rows: &[u32]| {
            if ids.len() != stripe_rows.iter().map(|&rows| rows as usize).sum::<usize>() {
                return Err(Error::damaged(folder, "store", "its ids do not fit its stripes"));
            }
            Ok(Axis::new(ids, record.id_type, stripe_rows))
        };
        Ok(Self {
            users: axis(users, manifest.users, &blocks.layout.grid.users)?,
            items: axis(items, manifest.items, &blocks.layout.grid.items)?,
            contexts: contexts
                .zip(manifest.contexts)
                .map(|(ids, record)| axis(ids, record, &[blocks.layout.context_rows]))
                .transpose()?,
            blocks: Arc::new(blocks),
            repeated: manifest.repeated,
            older_kept: manifest.older_kept,
            origin: manifest.origin,
            time_scale: manifest.time_scale,
            fingerprint: xxhash_rust::xxh3::xxh3_64(&identity),
            scratch,
        })
    }

    /// The ids of one side.
    pub fn axis(&self, side: Side) -> &Axis {
        [&self.users, &self.items][side as usize]
    }

    pub(crate) fn outline(&self) -> Outline {
        let axes = [&self.users, &self.items].into_iter().chain(&self.contexts);
        Outline { id_bytes: axes.map(|axis| axis.ids.bytes()).sum(), ..self.blocks.outline }
    }

    /// Whether both sides have the same ids, and a pair is stored in one of its two directions.
    pub fn is_symmetric(&self) -> bool {
        self.blocks.layout.symmetric
    }

    /// The optional columns that the entries have.
    pub fn columns(&self) -> ColumnSet {
        self.blocks.layout.columns
    }

    /// The entries that were kept, though they repeat the pair of another, in whatever context.
    pub fn repeats(&self) -> u64 {
        self.blocks.layout.repeats
    }

    /// Of the entries' files.
    pub fn bytes(&self) -> u64 {
        self.blocks.layout.bytes()
    }

    /// How many there are.
    pub fn entries(&self) -> u64 {
        self.blocks.layout.entries()
    }

    pub(crate) fn grid(&self) -> &Grid {
        &self.blocks.layout.grid
    }
}
