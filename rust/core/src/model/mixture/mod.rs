//! What a model has for contexts: a model of each unfolding of the tensor, and how they are mixed.
//!
//! The model that holds all this is that of the pairs, which answers where there is no context.

mod context_ids;
mod mixer;
mod nearby;
mod serving;
mod triples;
mod unfolding;

use serde::{Deserialize, Serialize};

pub(crate) use context_ids::ContextIds;
pub(crate) use mixer::{Mixer, Opinions};
pub(crate) use nearby::{KnownError, Nearby, Smoothing};
pub use serving::Predictions;
pub(crate) use triples::TripleSample;
pub(crate) use unfolding::Cell;
pub use unfolding::Unfolding;

use super::{Errors, Header, Model, ModelWriter};
use crate::base::container::Container;
use crate::base::{Calibration, Stop};
use crate::ids::IdType;
use crate::{Context, Result};

/// The first that has contexts.
const FORMAT_VERSION: u32 = 4;
const CONTEXTS: &str = "contexts";
const ERRORS: &str = "contexts.errors";
const SAMPLE: &str = "contexts.sample";

/// The model of the pairs, and then those of the unfoldings.
pub(crate) const MEMBERS: usize = 1 + Unfolding::ALL.len();
/// A pattern has a bit for each unfolding whose model knows both ids of an entry.
pub(crate) const PATTERNS: usize = 1 << Unfolding::ALL.len();

/// The part of a model's header that says how predictions in a context are made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Mixing {
    /// The type in which contexts go back to the caller.
    pub context_type: IdType,
    /// By pattern and member. Each pattern's add up to 1.
    pub weights: [[f32; MEMBERS]; PATTERNS],
    /// None if a pair's errors in nearby contexts do not help.
    pub smoothing: Option<Smoothing>,
    /// For intervals. Only its quantiles are used: the members tell an error's expected size.
    pub calibration: Option<Calibration>,
    /// By pattern: whether the calibration met it.
    pub tested: [bool; PATTERNS],
    /// For reports.
    pub record: MixingRecord,
}

/// How the mixture did on entries that no member had learnt.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MixingRecord {
    /// Of its predictions.
    pub errors: Errors,
    /// The same, without the errors in nearby contexts.
    pub unsmoothed: Errors,
    /// Of each member alone, on the entries whose ids it knows.
    pub member_errors: [Errors; MEMBERS],
    /// Each member's mean weight.
    pub shares: [f64; MEMBERS],
    /// By unfolding: whether it was left out for having too few entries for its ids.
    pub too_sparse: [bool; Unfolding::ALL.len()],
    /// Why others are missing, if any are.
    pub stop: Option<Stop>,
}

impl Mixing {
    fn is_sound(&self) -> bool {
        self.weights.iter().flatten().all(|weight| (0.0..=1.0).contains(weight))
            && self.smoothing.is_none_or(Smoothing::is_sound)
            && self.calibration.as_ref().is_none_or(Calibration::is_sound)
    }
}

/// The sections that go with a [`Mixing`].
pub(crate) struct Mixture {
    contexts: ContextIds,
    unfoldings: [Option<Model>; Unfolding::ALL.len()],
    errors: arrow_buffer::ScalarBuffer<u64>,
    sample: TripleSample,
}

/// What a mixture is written from.
pub(crate) struct Ingredients<'a> {
    pub mixing: Mixing,
    pub contexts: &'a ContextIds,
    pub unfoldings: [Option<&'a Model>; Unfolding::ALL.len()],
    /// Sorted.
    pub errors: &'a [KnownError],
    pub sample: &'a TripleSample,
}

impl Mixture {
    /// None for a model without contexts.
    pub(super) fn load(header: &Header, container: &Container) -> Result<Option<Box<Self>>> {
        let Some(mixing) = &header.mixing else { return Ok(None) };
        let errors = container.section::<u64>(ERRORS, None)?;
        let is_of_values = header.training.recipe.objective.loss().is_some() && header.negated.is_none();
        if !is_of_values || !mixing.is_sound() || bytemuck::try_cast_slice::<_, KnownError>(&errors).is_err()
        {
            return Err(container.damaged("its mixture is impossible"));
        }
        let [first, second, third] = Unfolding::ALL.map(|unfolding| nested(header, container, unfolding));
        Ok(Some(Box::new(Self {
            contexts: ContextIds::new(super::read_ids(container, CONTEXTS)?),
            unfoldings: [first?, second?, third?],
            errors,
            sample: TripleSample::from_words(&container.section::<u64>(SAMPLE, None)?),
        })))
    }

    fn errors(&self) -> &[KnownError] {
        bytemuck::cast_slice(&self.errors)
    }
}

/// An unfolding's model, if the file has it.
fn nested(outer: &Header, container: &Container, unfolding: Unfolding) -> Result<Option<Model>> {
    if !container.has(unfolding.section()) {
        return Ok(None);
    }
    let (inner, header): (_, Header) = container.nested(unfolding.section())?;
    if header.mixing.is_some() || header.training.recipe.objective != outer.training.recipe.objective {
        return Err(container.damaged("one of its layouts is of another kind"));
    }
    Model::from_parts((inner, header)).map(Some)
}

impl Model {
    /// This model of the pairs, with the mixture in its file.
    pub(crate) fn with_mixture(&self, parts: Ingredients, cx: &Context) -> Result<Self> {
        let header = Header { mixing: Some(parts.mixing), ..self.header.clone() };
        let mut writer = ModelWriter::amending_as(self, header, FORMAT_VERSION, cx)?;
        writer.id_sections(CONTEXTS, parts.contexts.ids().iter())?;
        for (unfolding, model) in Unfolding::ALL.into_iter().zip(parts.unfoldings) {
            cx.check()?;
            model.map(|model| writer.nest(unfolding.section(), model)).transpose()?;
        }
        writer.section(ERRORS, parts.errors)?;
        writer.section(SAMPLE, &parts.sample.words())?;
        writer.finish()
    }

    /// Those that it was trained on, if it has any.
    pub fn contexts(&self) -> Option<&crate::ids::Ids> {
        self.mixture.as_ref().map(|mixture| mixture.contexts.ids())
    }

    /// The model of one unfolding, if it has that. Its ids are hashes.
    pub fn unfolding(&self, unfolding: Unfolding) -> Result<Option<Self>> {
        self.check_unchanged()?;
        nested(&self.header, &self.container, unfolding)
    }
}
