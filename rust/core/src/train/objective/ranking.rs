//! Ranking: known pairs should score 1 and all pairs 0, by alternating least squares.

use serde::{Deserialize, Serialize};

use super::{Objective, Stages};
use crate::base::{Recipe, RunRecord, Scale, Side};
use crate::kernel::LEAD;
use crate::model::family::set_popularity;
use crate::model::{Header, ModelWriter, UnseenRow};
use crate::train::checkpoint::{Checkpoint, CheckpointWriter};
use crate::train::data::{Form, Intake};
use crate::train::run::Run;
use crate::train::stage::{Outcome, ParticleTurn, Search, Settle, Tune};
use crate::train::trainer::Trainer;
use crate::view::{HoldOut, View};
use crate::{Context, Result};

pub struct RankingObjective;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum RankingPhase {
    Search(ParticleTurn),
    Settle(Settle),
    Done { refitted: bool },
}

#[derive(Serialize, Deserialize)]
struct RankingStages {
    phase: RankingPhase,
    search: Search,
    /// These two are never used, but every checkpoint of version 2 has them.
    tuner: Tune,
    #[serde(default)]
    refines: bool,
}

impl Objective for RankingObjective {
    fn intake(&self, _: &View, _: &Context) -> Result<Intake> {
        Ok(Intake { hold_out: HoldOut::ByUser, form: Form::Pairs })
    }

    fn start(&self, trainer: &mut Trainer) -> Result<Box<dyn Stages>> {
        let (search, tuner) = (Search::begin(trainer)?, Tune::unused(&trainer.run.recipe));
        Ok(Box::new(RankingStages {
            phase: RankingPhase::Search(ParticleTurn::default()),
            search,
            tuner,
            refines: false,
        }))
    }

    fn resume(&self, run: &Run, checkpoint: &Checkpoint, _: &Context) -> Result<Box<dyn Stages>> {
        let is_sound = |stages: &RankingStages| {
            let phase_is_sound = match stages.phase {
                RankingPhase::Search(turn) => turn.is_sound(&checkpoint.state),
                RankingPhase::Settle(settle) => settle.is_sound(&checkpoint.state),
                RankingPhase::Done { .. } => true,
            };
            phase_is_sound && stages.search.is_sound(run)
        };
        Ok(Box::new(checkpoint.parse(is_sound)?))
    }
}

impl Stages for RankingStages {
    fn step(&mut self, trainer: &mut Trainer) -> Result<()> {
        let Self { phase, search, .. } = self;
        match phase {
            RankingPhase::Search(turn) => {
                if let Outcome::Over { refitted } = search.step(turn, trainer)? {
                    *phase = RankingPhase::Done { refitted };
                    *phase = Settle::begin(search, trainer)?.map_or(*phase, RankingPhase::Settle);
                }
            }
            RankingPhase::Settle(settle) => {
                if let Outcome::Over { refitted } = settle.step(search, trainer)? {
                    *phase = RankingPhase::Done { refitted };
                }
            }
            RankingPhase::Done { .. } => {}
        }
        Ok(())
    }

    fn stop(&mut self) {
        self.phase = RankingPhase::Done { refitted: self.is_refitted() };
    }

    fn is_done(&self) -> bool {
        matches!(self.phase, RankingPhase::Done { .. })
    }

    fn is_refitted(&self) -> bool {
        matches!(self.phase, RankingPhase::Done { refitted: true })
    }

    fn save(&self, writer: CheckpointWriter) -> Result<()> {
        writer.finish(self)
    }

    fn begin_model(&self, run: &Run, record: RunRecord, cx: &Context) -> Result<ModelWriter<'static>> {
        begin_picks_model(&self.search, run, record, cx)
    }

    fn unseen_row(&self, _: &Recipe, _: Side) -> UnseenRow<'_> {
        UnseenRow::Zeros
    }

    fn model_row(&self, side: Side, trained: &[f32], share: f32, row: &mut [f32]) {
        picks_row(side, trained, share, row);
    }
}

pub(super) fn begin_picks_model(
    search: &Search,
    run: &Run,
    mut record: RunRecord,
    cx: &Context,
) -> Result<ModelWriter<'static>> {
    record.ranking = Some(search.final_record(run, cx)?);
    ModelWriter::new(
        Header { weights: Some(search.best_weights), ..Header::new(Scale::PLAIN, false, record) },
        cx,
    )
}

pub(super) fn picks_row(side: Side, trained: &[f32], share: f32, row: &mut [f32]) {
    row[LEAD..].iter_mut().zip(trained).for_each(|(float, &trained)| *float = trained);
    set_popularity(side, row, share);
}
