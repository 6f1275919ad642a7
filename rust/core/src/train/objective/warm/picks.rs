//! A warm start for lists: a few sweeps at the earlier weights. `next` keeps its blend.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{begin_live, turn_back};
use super::{CHECKPOINT_VERSION, Earlier};
use crate::base::{PassRecord, Recipe, RunRecord, Scale, Side, Stop, Weighting, Weights};
use crate::model::{Header, Model, ModelWriter, UnseenRow};
use crate::solve::Scope;
use crate::train::checkpoint::{Checkpoint, CheckpointWriter};
use crate::train::data::Intake;
use crate::train::objective::ranking::picks_row;
use crate::train::objective::{Objective, Stages};
use crate::train::run::Run;
use crate::train::stage::{TuneBlend, start_for_sweeps, sweep, weights_at};
use crate::train::trainer::{Shown, Trainer};
use crate::view::{Timing, View};
use crate::{Context, Error, Result};

/// If nothing is new, and if everything is.
const LEAST_SWEEPS: f64 = 2.0;
const MOST_SWEEPS: f64 = 10.0;

#[derive(Clone)]
pub struct WarmPicks {
    earlier: Arc<Earlier>,
    position: Weighting,
}

/// As a checkpoint has it. The sweeps that are done are the run's history.
#[derive(Serialize, Deserialize)]
struct Saved {
    weights: Weights,
    is_turned_back: bool,
}

struct WarmSweeps {
    objective: WarmPicks,
    saved: Saved,
    is_stopped: bool,
}

impl WarmPicks {
    pub(super) fn new(earlier: Arc<Earlier>, run: &Run) -> Result<Self> {
        let timings = earlier.header.blending.zip(run.data.events.as_ref());
        if let Some((blending, events)) =
            timings.filter(|(blending, events)| blending.timing != events.timing)
        {
            return Err(Error::Data(format!(
                "the start model's events had {}, but these have {}; read them as those were read, or fit \
                 without a start",
                in_words(blending.timing),
                in_words(events.timing)
            )));
        }
        let position = earlier.header.weights.unwrap_or_default().position;
        Ok(Self { earlier, position })
    }

    fn sweeps(&self) -> usize {
        (LEAST_SWEEPS + (MOST_SWEEPS - LEAST_SWEEPS) * self.earlier.novelty).round() as usize
    }

    fn stages(&self, saved: Saved) -> Box<dyn Stages> {
        Box::new(WarmSweeps { objective: self.clone(), saved, is_stopped: false })
    }
}

fn in_words(timing: Timing) -> &'static str {
    match timing {
        Timing::None => "no times",
        Timing::Order => "times that only order each user's events",
        Timing::Clock => "the times of a clock",
    }
}

fn every_entry(run: &Run) -> Scope {
    Scope { user_stripes: run.data.grid().users.len(), with_validation: true }
}

impl Objective for WarmPicks {
    fn intake(&self, train: &View, cx: &Context) -> Result<Intake> {
        self.earlier.intake(train, cx)
    }

    fn start(&self, trainer: &mut Trainer) -> Result<Box<dyn Stages>> {
        begin_live(trainer, 1.0, start_for_sweeps)?;
        let weights = weights_at(trainer, self.position, every_entry(trainer.run))?;
        Ok(self.stages(Saved { weights, is_turned_back: false }))
    }

    fn resume(&self, _: &Run, checkpoint: &Checkpoint, _: &Context) -> Result<Box<dyn Stages>> {
        Ok(self.stages(checkpoint.parse(|saved: &Saved| saved.weights.is_sound())?))
    }
}

impl Stages for WarmSweeps {
    fn step(&mut self, trainer: &mut Trainer) -> Result<()> {
        let (done, total) = (trainer.run.state.history.len(), self.objective.sweeps());
        if done < total {
            let record = sweep(trainer, every_entry(trainer.run), self.saved.weights)?;
            let entries = trainer.run.values(true).count;
            let shown = Shown { entries, passes: Some((done + 1, total)), rates: None, ndcg: None };
            trainer.note(PassRecord { refit: true, ..record }, shown);
        }
        if done + 1 >= total {
            turn_back(trainer)?;
            self.saved.is_turned_back = true;
            trainer.run.state.stop = Some(Stop::Converged);
        }
        Ok(())
    }

    fn stop(&mut self) {
        self.is_stopped = true;
    }

    fn is_done(&self) -> bool {
        self.is_stopped || self.saved.is_turned_back
    }

    fn is_refitted(&self) -> bool {
        self.saved.is_turned_back
    }

    fn format_version(&self, _: &Recipe) -> u32 {
        CHECKPOINT_VERSION
    }

    fn save(&self, writer: CheckpointWriter) -> Result<()> {
        writer.finish(&self.saved)
    }

    fn begin_model(&self, _: &Run, record: RunRecord, cx: &Context) -> Result<ModelWriter<'static>> {
        let header = Header::new(Scale::PLAIN, false, self.objective.earlier.continued_by(record));
        ModelWriter::new(Header { weights: Some(self.saved.weights), ..header }, cx)
    }

    fn unseen_row(&self, _: &Recipe, _: Side) -> UnseenRow<'_> {
        UnseenRow::Zeros
    }

    fn model_row(&self, side: Side, trained: &[f32], share: f32, row: &mut [f32]) {
        picks_row(side, trained, share, row);
    }

    fn end_model(&self, run: &Run, model: Model, cx: &Context) -> Result<Model> {
        match self.objective.earlier.header.blending {
            Some(blending) => TuneBlend::untuned(blending.blend).complete(run, &model, cx),
            None => Ok(model),
        }
    }
}
