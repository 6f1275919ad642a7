//! A checkpoint: a run's state with its live and best factors, in one file.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::run::Run;
use super::state::State;
use crate::base::container::{Container, Kind, Writer};
use crate::base::error::At;
use crate::base::files;
use crate::base::{RankSearch, Recipe, Side};
use crate::sys::Striped;
use crate::{Context, Error, Result};

static KIND: Kind = Kind { name: "checkpoint", magic: *b"GMPLCKPT" };

/// What must be the same for a run to go on from a checkpoint.
#[derive(Serialize, Deserialize)]
struct Identity {
    data: [u64; 2],
    recipe: Recipe,
}

impl Identity {
    fn of(run: &Run) -> Self {
        Self { data: run.data.fingerprint, recipe: run.recipe.clone() }
    }
}

#[derive(Serialize, Deserialize)]
struct CheckpointHeader<S> {
    identity: Identity,
    state: S,
}

/// The fields of both make one object in the file.
#[derive(Serialize)]
struct WholeState<'a, S> {
    #[serde(flatten)]
    stages: &'a S,
    #[serde(flatten)]
    shared: &'a State,
}

fn section(name: &str, side: Side) -> String {
    format!("{name}.{}", side.name())
}

/// Has the run's factors already, and takes what the stages keep.
pub struct CheckpointWriter<'a> {
    file: Writer<&'a mut File>,
    run: &'a Run,
    cx: &'a Context,
}

/// `finish` adds the stages' part.
pub fn save(
    path: &Path,
    version: u32,
    run: &Run,
    cx: &Context,
    finish: impl FnOnce(CheckpointWriter) -> Result<()>,
) -> Result<()> {
    files::replace(path, |file| {
        let mut writer = CheckpointWriter { file: Writer::new(file, &KIND, version, path)?, run, cx };
        writer.tables("live", run.workspace.live.tables.each_ref())?;
        writer.tables("best", run.workspace.best.tables.each_ref())?;
        finish(writer)
    })
}

impl CheckpointWriter<'_> {
    /// `tables` are by side.
    pub fn tables(&mut self, name: &str, tables: [&Striped; 2]) -> Result<()> {
        for (side, table) in Side::BOTH.into_iter().zip(tables) {
            self.file.begin(&section(name, side))?;
            for stripe in 0..table.stripes() {
                self.cx.check()?;
                self.file.put(&table.read(stripe))?;
            }
        }
        Ok(())
    }

    pub fn floats(&mut self, name: &str, side: Side, floats: &[f32]) -> Result<()> {
        self.file.begin(&section(name, side))?;
        self.file.put(floats)
    }

    /// `stages` is a struct with no field that [`State`] has.
    pub fn finish(self, stages: &impl Serialize) -> Result<()> {
        let state = WholeState { stages, shared: &self.run.state };
        self.file.finish(&CheckpointHeader { identity: Identity::of(self.run), state }).map(drop)
    }
}

/// None if there is no checkpoint yet.
fn read(path: &Path) -> Result<Option<(Container, CheckpointHeader<Box<RawValue>>)>> {
    let file = match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        file => file.at("read", path)?,
    };
    // An empty file, as `mktemp` leaves, only reserves the name.
    if file.metadata().at("read", path)?.len() == 0 {
        return Ok(None);
    }
    Container::map(file, &KIND, path).map(Some)
}

/// Whether a file begins as a checkpoint does.
pub fn is_checkpoint(path: &Path) -> bool {
    let mut magic = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && magic == KIND.magic
}

/// How far a checkpoint's run had come in choosing its rank, if it was doing that.
pub fn rank_search_in(path: &Path) -> Result<Option<RankSearch>> {
    Ok(read(path)?.and_then(|(_, header)| header.identity.recipe.rank_search))
}

/// One that is of this run's entries and recipe.
pub struct Checkpoint {
    container: Container,
    json: Box<RawValue>,
    pub state: State,
}

impl Checkpoint {
    /// None if there is none yet, or only that of the trial before this run.
    /// The run may take the checkpoint's settings, if those were the defaults when it began.
    pub fn open(path: &Path, run: &mut Run) -> Result<Option<Self>> {
        let mut identity = Identity::of(run);
        let Some((container, header)) = read(path)? else { return Ok(None) };
        let refuse = |other: &str| {
            let path = path.display();
            Err(Error::Option(format!(
                "{path}: this checkpoint is from {other}; run as before, delete it, or choose another path"
            )))
        };
        if header.identity.data != identity.data {
            return refuse("other data");
        }
        if identity.recipe.follows(&header.identity.recipe) {
            return Ok(None);
        }
        identity
            .recipe
            .settings
            .adopt_former_defaults(run.recipe.objective, &header.identity.recipe.settings);
        if header.identity.recipe != identity.recipe {
            return refuse(&format!(
                "other options ({})",
                header.identity.recipe.differences(&identity.recipe).join(", ")
            ));
        }
        run.recipe = identity.recipe;
        let mut checkpoint = Self { container, json: header.state, state: State::default() };
        checkpoint.state = checkpoint.parse(|state: &State| state.is_sound(run.data.grid()))?;
        Ok(Some(checkpoint))
    }

    /// Reads some fields of the file's state. `is_sound` says whether they can be used.
    pub fn parse<S: DeserializeOwned>(&self, is_sound: impl FnOnce(&S) -> bool) -> Result<S> {
        let state = serde_json::from_str(self.json.get()).map_err(|error| self.container.damaged(error))?;
        if is_sound(&state) { Ok(state) } else { Err(self.container.damaged("its state contradicts itself")) }
    }

    /// `tables` are by side.
    pub fn fill_tables(&self, name: &str, tables: [&Striped; 2], cx: &Context) -> Result<()> {
        for (side, table) in Side::BOTH.into_iter().zip(tables) {
            let floats = (0..table.stripes()).map(|stripe| table.read(stripe).len()).sum();
            let stored = self.container.section::<f32>(&section(name, side), Some(floats))?;
            let mut start = 0;
            for stripe in 0..table.stripes() {
                cx.check()?;
                let mut stripe = table.write(stripe);
                let end = start + stripe.len();
                stripe.copy_from_slice(&stored[start..end]);
                start = end;
                self.container.release();
            }
        }
        Ok(())
    }

    pub fn fill_floats(&self, name: &str, side: Side, floats: &mut [f32]) -> Result<()> {
        floats.copy_from_slice(&self.container.section(&section(name, side), Some(floats.len()))?);
        Ok(())
    }

    /// Gives the run the factors, the state and the clock that it had.
    pub fn restore(self, run: &mut Run, cx: &Context) -> Result<()> {
        self.fill_tables("live", run.workspace.live.tables.each_ref(), cx)?;
        self.fill_tables("best", run.workspace.best.tables.each_ref(), cx)?;
        let so_far = run.began.elapsed().as_secs_f64();
        run.earlier_seconds =
            self.state.history.last().map_or(0.0, |record| (record.seconds - so_far).max(0.0));
        run.state = self.state;
        run.best_is_whole = true;
        Ok(())
    }
}
