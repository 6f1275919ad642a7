//! Tuning the blend of `next`. It runs in this process whatever the engine, and as one step, since
//! its time hardly grows with the data. A checkpoint keeps only its result.

use serde::{Deserialize, Serialize};

use super::Search;
use crate::base::{BlendRecord, Side};
use crate::budget::LEAST_WINDOW_BYTES;
use crate::model::{Blending, Learning, Model};
use crate::next::{Blend, Units};
use crate::train::blending::{BlendSearch, available};
use crate::train::data::Events;
use crate::train::run::Run;
use crate::train::trainer::Trainer;
use crate::{Context, Error, Result};

#[derive(Serialize, Deserialize)]
pub struct TuneBlend {
    /// The centre of the box, until it is tuned.
    blend: Blend,
    pub record: BlendRecord,
}

fn events_of(run: &Run) -> Result<&Events> {
    run.data.events.as_ref().ok_or_else(|| Error::Engine("internal error (the run kept no events)".into()))
}

/// Frees the entries that sweeps keep grouped, and returns what counting may then take.
fn make_room_for_windows(run: &Run) -> u64 {
    run.workspace.forget_rows();
    crate::sys::return_freed_memory();
    LEAST_WINDOW_BYTES + run.workspace.for_grouping
}

impl TuneBlend {
    pub fn begin(run: &Run) -> Result<Self> {
        Ok(Self::untuned(available(events_of(run)?.timing, run.recipe.repeats).centre()))
    }

    pub fn untuned(blend: Blend) -> Self {
        Self { blend, record: BlendRecord::default() }
    }

    pub fn is_sound(&self) -> bool {
        self.blend.is_sound(&Units::PLAIN)
    }

    /// If the time runs out, the model gets the best blend so far, and a checkpoint starts over.
    pub fn step(&mut self, search: &Search, trainer: &mut Trainer) -> Result<()> {
        trainer.unload()?;
        let (run, cx) = (&*trainer.run, trainer.cx);
        let swept = run.workspace.rows(search.sample, cx)?.counts[Side::Items as usize].clone();
        let blend_search = BlendSearch {
            events: events_of(run)?,
            axes: run.data.axes.each_ref(),
            factors: run.tuned(),
            stripes: search.sample.user_stripes,
            swept: &swept,
            recipe: &run.recipe,
            workers: run.workspace.plan.workers,
            window_bytes: make_room_for_windows(run),
            deadline: run.deadline(),
        };
        let is_finished;
        (self.blend, self.record, is_finished) = blend_search.run(cx)?;
        crate::sys::return_freed_memory();
        trainer.load()?;
        if is_finished { Ok(()) } else { Err(Error::OutOfTime) }
    }

    /// Gives a model of the run's factors its histories, neighbours and fashion.
    pub fn complete(&self, run: &Run, model: &Model, cx: &Context) -> Result<Model> {
        let events = events_of(run)?;
        // The latest events tell most, so even a run that had no time to refit takes them in.
        let parts: &[_] =
            if run.wants_refit() { &[&events.train, &events.validation] } else { &[&events.train] };
        let (workers, window_bytes) = (run.workspace.plan.workers, make_room_for_windows(run));
        let learning = Learning { model, parts, axes: run.data.axes.each_ref(), workers, window_bytes, cx };
        let (blend, repeats, timing) = (self.blend, run.recipe.repeats, events.timing);
        learning.first(Blending { blend, units: Units::PLAIN, repeats, timing, events: 0, backdated: 0.0 })
    }
}
