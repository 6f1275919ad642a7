//! A warm start for values. SGD is held back by stopping early, so passes added to passes would
//! overfit more with each run. There are two ways round that.
//!
//! - *Starting over.* The earlier run's kept passes are made again from start values, with a short
//!   refining if it had one. The result is turned back, and averaged with the earlier rows.
//! - *Going on.* A share of those passes is made from the earlier rows, shrunk by that share. This is
//!   for annealed runs, which kept nearly all their passes, and for factors that cannot be turned.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{average_with_earlier, begin_live, turn_back};
use super::{CHECKPOINT_VERSION, Earlier};
use crate::base::{
    Calibration, Event, LearntPrior, Loss, PassRecord, Recipe, RefinementRecord, RunRecord, Side, Stop,
};
use crate::model::{Header, ModelWriter, UnseenRow};
use crate::solve::Matrix;
use crate::train::checkpoint::{Checkpoint, CheckpointWriter};
use crate::train::data::Intake;
use crate::train::objective::{Objective, Stages};
use crate::train::run::Run;
use crate::train::stage::{Outcome, Refine, Sgd, descend, note};
use crate::train::trainer::Trainer;
use crate::view::{Sample, Spread, View};
use crate::{Context, Error, Result};

/// Going on: of the earlier passes, if nothing is new. If everything is, all are made.
const LEAST_SHARE: f64 = 0.3;
const LEAST_PASSES: f64 = 3.0;
/// Starting over: of the earlier rows in the average, if nothing is new.
const EARLIER_SHARE: f64 = 0.7;
/// After a pass that diverged, all are made again at half the η, at most so often.
const MOST_HALVINGS: u32 = 4;

pub(super) fn sgd_for(loss: Loss, run: &Run, cx: &Context) -> Result<Sgd> {
    let spread = (loss == Loss::Absolute).then(|| Spread::of(&run.data.train.entries, cx)).transpose()?;
    Ok(Sgd { spread, ..Sgd::new(loss) })
}

#[derive(Clone)]
pub struct WarmValues {
    earlier: Arc<Earlier>,
    sgd: Sgd,
    planned: Vec<PassRecord>,
    /// Of the earlier rows: in the start values, and in the average at the end.
    kept_share: f32,
    averaged_share: f32,
}

/// As a checkpoint has it.
#[derive(Default, Serialize, Deserialize)]
struct Saved {
    passes: usize,
    halvings: u32,
    refining: Option<Refine>,
    refinement: Option<RefinementRecord>,
    /// By side, once refining has ended with an average.
    priors: Option<[LearntPrior; 2]>,
    is_turned_back: bool,
}

struct WarmPasses {
    objective: WarmValues,
    saved: Saved,
    is_stopped: bool,
}

impl WarmValues {
    pub(super) fn new(earlier: Arc<Earlier>, sgd: Sgd, recipe: &Recipe) -> Result<Self> {
        let RunRecord { history, kept, .. } = &earlier.header.training;
        let kept: Vec<&PassRecord> = kept.iter().filter_map(|&pass| history.get(pass)).collect();
        let whole: f64 = kept.iter().map(|pass| pass.share()).sum();
        if kept.is_empty() {
            return Err(Error::Option(
                "the start model's run kept no pass, so it has no settings to go by; fit without a start"
                    .into(),
            ));
        }
        let was_annealed = history.iter().any(|pass| pass.part.is_some());
        let goes_on = recipe.non_negative || (was_annealed && recipe.refine != Some(true));
        let least = if goes_on { LEAST_SHARE } else { 1.0 };
        let averaged_share = if goes_on { 0.0 } else { EARLIER_SHARE * (1.0 - earlier.novelty) } as f32;
        let wanted = whole * (least + (1.0 - least) * earlier.novelty);
        let passes = wanted.max(LEAST_PASSES).min(whole).ceil();
        let clips_values = was_annealed && history.iter().any(|pass| pass.event == Some(Event::Diverged));
        let (planned, kept_share) =
            (shortened(&kept, whole, passes as usize), (1.0 - passes / whole).max(0.0) as f32);
        Ok(Self { earlier, sgd: Sgd { clips_values, ..sgd }, planned, kept_share, averaged_share })
    }

