//! A training run.

use std::path::PathBuf;
use std::sync::Mutex;

use gmpl_core::base::Settings;
use gmpl_core::base::context::lock;
use gmpl_core::train::{self, Limits, Local};
use pyo3::prelude::*;

use crate::features::{BothSides, shared};
use crate::gateway::{Call, from_json, to_json};
use crate::model::Model;
use crate::store::View;

/// Takes and gives JSON: an objective, a preset and a method, and the settings that they stand for.
#[pyfunction]
pub fn preset_settings(choice: &str) -> PyResult<String> {
    let (objective, preset, method) = from_json(choice)?;
    Ok(to_json(&Settings::new(objective, preset, method)))
}

#[pyfunction]
pub fn is_checkpoint(path: PathBuf) -> bool {
    train::is_checkpoint(&path)
}

#[pyclass(frozen, module = "gmpl._core")]
pub struct Run(pub Mutex<train::Training>);

#[pymethods]
impl Run {
    #[new]
    #[pyo3(signature = (train, validation, recipe, checkpoint, max_seconds, call, features = [None, None], start = None))]
    #[allow(clippy::too_many_arguments)]
    fn new(
        py: Python<'_>,
        train: &View,
        validation: Option<&View>,
        recipe: &str,
        checkpoint: Option<PathBuf>,
        max_seconds: Option<f64>,
        call: &Call,
        features: BothSides<'_>,
        start: Option<&Model>,
    ) -> PyResult<Self> {
        let (validation, features) = (validation.map(|view| &view.0), shared(features));
        let (recipe, limits) = (from_json(recipe)?, Limits { checkpoint, max_seconds });
        let start = start.map(|model| &model.0);
        let run = call.run(py, |cx| {
            train::Training::starting_from(start, &train.0, validation, features, recipe, limits, cx)
        })?;
        Ok(Self(Mutex::new(run)))
    }

    fn train(&self, py: Python<'_>, call: &Call) -> PyResult<()> {
        call.run(py, |cx| lock(&self.0).train(&mut Local, cx))
    }

    /// As JSON.
    fn trial_result(&self) -> String {
        to_json(&lock(&self.0).trial_result())
    }

    fn cut_errors(&self, py: Python<'_>, ranks: Vec<usize>, call: &Call) -> PyResult<Option<Vec<f64>>> {
        call.run(py, |cx| lock(&self.0).cut_errors(&ranks, cx))
    }

    /// As JSON.
    #[staticmethod]
    fn rank_search_in(py: Python<'_>, checkpoint: PathBuf, call: &Call) -> PyResult<Option<String>> {
        Ok(call.run(py, |_| train::rank_search_in(&checkpoint))?.map(|search| to_json(&search)))
    }

    fn model_before_refit(&self, py: Python<'_>, call: &Call) -> PyResult<Option<Model>> {
        call.run(py, |cx| Ok(lock(&self.0).model_before_refit(cx)?.map(Model)))
    }

    fn model(&self, py: Python<'_>, call: &Call) -> PyResult<Model> {
        call.run(py, |cx| lock(&self.0).model(cx).map(Model))
    }
}
