//! Entries with contexts, divided for their runs. An unfolding is given by its number.

use gmpl_core::base::Stop;
use gmpl_core::model::Unfolding;
use gmpl_core::train::{self, Member};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

use crate::gateway::Call;
use crate::model::Model;
use crate::store::View;

/// A run's finished model, and the one that the weights are chosen for.
type Models = (Py<Model>, Py<Model>);

fn member((finished, judged): &Models) -> Member<'_> {
    Member { finished: &finished.get().0, judged: &judged.get().0 }
}

pub fn unfolding_of(number: usize) -> PyResult<Unfolding> {
    Unfolding::ALL.get(number).copied().ok_or_else(|| PyIndexError::new_err("there are three layouts"))
}

#[pyclass(frozen, module = "gmpl._core")]
pub struct Tensor(train::Tensor);

#[pymethods]
impl Tensor {
    #[new]
    fn new(
        py: Python<'_>,
        train: &View,
        validation: Option<&View>,
        refit: Option<bool>,
        seed: u64,
        call: &Call,
    ) -> PyResult<Self> {
        let validation = validation.map(|view| &view.0);
        call.run(py, |cx| train::Tensor::new(&train.0, validation, refit, seed, cx).map(Self))
    }

    #[getter]
    fn refit(&self) -> Option<bool> {
        self.0.refit
    }

    #[getter]
    fn judges_validation(&self) -> bool {
        self.0.judges_validation()
    }

    #[getter]
    fn unfoldings(&self) -> Vec<usize> {
        self.0.unfoldings().into_iter().map(|unfolding| unfolding as usize).collect()
    }

    /// The training and the validation entries of the run on the pairs.
    fn pairs(&self) -> (View, Option<View>) {
        (View(self.0.train.clone()), self.0.validation.clone().map(View))
    }

    /// The same for an unfolding.
    fn unfold(&self, py: Python<'_>, unfolding: usize, call: &Call) -> PyResult<(View, Option<View>)> {
        let unfolding = unfolding_of(unfolding)?;
        let (train, validation) = call.run(py, |cx| self.0.unfold(unfolding, cx))?;
        Ok((View(train), validation.map(View)))
    }

    fn model(
        &self,
        py: Python<'_>,
        pairs: Models,
        unfoldings: [Option<Models>; 3],
        is_interrupted: bool,
        call: &Call,
    ) -> PyResult<Model> {
        let stop = if is_interrupted { Stop::Interrupted } else { Stop::MaxSeconds };
        let unfoldings = unfoldings.each_ref().map(|models| models.as_ref().map(member));
        call.run(py, |cx| self.0.model(member(&pairs), unfoldings, stop, cx).map(Model))
    }
}