    fn stages(&self, saved: Saved) -> Box<dyn Stages> {
        Box::new(WarmPasses { objective: self.clone(), saved, is_stopped: false })
    }
}

/// So many whole passes, each at the mean rates of its stretch of the `kept` ones, which are `whole` long.
fn shortened(kept: &[&PassRecord], whole: f64, passes: usize) -> Vec<PassRecord> {
    let length = whole / passes as f64;
    let of_stretch = |stretch: usize| {
        let (begin, end) = (length * stretch as f64, length * (stretch + 1) as f64);
        let (mut planned, mut made) = (PassRecord { refit: true, ..PassRecord::default() }, 0.0_f64);
        for pass in kept {
            let weight = ((made + pass.share()).min(end) - made.max(begin)) / length;
            made += pass.share();
            if weight > 0.0 {
                planned.rates.learning_rate += weight * pass.rates.learning_rate;
                planned.rates.regularization += weight * pass.rates.regularization;
                planned.typical_error = pass.typical_error;
            }
        }
        planned
    };
    (0..passes).map(of_stretch).collect()
}

impl Objective for WarmValues {
    fn intake(&self, train: &View, cx: &Context) -> Result<Intake> {
        self.earlier.intake(train, cx)
    }

    fn start(&self, trainer: &mut Trainer) -> Result<Box<dyn Stages>> {
        begin_live(trainer, self.kept_share, self.sgd.start_row())?;
        Ok(self.stages(Saved::default()))
    }

    fn resume(&self, run: &Run, checkpoint: &Checkpoint, cx: &Context) -> Result<Box<dyn Stages>> {
        let is_sound = |saved: &Saved| {
            saved.halvings <= MOST_HALVINGS
                && saved.refining.as_ref().is_none_or(|refine| run.recipe.is_plain() && refine.is_sound(run))
                && saved.priors.iter().flatten().all(|prior| prior.is_sound(run.recipe.rank))
        };
        let mut saved = checkpoint.parse(is_sound)?;
        saved.refining.iter_mut().try_for_each(|refine| refine.restore_chain(run, checkpoint, cx))?;
        Ok(self.stages(saved))
    }
}

impl WarmPasses {
    fn descend(&mut self, mut planned: PassRecord, trainer: &mut Trainer) -> Result<()> {
        let Self { objective, saved, .. } = self;
        planned.rates.learning_rate /= f64::from(1 << saved.halvings);
        let sgd = Sgd { clips_values: objective.sgd.clips_values || saved.halvings > 0, ..objective.sgd };
        let mut record = descend(trainer, sgd, planned, saved.passes)?;
        let (has_diverged, rates) = (record.train_error.is_none(), record.rates);
        record.event = has_diverged.then_some(Event::Diverged);
        saved.passes += 1;
        note(trainer, record, Some((saved.passes, objective.planned.len())));
        if !has_diverged {
            return Ok(());
        }
        if saved.halvings == MOST_HALVINGS {
            return Err(Error::Diverged(rates.learning_rate));
        }
        (saved.passes, saved.halvings) = (0, saved.halvings + 1);
        begin_live(trainer, objective.kept_share, sgd.start_row())
    }

