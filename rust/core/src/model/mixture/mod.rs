//! What a model has for contexts: a model of each unfolding of the tensor, and how they are mixed.
//!
//! The model that holds all this is that of the pairs, which answers where there is no context.

mod context_ids;
mod mixer;
mod nearby;
mod serving;
mod triples;
mod unfolding;

pub(crate) use context_ids::ContextIds;
pub(crate) use mixer::{Mixer, Opinions};
pub(crate) use nearby::{KnownError, Nearby};
pub use serving::Predictions;
pub(crate) use triples::TripleSample;
pub(crate) use unfolding::Cell;
pub use unfolding::Unfolding;

use super::mixing::{Mixing, UNFOLDINGS};
use super::{Header, Model, ModelWriter};
use crate::base::container::Container;
use crate::ids::Ids;
use crate::{Context, Result};

/// The first that has contexts.
const FORMAT_VERSION: u32 = 4;
const CONTEXTS: &str = "contexts";
const ERRORS: &str = "contexts.errors";
const SAMPLE: &str = "contexts.sample";

/// The sections that go with a [`Mixing`].
pub(crate) struct Mixture {
    contexts: ContextIds,
    unfoldings: [Option<Model>; UNFOLDINGS],
    errors: arrow_buffer::ScalarBuffer<u64>,
    sample: TripleSample,
}

/// What a mixture is written from.
pub(crate) struct Ingredients<'a> {
    pub mixing: Mixing,
    pub contexts: &'a ContextIds,
    pub unfoldings: [Option<&'a Model>; UNFOLDINGS],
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
    pub fn contexts(&self) -> Option<&Ids> {
        self.mixture.as_ref().map(|mixture| mixture.contexts.ids())
    }

    /// The model of one unfolding, if it has that. Its ids are hashes.
    pub fn unfolding(&self, unfolding: Unfolding) -> Result<Option<Self>> {
        self.check_unchanged()?;
        nested(&self.header, &self.container, unfolding)
    }
}
