//! Predicting the known values under one of the losses: tune or anneal, then refit, then refine.

mod cuts;
mod errors;

use serde::{Deserialize, Serialize};

use super::{Objective, Stages};
use crate::base::{LearntPrior, Loss, Recipe, RunRecord, Side};
use crate::model::{Header, ModelWriter, UnseenRow};
use crate::train::checkpoint::{Checkpoint, CheckpointWriter};
use crate::train::data::{Data, Form, Intake};
use crate::train::run::Run;
use crate::train::stage::{Anneal, Outcome, Refine, Refit, Sgd, Tune};
use crate::train::state::State;
use crate::train::trainer::Trainer;
use crate::view::{HoldOut, Spread, View};
use crate::{Context, Error, Result};

pub struct ValuesObjective(Sgd);

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ValuesPhase {
    Tune,
    Anneal,
    Refit(Refit),
    Refine { refitted: bool },
    Done { refitted: bool },
}

/// As a checkpoint has them.
#[derive(Serialize, Deserialize)]
struct Saved {
    phase: ValuesPhase,
    tuner: Tune,
    /// In place of `tuner`, on large data.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    annealing: Option<Anneal>,
    /// Whether the refine stage is to come. A checkpoint of the first release ends without it.
    #[serde(default)]
    refines: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    refining: Option<Refine>,
}

impl Saved {
    fn is_sound(&self, run: &Run, state: &State) -> bool {
        let phase_is_sound = match self.phase {
            ValuesPhase::Tune | ValuesPhase::Done { .. } => true,
            ValuesPhase::Anneal => self.annealing.is_some(),
            ValuesPhase::Refit(refit) => refit.is_sound(state),
            ValuesPhase::Refine { .. } => self.refining.is_some(),
        };
        phase_is_sound
            && self.tuner.is_sound(run)
            && self.annealing.as_ref().is_none_or(|anneal| anneal.is_sound(run, state))
            && self.refining.as_ref().is_none_or(|refine| refine.is_sound(run))
            && (run.recipe.is_plain() || (!self.refines && self.refining.is_none()))
    }
}

struct ValuesStages {
    /// As it is without annealing.
    plain: Sgd,
    saved: Saved,
}

impl ValuesObjective {
    pub fn new(loss: Loss) -> Self {
        Self(Sgd::new(loss))
    }
}

impl Objective for ValuesObjective {
    fn intake(&self, _: &View, _: &Context) -> Result<Intake> {
        Ok(Intake { hold_out: HoldOut::Random, form: Form::Entries })
    }

    fn survey(&mut self, data: &Data, cx: &Context) -> Result<()> {
        if self.0.loss == Loss::Absolute {
            self.0.spread = Some(Spread::of(&data.train.entries, cx)?);
        }
        Ok(())
    }

    fn start(&self, trainer: &mut Trainer) -> Result<Box<dyn Stages>> {
        let annealing = Anneal::begin(trainer, self.0)?;
        let (phase, tuner) = match annealing {
            Some(_) => (ValuesPhase::Anneal, Tune::unused(&trainer.run.recipe)),
            None => (ValuesPhase::Tune, Tune::begin(trainer, self.0)?),
        };
        let refines = trainer.run.workspace.live.work.refines;
        let saved = Saved { phase, tuner, annealing, refines, refining: None };
        Ok(Box::new(ValuesStages { plain: self.0, saved }))
    }

    fn resume(&self, run: &Run, checkpoint: &Checkpoint, cx: &Context) -> Result<Box<dyn Stages>> {
        let mut saved = checkpoint.parse(|saved: &Saved| saved.is_sound(run, &checkpoint.state))?;
        if let (ValuesPhase::Refine { .. }, Some(refine)) = (saved.phase, &mut saved.refining) {
            refine.restore_chain(run, checkpoint, cx)?;
        }
        Ok(Box::new(ValuesStages { plain: self.0, saved }))
    }
}

impl ValuesStages {
    fn sgd(&self) -> Sgd {
        self.saved.annealing.as_ref().map_or(self.plain, |anneal| anneal.adapt(self.plain))
    }

    /// By side: the priors of the best or of the `refitted` factors, if those were refined.
    fn priors(&self, refitted: bool) -> Option<&[LearntPrior; 2]> {
        self.saved.refining.as_ref()?.priors[usize::from(refitted)].as_ref()
    }

    fn begin_refit(&mut self, trainer: &mut Trainer) -> Result<()> {
        if trainer.run.wants_refit() && !self.is_refitted() {
            let mut refit = Refit::default();
            self.saved.phase = match refit.begin(trainer, self.sgd())? {
                Outcome::GoesOn => ValuesPhase::Refit(refit),
                Outcome::Over { refitted } => ValuesPhase::Done { refitted },
            };
        }
        if self.is_done() { self.begin_refine(trainer) } else { Ok(()) }
    }