    /// Says whether there is no more refining to do.
    fn refine(&mut self, trainer: &mut Trainer) -> Result<bool> {
        let (WarmValues { earlier, sgd, .. }, saved) = (&self.objective, &mut self.saved);
        let Some(record) =
            earlier.header.training.refinement.filter(|_| trainer.run.workspace.live.work.refines)
        else {
            return Ok(true);
        };
        let refine = match &mut saved.refining {
            Some(refine) => refine,
            unbegun => unbegun.insert(Refine::begin_again(trainer, *sgd, record)?),
        };
        if let Outcome::GoesOn = refine.step(trainer, *sgd, true)? {
            return Ok(false);
        }
        saved.refinement = refine.record;
        saved.priors = saved.refining.take().and_then(|Refine { priors: [_, refitted], .. }| refitted);
        Ok(true)
    }

    fn priors(&self) -> Option<&[LearntPrior; 2]> {
        self.saved.priors.as_ref().filter(|_| self.is_refitted())
    }
}

/// The prior of rows whose factors have been multiplied by `rotation`.
fn turned(prior: &LearntPrior, rotation: &Matrix) -> LearntPrior {
    let size = rotation.rows + 1;
    let turn =
        Matrix::from_fn(
            size,
            size,
            |a, b| if a.min(b) == 0 { f64::from(a == b) } else { rotation[(a - 1, b - 1)] },
        );
    let turn_rows = |floats: &[f32]| {
        Matrix::from_fn(floats.len() / size, size, |a, b| floats[a * size + b].into()).times(&turn)
    };
    LearntPrior {
        unseen: turn_rows(&prior.unseen).padded(size),
        line: turn_rows(&prior.line).padded(size),
        stiffness: turn.transposed().times(&turn_rows(&prior.stiffness)).padded(size),
    }
}

impl Stages for WarmPasses {
    fn step(&mut self, trainer: &mut Trainer) -> Result<()> {
        if let Some(planned) = self.objective.planned.get(self.saved.passes) {
            return self.descend(planned.clone(), trainer);
        }
        if !self.refine(trainer)? {
            return Ok(());
        }
        // No rotation keeps factors at or above zero, and SGD alone has left them in their order.
        if !trainer.run.recipe.non_negative {
            let rotation = turn_back(trainer)?;
            self.saved.priors.iter_mut().flatten().for_each(|prior| *prior = turned(prior, &rotation));
        }
        if self.objective.averaged_share > 0.0 {
            average_with_earlier(trainer, self.objective.averaged_share)?;
        }
        self.saved.is_turned_back = true;
        trainer.run.state.stop = Some(Stop::Converged);
        Ok(())
    }

    fn stop(&mut self) {
        self.is_stopped = true;
        self.saved.refining = None;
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

    fn save(&self, mut writer: CheckpointWriter) -> Result<()> {
        self.saved.refining.iter().try_for_each(|refine| refine.save_chain(&mut writer))?;
        writer.finish(&self.saved)
    }

    fn begin_model(&self, run: &Run, record: RunRecord, cx: &Context) -> Result<ModelWriter<'static>> {
        let WarmValues { earlier, sgd, .. } = &self.objective;
        let scale = sgd.scale(run, true);
        let mut record = earlier.continued_by(record);
        record.refinement = self.saved.refinement.or(record.refinement);
        let header = Header::new(scale, run.is_extended() || self.priors().is_some(), record);
        let Some(calibration) = earlier.header.calibration.clone() else {
            return ModelWriter::new(header, cx);
        };
        let (factors, spared) =
            if self.is_refitted() { (&run.workspace.live, Sample::NONE) } else { (run.tuned(), Sample::ALL) };
        let misfits = run.misfits(factors, scale, spared, cx)?;
        let calibration = Some(Calibration { mean_error: misfits.mean, ..calibration });
        let mut writer = ModelWriter::new(Header { calibration, ..header }, cx)?;
        Side::BOTH.into_iter().try_for_each(|side| writer.misfits(side, &misfits.of_known(side)))?;
        Ok(writer)
    }

    fn unseen_row(&self, recipe: &Recipe, side: Side) -> UnseenRow<'_> {
        UnseenRow::of_values(
            recipe.settings.is_extended(),
            self.priors().map(|priors| &priors[side as usize]),
        )
    }
}
