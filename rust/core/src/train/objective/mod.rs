//! What a run minimises. An objective puts stages in order, and the loop knows none of them.

mod next;
mod ranking;
mod values;
pub mod warm;

use super::checkpoint::{Checkpoint, CheckpointWriter};
use super::data::{Data, Intake};
use super::run::Run;
use super::trainer::Trainer;
use crate::base::{ObjectiveName, Recipe, RunRecord, Side};
use crate::model::{Model, ModelWriter, UnseenRow};
use crate::view::View;
use crate::{Context, Result};

pub trait Objective: Send {
    /// How it takes the entries that are given for training.
    fn intake(&self, train: &View, cx: &Context) -> Result<Intake>;
    /// Finds out what it must know of the entries, before the factors take their memory.
    fn survey(&mut self, _: &Data, _: &Context) -> Result<()> {
        Ok(())
    }
    /// Starts the factors, keeps them as the best, and begins the first stage.
    fn start(&self, trainer: &mut Trainer) -> Result<Box<dyn Stages>>;
    /// The stages as [`Stages::save`] left them. The run does not have the checkpoint's state yet.
    fn resume(&self, run: &Run, checkpoint: &Checkpoint, cx: &Context) -> Result<Box<dyn Stages>>;
}

/// The stages of one run, each with its state, and which of them is under way.
pub trait Stages: Send {
    /// Takes the next step. If that ends a stage, it begins the next that the run has a use for.
    fn step(&mut self, trainer: &mut Trainer) -> Result<()>;
    /// How many passes it takes until the model gains from the stage under way.
    fn passes_to_result(&self, _: &Run) -> u32 {
        1
    }
    /// Ends the run where it is, and frees what only further steps would need.
    fn stop(&mut self);
    fn is_done(&self) -> bool;
    /// Whether the live factors have learnt the validation entries too, and so are the model's.
    fn is_refitted(&self) -> bool;
    /// Ends the run as if it had not refitted. Only runs for values can.
    fn discard_refit(&mut self) {}

    /// The validation errors of the tuned model of values, cut back to each of these falling ranks.
    fn cut_errors(&self, _: &Run, _ranks: &[usize], _: &Context) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// That of a checkpoint: the lowest that no earlier gmpl misreads.
    fn format_version(&self, recipe: &Recipe) -> u32 {
        recipe.format_version()
    }
    /// Adds the stages' tables and state to a checkpoint, and finishes it.
    fn save(&self, writer: CheckpointWriter) -> Result<()>;

    /// Completes the record, makes the model's header, and writes the sections that only this
    /// objective has. The ids, rows and known items follow.
    fn begin_model(&self, run: &Run, record: RunRecord, cx: &Context) -> Result<ModelWriter<'static>>;
    /// What stands for unseen ids in the model.
    fn unseen_row(&self, recipe: &Recipe, side: Side) -> UnseenRow<'_>;
    /// Fills a model's row from a trained one, whose id has entries with this share of the other side.
    fn model_row(&self, _: Side, trained: &[f32], _share: f32, row: &mut [f32]) {
        row.copy_from_slice(trained);
    }
    /// Adds what can only be worked out once the model has all its ids and rows.
    fn end_model(&self, _: &Run, model: Model, _: &Context) -> Result<Model> {
        Ok(model)
    }
}

pub fn named(name: ObjectiveName) -> Box<dyn Objective> {
    match name.loss() {
        Some(loss) => Box::new(values::ValuesObjective::new(loss)),
        None if name == ObjectiveName::Next => Box::new(next::NextObjective),
        None => Box::new(ranking::RankingObjective),
    }
}
