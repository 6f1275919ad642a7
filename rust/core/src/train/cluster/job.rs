//! What a worker needs to find a run's entries, written to a folder that every node sees.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::WorkerIndex;
use crate::base::error::At;
use crate::base::{Scratch, files};
use crate::budget::Workload;
use crate::store::{Blocks, Layout};
use crate::sys::ReadAt;
use crate::train::Training;
use crate::view::{Entries, Mask, MaskWriter};
use crate::{Context, Error, Result};

const DESCRIPTION: &str = "job.json";
const MASK: &str = "mask";

#[derive(Serialize, Deserialize)]
struct Located {
    folder: PathBuf,
    layout: Layout,
}

impl Located {
    fn of(entries: &Entries) -> Self {
        Self { folder: entries.blocks.folder.clone(), layout: entries.blocks.layout.clone() }
    }

    fn open(self) -> Result<Arc<Blocks>> {
        Blocks::open(&self.folder, self.layout).map(Arc::new)
    }
}

#[derive(Serialize, Deserialize)]
struct Description {
    work: Workload,
    train: Located,
    masked: bool,
    validation: Located,
}

/// The folder, which goes with this value.
pub struct Job {
    scratch: Scratch,
    /// The most workers that can be kept busy.
    pub partitions: usize,
    /// The training entries' folder, which every node must see too.
    pub store: PathBuf,
}

/// A job as one worker sees it.
pub(super) struct Share {
    pub work: Workload,
    /// For SGD, a mask, if there is one, leaves out the other workers' blocks.
    pub train: Entries,
    pub validation: Entries,
}

impl Job {
    /// Describes a run in a new temporary folder.
    pub fn publish(training: &Training, cx: &Context) -> Result<Self> {
        let workspace = &training.run.workspace;
        let (scratch, train) = (Scratch::new(&cx.resources.scratch)?, &workspace.train.entries);
        if let Some(mask) = &train.mask {
            let path = scratch.path().join(MASK);
            files::require_space(scratch.path(), train.blocks.layout.counts().map(mask_bytes).sum())?;
            let mut file = BufWriter::new(File::create(&path).at("write", &path)?);
            for block in 0..train.grid().blocks() {
                cx.check()?;
                file.write_all(bytemuck::cast_slice(&mask.words(block)?)).at("write", &path)?;
            }
            file.flush().at("write", &path)?;
        }
        let description = Description {
            work: workspace.live.work,
            train: Located::of(train),
            masked: train.mask.is_some(),
            validation: Located::of(&workspace.validation.entries),
        };
        let path = scratch.path().join(DESCRIPTION);
        fs::write(&path, serde_json::to_vec(&description).at("write", &path)?).at("write", &path)?;
        Ok(Self { scratch, partitions: train.grid().partitions, store: train.blocks.folder.clone() })
    }

    /// What a worker opens.
    pub fn folder(&self) -> &Path {
        self.scratch.path()
    }
}

impl Share {
    pub fn open(folder: &Path, worker: WorkerIndex, cx: &Context) -> Result<Self> {
        let path = folder.join(DESCRIPTION);
        let description: Description = serde_json::from_slice(&fs::read(&path).at("read", &path)?)
            .map_err(|error| Error::damaged(&path, "job", error))?;
        let blocks = description.train.open()?;
        // An item's row is solved from the entries of all users.
        let worker = if description.work.sweeps { WorkerIndex { index: 0, workers: 1 } } else { worker };
        let mask = description.masked.then(|| read_mask(&folder.join(MASK), &blocks.layout, worker, cx));
        Ok(Self {
            work: description.work,
            train: Entries { mask: mask.transpose()?.map(Arc::new), blocks },
            validation: Entries { blocks: description.validation.open()?, mask: None },
        })
    }
}

fn mask_bytes(entries: u32) -> u64 {
    u64::from(entries).div_ceil(64) * 8
}

fn read_mask(path: &Path, layout: &Layout, worker: WorkerIndex, cx: &Context) -> Result<Mask> {
    let file = File::open(path).at("read", path)?;
    let mut writer = MaskWriter::new(cx);
    let mut start = 0;
    for (block, bytes) in layout.counts().map(mask_bytes).enumerate() {
        let is_own = worker.owns(layout.grid.stripes_of(block).0 % layout.grid.partitions);
        let mut words = vec![0_u64; if is_own { bytes as usize / 8 } else { 0 }];
        file.read_exact_at(bytemuck::cast_slice_mut(&mut words), start).at("read", path)?;
        writer.push(&words)?;
        start += bytes;
    }
    Ok(writer.finish())
}
