//! A fitted model. Side 0 is the users, side 1 the items.

use std::path::PathBuf;

use arrow_array::RecordBatch;
use gmpl_core::base::{Addition, Side};
use gmpl_core::{Context, model};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde_json::json;

use crate::arrow::{Batch, batches, column};
use crate::features::{BothSides, shared};
use crate::gateway::{Call, briefly, to_json};
use crate::store::View;
use crate::tensor::unfolding_of;
use crate::user_items::UserItems;

/// Up to this many predictions are over before Ctrl-C could be missed.
const BRIEF: usize = 100_000;

#[pyclass(frozen, module = "gmpl._core")]
pub struct Model(pub model::Model);

pub fn side_of(side: usize) -> Side {
    if side == 0 { Side::Users } else { Side::Items }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        briefly(py, || model::Model::load(&path).map(Self))
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8]) -> PyResult<Self> {
        briefly(py, || model::Model::from_bytes(bytes).map(Self))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, briefly(py, || self.0.bytes())?))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        briefly(py, || self.0.save(&path))
    }

    fn describe(&self) -> String {
        let ids = self.0.tables.each_ref().map(|table| table.ids.len());
        let id_bytes =
            self.0.tables.iter().map(|table| table.ids.bytes() / table.ids.len() as u64).sum::<u64>();
        json!({"header": self.0.header, "ids": ids, "contexts": self.0.contexts().map(|ids| ids.len()), "id_bytes": id_bytes, "has_entry_counts": self.0.has_entry_counts()}).to_string()
    }

    fn kept_baselines(&self) -> (usize, usize) {
        self.0.kept_baselines()
    }

    fn ids(&self, py: Python<'_>, side: usize) -> PyResult<Batch> {
        self.ids_between(py, side, 0, usize::MAX)
    }

    fn ids_between(&self, py: Python<'_>, side: usize, start: usize, stop: usize) -> PyResult<Batch> {
        let ids = briefly(py, || {
            self.0.check_unchanged().map(|()| self.0.tables[side_of(side) as usize].ids.to_array())
        })?;
        let stop = stop.min(ids.len());
        Batch::new([("id", ids.slice(start.min(stop), stop.saturating_sub(start)))])
    }

    fn factors<'py>(&self, py: Python<'py>, side: usize) -> PyResult<Bound<'py, PyArray1<f32>>> {
        Ok(briefly(py, || self.0.factors(side_of(side)))?.into_pyarray(py))
    }

    fn biases<'py>(&self, py: Python<'py>, side: usize) -> PyResult<Bound<'py, PyArray1<f32>>> {
        Ok(briefly(py, || self.0.biases(side_of(side)))?.into_pyarray(py))
    }

    /// Takes a table of users and items. Also gives the number of pairs that have an unseen id.
    fn predict<'py>(
        &self,
        pairs: &Bound<'py, PyAny>,
        call: &Call,
    ) -> PyResult<(Bound<'py, PyArray1<f32>>, usize)> {
        let (py, batches) = (pairs.py(), batches(pairs)?);
        let predict = |cx: &Context| {
            let parts = batches.iter().map(|batch| self.0.predict(batch.column(0), batch.column(1), cx));
            let (values, unseen): (Vec<_>, Vec<_>) = parts.collect::<gmpl_core::Result<_>>()?;
            Ok((values.concat(), unseen.iter().sum()))
        };
        let is_long = batches.iter().map(|batch| batch.num_rows()).sum::<usize>() > BRIEF;
        let (values, unseen) = call.run_if_long(py, is_long, predict)?;
        Ok((values.into_pyarray(py), unseen))
    }

    /// As `predict`, with the lower and the upper ends in place of the predictions.
    #[allow(clippy::type_complexity)]
    fn predict_interval<'py>(
        &self,
        pairs: &Bound<'py, PyAny>,
        level: f64,
        call: &Call,
    ) -> PyResult<(Bound<'py, PyArray1<f32>>, Bound<'py, PyArray1<f32>>, usize)> {
        let (py, batches) = (pairs.py(), batches(pairs)?);
        let (lower, upper, unseen) = call.run(py, |cx| {
            let (mut lower, mut upper, mut unseen) = (Vec::new(), Vec::new(), 0);
            for batch in &batches {
                let ([low, high], count) =
                    self.0.predict_interval(batch.column(0), batch.column(1), level, cx)?;
                lower.extend(low);
                upper.extend(high);
                unseen += count;
            }
            Ok((lower, upper, unseen))
        })?;
        Ok((lower.into_pyarray(py), upper.into_pyarray(py), unseen))
    }

    /// Takes a table of users, items and contexts. Gives the predictions, with a `level` the lower and the
    /// upper ends too, and the three counts of `Predictions`.
    #[allow(clippy::type_complexity)]
    fn predict_in_contexts<'py>(
        &self,
        cells: &Bound<'py, PyAny>,
        level: Option<f64>,
        call: &Call,
    ) -> PyResult<([Bound<'py, PyArray1<f32>>; 3], [usize; 3])> {
        let (py, batches) = (cells.py(), batches(cells)?);
        let predict = |cx: &Context| {
            let of_batch = |batch: &RecordBatch| {
                self.0.predict_in_contexts([0, 1, 2].map(|at| &**batch.column(at)), level, cx)
            };
            batches.iter().map(of_batch).collect::<gmpl_core::Result<Vec<_>>>()
        };
        let is_long = batches.iter().map(|batch| batch.num_rows()).sum::<usize>() > BRIEF;
        let (mut columns, mut counts) = ([vec![], vec![], vec![]], [0; 3]);
        for part in call.run_if_long(py, is_long, predict)? {
            let ([lower, upper], counted) = (part.ends, [part.unseen, part.unseen_contexts, part.untested]);
            columns
                .iter_mut()
                .zip([part.values, lower, upper])
                .for_each(|(column, more)| column.extend(more));
            counts.iter_mut().zip(counted).for_each(|(count, more)| *count += more);
        }
        Ok((columns.map(|column| column.into_pyarray(py)), counts))
    }

    /// Takes a table of one context. None if the model has not seen it.
    fn context_place(&self, context: &Bound<'_, PyAny>, call: &Call) -> PyResult<Option<u32>> {
        let (py, context) = (context.py(), column(context)?);
        call.run_briefly(py, |cx| self.0.context_place(&context, cx))
    }

    fn unfolding(&self, py: Python<'_>, unfolding: usize) -> PyResult<Option<Self>> {
        let unfolding = unfolding_of(unfolding)?;
        briefly(py, || Ok(self.0.unfolding(unfolding)?.map(Self)))
    }

    fn evaluate_in_contexts(&self, py: Python<'_>, view: &View, call: &Call) -> PyResult<String> {
        call.run(py, |cx| Ok(to_json(&self.0.evaluate_in_contexts(&view.0, cx)?)))
    }

    fn add(
        &self,
        py: Python<'_>,
        view: Option<&View>,
        features: BothSides<'_>,
        move_old_rows: bool,
        call: &Call,
    ) -> PyResult<Self> {
        let addition = if move_old_rows { Addition::Update } else { Addition::FoldIn };
        let (view, features) = (view.map(|view| &view.0), shared(features));
        call.run(py, |cx| self.0.add(view, features.each_ref().map(Option::as_deref), addition, cx).map(Self))
    }

    fn feature_encoding(&self, py: Python<'_>, side: usize) -> PyResult<Option<String>> {
        briefly(py, || self.0.feature_encoding(side_of(side)))
    }

    fn knowing(&self, py: Python<'_>, view: &View, call: &Call) -> PyResult<Self> {
        call.run(py, |cx| self.0.knowing(&view.0, cx).map(Self))
    }

    fn evaluate(
        &self,
        py: Python<'_>,
        view: &View,
        recent: Option<&UserItems>,
        call: &Call,
    ) -> PyResult<String> {
        call.run(py, |cx| Ok(to_json(&self.0.evaluate(&view.0, recent.map(UserItems::as_recent), cx)?)))
    }
}
