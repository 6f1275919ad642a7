//! `next`: the factors of ranking after a short search, and a blend that is tuned on later events.

use serde::{Deserialize, Serialize};

use super::ranking::{begin_picks_model, picks_row};
use super::{Objective, Stages};
use crate::base::{Recipe, RunRecord, Side, Stop};
use crate::model::{Model, ModelWriter, UnseenRow};
use crate::train::checkpoint::{Checkpoint, CheckpointWriter};
use crate::train::data::{Form, Intake};
use crate::train::run::Run;
use crate::train::stage::{Outcome, ParticleTurn, Search, Settle, TuneBlend};
use crate::train::trainer::Trainer;
use crate::view::{HoldOut, Timing, View};
use crate::{Context, Result};

/// The blend gains more than the factors' search does, which so gets only this share of a time limit.
const SEARCH_SHARE: f64 = 0.3;

pub struct NextObjective;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum NextPhase {
    Search(ParticleTurn),
    Blend,
    Settle(Settle),
    Done { refitted: bool },
}

#[derive(Serialize, Deserialize)]
struct NextStages {
    phase: NextPhase,
    search: Search,
    blend: TuneBlend,
}

impl Objective for NextObjective {
    /// What is held out is what the model will be asked.
    fn intake(&self, train: &View, cx: &Context) -> Result<Intake> {
        let hold_out = match train.timing(cx)? {
            Timing::Clock => HoldOut::Latest,
            Timing::Order => HoldOut::LastStep,
            Timing::None => HoldOut::ByUser,
        };
        Ok(Intake { hold_out, form: Form::PairsAndEvents })
    }

    fn start(&self, trainer: &mut Trainer) -> Result<Box<dyn Stages>> {
        let (search, blend) = (Search::begin(trainer)?, TuneBlend::begin(trainer.run)?);
        Ok(Box::new(NextStages { phase: NextPhase::Search(ParticleTurn::default()), search, blend }))
    }

    fn resume(&self, run: &Run, checkpoint: &Checkpoint, _: &Context) -> Result<Box<dyn Stages>> {
        let is_sound = |stages: &NextStages| {
            let phase_is_sound = match stages.phase {
                NextPhase::Search(turn) => turn.is_sound(&checkpoint.state),
                NextPhase::Settle(settle) => settle.is_sound(&checkpoint.state),
                NextPhase::Blend | NextPhase::Done { .. } => true,
            };
            phase_is_sound && stages.search.is_sound(run) && stages.blend.is_sound()
        };
        Ok(Box::new(checkpoint.parse(is_sound)?))
    }
}

/// A checkpoint lets a later run go on as if there had been no limit.
fn has_searched_long_enough(run: &Run) -> bool {
    let is_late = run.limits.max_seconds.is_some_and(|limit| run.seconds() > SEARCH_SHARE * limit);
    is_late && run.limits.checkpoint.is_none() && !run.recipe.is_trial()
}

impl Stages for NextStages {
    fn step(&mut self, trainer: &mut Trainer) -> Result<()> {
        let Self { phase, search, blend } = self;
        match phase {
            NextPhase::Search(turn) => {
                if let Outcome::Over { .. } = search.step(turn, trainer)? {
                    let is_trial = trainer.run.recipe.is_trial();
                    *phase = if is_trial { NextPhase::Done { refitted: false } } else { NextPhase::Blend };
                } else if has_searched_long_enough(trainer.run) {
                    trainer.restore_best()?;
                    trainer.run.state.stop = Some(Stop::MaxSeconds);
                    *phase = NextPhase::Blend;
                }
            }
            NextPhase::Blend => {
                blend.step(search, trainer)?;
                *phase = Settle::begin(search, trainer)?
                    .map_or(NextPhase::Done { refitted: false }, NextPhase::Settle);
            }
            NextPhase::Settle(settle) => {
                if let Outcome::Over { refitted } = settle.step(search, trainer)? {
                    *phase = NextPhase::Done { refitted };
                }
            }
            NextPhase::Done { .. } => {}
        }
        Ok(())
    }

    fn stop(&mut self) {
        self.phase = NextPhase::Done { refitted: self.is_refitted() };
    }

    fn is_done(&self) -> bool {
        matches!(self.phase, NextPhase::Done { .. })
    }

    fn is_refitted(&self) -> bool {
        matches!(self.phase, NextPhase::Done { refitted: true })
    }

    fn save(&self, writer: CheckpointWriter) -> Result<()> {
        writer.finish(self)
    }

    fn begin_model(&self, run: &Run, record: RunRecord, cx: &Context) -> Result<ModelWriter<'static>> {
        begin_picks_model(
            &self.search,
            run,
            RunRecord { blend: Some(self.blend.record.clone()), ..record },
            cx,
        )
    }

    fn unseen_row(&self, _: &Recipe, _: Side) -> UnseenRow<'_> {
        UnseenRow::Zeros
    }

    fn model_row(&self, side: Side, trained: &[f32], share: f32, row: &mut [f32]) {
        picks_row(side, trained, share, row);
    }

    fn end_model(&self, run: &Run, model: Model, cx: &Context) -> Result<Model> {
        self.blend.complete(run, &model, cx)
    }
}