    fn begin_refine(&mut self, trainer: &mut Trainer) -> Result<()> {
        if self.saved.refines {
            self.saved.refining = Some(Refine::begin(trainer, self.sgd())?);
            self.saved.phase = ValuesPhase::Refine { refitted: self.is_refitted() };
        }
        Ok(())
    }
}

impl Stages for ValuesStages {
    fn step(&mut self, trainer: &mut Trainer) -> Result<()> {
        let (sgd, Saved { phase, tuner, annealing, refining, .. }) = (self.sgd(), &mut self.saved);
        let outcome = match (&mut *phase, annealing, refining) {
            (ValuesPhase::Tune, ..) => tuner.step(trainer, sgd)?,
            (ValuesPhase::Anneal, Some(anneal), _) => anneal.step(trainer, sgd)?,
            (ValuesPhase::Refit(refit), ..) => refit.step(trainer, sgd)?,
            (ValuesPhase::Refine { refitted }, _, Some(refine)) => refine.step(trainer, sgd, *refitted)?,
            _ => return Err(Error::Engine("internal error (no stage is under way)".into())),
        };
        let Outcome::Over { refitted } = outcome else { return Ok(()) };
        match std::mem::replace(phase, ValuesPhase::Done { refitted }) {
            ValuesPhase::Tune | ValuesPhase::Anneal if trainer.run.misses_bar() => Ok(()),
            ValuesPhase::Tune | ValuesPhase::Anneal => self.begin_refit(trainer),
            ValuesPhase::Refit(_) => self.begin_refine(trainer),
            ValuesPhase::Refine { .. } | ValuesPhase::Done { .. } => Ok(()),
        }
    }

    fn passes_to_result(&self, run: &Run) -> u32 {
        if let ValuesPhase::Refit(refit) = self.saved.phase { refit.passes_left(&run.state) } else { 1 }
    }

    fn stop(&mut self) {
        self.saved.phase = ValuesPhase::Done { refitted: self.is_refitted() };
        self.saved.refining.iter_mut().for_each(Refine::drop_chain);
    }

    fn is_done(&self) -> bool {
        matches!(self.saved.phase, ValuesPhase::Done { .. })
    }

    fn is_refitted(&self) -> bool {
        matches!(
            self.saved.phase,
            ValuesPhase::Refine { refitted: true } | ValuesPhase::Done { refitted: true }
        )
    }

    fn discard_refit(&mut self) {
        self.stop();
        self.saved.phase = ValuesPhase::Done { refitted: false };
    }

    fn cut_errors(&self, run: &Run, ranks: &[usize], cx: &Context) -> Result<Option<Vec<f64>>> {
        cuts::cut_errors(run, self.sgd(), ranks, cx)
    }

    /// The first release knew only the stages that tune until they stall, and refit.
    fn format_version(&self, recipe: &Recipe) -> u32 {
        let is_later = self.saved.annealing.is_some() || self.saved.refines || recipe.has_features();
        recipe.format_version().max(if is_later { 2 } else { 1 })
    }

    fn save(&self, mut writer: CheckpointWriter) -> Result<()> {
        self.saved.refining.iter().try_for_each(|refine| refine.save_chain(&mut writer))?;
        writer.finish(&self.saved)
    }

    fn begin_model(&self, run: &Run, mut record: RunRecord, cx: &Context) -> Result<ModelWriter<'static>> {
        let (sgd, refitted) = (self.sgd(), self.is_refitted());
        let is_merged = self.priors(refitted).is_some();
        // A refit that was stopped before it got its average has none, whatever share was chosen.
        let refinement = self.saved.refining.as_ref().and_then(|refine| refine.record);
        record.refinement = refinement.filter(|record| is_merged || record.share == 0.0);
        if !run.is_extended() && self.priors(false).is_none() {
            run.tuned().average_into_unseen(&run.data.axes, &run.data.train_stats);
        }
        record.validation = errors::activity(run, sgd, cx)?;
        let header = Header::new(sgd.scale(run, refitted), run.is_extended() || is_merged, record);
        // A probability says by itself how sure it is, and needs no interval.
        if sgd.loss == Loss::Logistic {
            return ModelWriter::new(header, cx);
        }
        let (calibration, misfits) = errors::calibration(run, sgd, refitted, cx)?;
        let mut writer = ModelWriter::new(Header { calibration: Some(calibration), ..header }, cx)?;
        Side::BOTH.into_iter().zip(misfits).try_for_each(|(side, misfits)| writer.misfits(side, &misfits))?;
        Ok(writer)
    }

    fn unseen_row(&self, recipe: &Recipe, side: Side) -> UnseenRow<'_> {
        let prior = self.priors(self.is_refitted()).map(|priors| &priors[side as usize]);
        UnseenRow::of_values(recipe.settings.is_extended(), prior)
    }
}
