//! A warm start: training from an earlier model's factors, at the settings that its run found.
//!
//! Nothing is tuned or validated, since those factors have learnt whatever could be held out. So the
//! new model's record keeps the earlier tuning, and has this run's passes in place of its refit.
//!
//! The best tables hold the earlier rows throughout. The live ones are trained, and at the end are
//! turned to fit them.

mod picks;
mod rows;
mod values;

use std::sync::Arc;

use rows::EarlierRows;

use super::{Objective, named};
use crate::base::{Recipe, RunRecord};
use crate::model::{Header, Model};
use crate::train::data::Intake;
use crate::train::run::Run;
use crate::view::View;
use crate::{Context, Error, Result};
pub use rows::start_bytes;

/// No earlier gmpl knows the stages of such a checkpoint.
const CHECKPOINT_VERSION: u32 = 3;

/// What a run keeps of the model that it starts from, besides its rows.
struct Earlier {
    header: Header,
    /// From 0 to 1: the largest share that is new, of the entries, the users and the items.
    novelty: f64,
}

impl Earlier {
    fn intake(&self, train: &View, cx: &Context) -> Result<Intake> {
        named(self.header.training.recipe.objective).intake(train, cx)
    }

    /// `record` is this run's.
    fn continued_by(&self, record: RunRecord) -> RunRecord {
        let earlier = self.header.training.clone();
        let added: u64 = earlier.additions.iter().map(|addition| addition.fresh_entries).sum();
        let tuning: Vec<_> = earlier.history.into_iter().take_while(|pass| !pass.refit).collect();
        RunRecord {
            kept: earlier.kept.into_iter().filter(|&pass| pass < tuning.len()).collect(),
            history: [tuning, record.history].concat(),
            validation: earlier.validation,
            ranking: earlier.ranking,
            blend: earlier.blend,
            refinement: earlier.refinement,
            tuned_on: earlier.tuned_on.or(Some(earlier.values.count.saturating_sub(added))),
            ..record
        }
    }
}

/// Gives a recipe all that the earlier model decides. The caller has refused options that differ.
pub fn adopt(recipe: &mut Recipe, model: &Model, train: &View) -> Result<()> {
    let (earlier, bytes) = (&model.header.training, model.bytes()?);
    if (recipe.objective, recipe.rank) != (earlier.recipe.objective, model.header.rank) {
        return Err(Error::Option("a run must have the objective and rank of its start model".into()));
    }
    if earlier.recipe.symmetric || train.store.is_symmetric() {
        return Err(Error::Option(
            "a symmetric model's vectors cannot be turned to fit earlier ones; fit without start= (--start), \
             or use update"
                .into(),
        ));
    }
    // A file ends with its checksum, after the length of its header.
    let fingerprint =
        bytes.last_chunk().copied().map_or(0, u64::from_be_bytes) ^ ((bytes.len() as u64) << 32);
    *recipe = Recipe {
        seed: recipe.seed,
        refit: Some(true),
        refine: Some(earlier.refinement.is_some_and(|record| record.share > 0.0)),
        max_passes: None,
        start: Some(fingerprint),
        ..earlier.recipe.clone()
    };
    Ok(())
}

/// Fills the run's best tables from the model, which is not needed after that.
pub fn objective(model: &Model, run: &Run, cx: &Context) -> Result<Box<dyn Objective>> {
    let copy = |scale| {
        let novelty = EarlierRows { model, run, scale }.copy_to_best(cx)?;
        Ok::<_, Error>(Arc::new(Earlier { header: model.header.clone(), novelty }))
    };
    Ok(match run.recipe.objective.loss() {
        Some(loss) => {
            let sgd = values::sgd_for(loss, run, cx)?;
            Box::new(values::WarmValues::new(copy(Some(sgd.scale(run, true)))?, sgd, &run.recipe)?)
        }
        None => Box::new(picks::WarmPicks::new(copy(None)?, run)?),
    })
}
