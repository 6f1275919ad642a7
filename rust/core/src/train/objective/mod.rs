//! What a run minimises. The loop and the stages ask an objective, and know none by name.

mod ranking;
mod values;

use super::Run;
use super::data::Data;
use super::factors::Factors;
use super::stage::Stage;
use crate::base::random::Generator;
use crate::base::{Loss, Moments, ObjectiveName, Scale, Side};
use crate::model::{Header, UnseenRow};
use crate::view::{SplitBy, Spread};
use crate::{Context, Result};

pub trait Objective: Sync {
    /// The stages of a run, in order. There is at least one.
    fn stages(&self) -> &'static [&'static dyn Stage];
    /// The run keeps this for an objective whose scale the values' moments do not settle.
    fn spread(&self, _: &Data, _: &Context) -> Result<Option<Spread>> {
        Ok(None)
    }
    /// How values are scaled for training, and how a score becomes a prediction.
    fn scale(&self, run: &Run, values: &Moments) -> Scale;
    /// How a run takes out validation entries when it is given none.
    fn holds_out_by(&self) -> SplitBy;
    /// Gives a zeroed row its start values. An id without entries has no generator.
    fn start_row(&self, run: &Run, side: Side, row: &mut [f32], generator: Option<Generator>);
    /// Completes the header of a run's model, with how well the `tuned` factors did.
    fn describe(&self, run: &Run, tuned: &Factors, header: &mut Header, cx: &Context) -> Result<()>;
    /// Whether its models give intervals around their predictions.
    fn has_intervals(&self) -> bool;
    /// What stands for unseen ids in a run's model.
    fn unseen_row<'a>(&self, run: &'a Run, side: Side) -> UnseenRow<'a>;
    /// Fills a model's row from a trained one, whose id has entries with this share of the other side.
    fn model_row(&self, _: Side, trained: &[f32], _share: f32, row: &mut [f32]) {
        row.copy_from_slice(trained);
    }
}

pub fn named(name: ObjectiveName) -> &'static dyn Objective {
    match name {
        ObjectiveName::Squared => &values::Values(Loss::Squared),
        ObjectiveName::Absolute => &values::Values(Loss::Absolute),
        ObjectiveName::Logistic => &values::Values(Loss::Logistic),
        ObjectiveName::Ranking => &ranking::Ranking,
    }
}
