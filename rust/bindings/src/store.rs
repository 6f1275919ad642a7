//! Building stores, and views of them.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use arrow_array::{ArrayRef, Float32Array, Int64Array, UInt32Array};
use gmpl_core::base::context::lock;
use gmpl_core::store::{self, BuildOptions, ColumnSet, Store};
use gmpl_core::{Error, view};
use pyo3::prelude::*;
use serde_json::json;

use crate::arrow::{Batch, batches};
use crate::gateway::{Call, briefly, from_json};
use crate::model::side_of;

#[pyfunction]
pub fn is_store(folder: PathBuf) -> bool {
    Store::is_at(&folder)
}

#[pyclass(frozen, module = "gmpl._core")]
pub struct Builder(Mutex<Option<store::Builder>>);

fn closed() -> Error {
    Error::Data("this store's builder is closed".into())
}

#[pymethods]
impl Builder {
    #[new]
    fn new(py: Python<'_>, options: &str, folder: Option<PathBuf>, call: &Call) -> PyResult<Self> {
        let options = BuildOptions { folder, ..from_json(options)? };
        call.run_briefly(py, |cx| Ok(Self(Mutex::new(Some(store::Builder::new(options, cx)?)))))
    }

    fn push(&self, table: &Bound<'_, PyAny>, call: &Call) -> PyResult<u64> {
        let batches = batches(table)?;
        call.run(table.py(), |cx| {
            let mut builder = lock(&self.0);
            let builder = builder.as_mut().ok_or_else(closed)?;
            batches.iter().map(|batch| builder.push(batch, cx).map(|()| batch.num_rows() as u64)).sum()
        })
    }

    fn finish(&self, py: Python<'_>, closing: &str, call: &Call) -> PyResult<View> {
        let closing = from_json(closing)?;
        call.run(py, |cx| {
            Ok(View(view::View::whole(lock(&self.0).take().ok_or_else(closed)?.finish(closing, cx)?)))
        })
    }

    /// Removes whatever an unfinished build has written.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        briefly(py, || {
            lock(&self.0).take();
            Ok(())
        })
    }
}

#[pyclass(frozen, module = "gmpl._core")]
pub struct View(pub view::View);

#[pymethods]
impl View {
    #[staticmethod]
    fn open(py: Python<'_>, folder: PathBuf, call: &Call) -> PyResult<Self> {
        call.run(py, |cx| Ok(Self(view::View::whole(Store::open(&folder, cx)?))))
    }

    fn __len__(&self) -> usize {
        self.0.len() as usize
    }

    /// What is known without reading the entries.
    fn describe(&self) -> String {
        let store = &self.0.store;
        let description = json!({
            "origin": store.origin,
            "repeated": store.repeated,
            "older_kept": store.older_kept,
            "repeats": store.repeats(),
            "timed": store.columns().time,
            "weighted": store.columns().weight,
            "contexts": store.contexts.as_ref().map(|axis| axis.ids.len()),
            "context_type": store.contexts.as_ref().map(|axis| axis.id_type),
            "symmetric": store.is_symmetric(),
            "time_scale": store.time_scale,
            "id_types": [store.users.id_type, store.items.id_type],
            "ids": [store.users.ids.len(), store.items.ids.len()],
            "whole": self.0.is_whole(),
            "stripes": store.users.stripes(),
            "bytes": store.bytes(),
        });
        description.to_string()
    }

    fn stats(&self, py: Python<'_>, call: &Call) -> PyResult<String> {
        call.run(py, |cx| {
            let stats = self.0.stats(cx)?;
            let [users, items] = if self.0.store.is_symmetric() {
                [stats.id_count(); 2]
            } else {
                [stats.user_count(), stats.item_count()]
            };
            Ok(json!({"users": users, "items": items, "values": stats.values}).to_string())
        })
    }

    fn find_non_binary(&self, py: Python<'_>, call: &Call) -> PyResult<Option<(String, String, f32)>> {
        call.run(py, |cx| self.0.find_non_binary(cx))
    }

    fn split(&self, py: Python<'_>, rule: &str, call: &Call) -> PyResult<Vec<Self>> {
        let rule = from_json(rule)?;
        call.run(py, |cx| Ok(self.0.split(&rule, cx)?.into_iter().map(Self).collect()))
    }

    fn split_at(&self, py: Python<'_>, times: Vec<i64>, call: &Call) -> PyResult<Vec<Self>> {
        call.run(py, |cx| Ok(self.0.split_at(&times, cx)?.into_iter().map(Self).collect()))
    }

    fn split_last(&self, py: Python<'_>, steps: usize, call: &Call) -> PyResult<Vec<Self>> {
        call.run(py, |cx| Ok(self.0.split_last(steps, cx)?.map(Self).into()))
    }

    fn time_range(&self, py: Python<'_>, call: &Call) -> PyResult<(i64, i64)> {
        call.run(py, |cx| self.0.time_range(cx).map(Into::into))
    }

    /// "none", "order" or "clock".
    fn timing(&self, py: Python<'_>, call: &Call) -> PyResult<&'static str> {
        Ok(match call.run(py, |cx| self.0.timing(cx))? {
            view::Timing::None => "none",
            view::Timing::Order => "order",
            view::Timing::Clock => "clock",
        })
    }

    fn count_pairs(&self, py: Python<'_>, call: &Call) -> PyResult<u64> {
        call.run(py, |cx| self.0.count_pairs(cx))
    }

    fn both_ways(&self, py: Python<'_>, call: &Call) -> PyResult<Self> {
        call.run(py, |cx| self.0.both_ways(cx).map(Self))
    }

    fn without(&self, py: Python<'_>, part: &Self, call: &Call) -> PyResult<Self> {
        call.run(py, |cx| self.0.without(&part.0, cx).map(Self))
    }

    /// The store's ids: side 0 is the users, side 1 the items.
    fn ids(&self, side: usize) -> PyResult<Batch> {
        Batch::new([("id", self.0.store.axis(side_of(side)).ids.to_array())])
    }

    /// The ids of the store's contexts, if it has any.
    fn contexts(&self) -> PyResult<Option<Batch>> {
        self.0.store.contexts.as_ref().map(|axis| Batch::new([("id", axis.ids.to_array())])).transpose()
    }

    /// The entries of some user stripes, with any contexts and weights. Ids are places in
    /// [`Self::ids`] and [`Self::contexts`].
    fn entries(
        &self,
        py: Python<'_>,
        start: usize,
        stop: usize,
        with_times: bool,
        call: &Call,
    ) -> PyResult<Batch> {
        let listing = call.run(py, |cx| {
            self.0.list(start..stop, ColumnSet { time: with_times, weight: true, context: true }, cx)
        })?;
        let mut columns: Vec<(_, ArrayRef)> = vec![
            ("user", Arc::new(UInt32Array::from(listing.users))),
            ("item", Arc::new(UInt32Array::from(listing.items))),
        ];
        if self.0.store.columns().context {
            columns.push(("context", Arc::new(UInt32Array::from(listing.extras.contexts))));
        }
        columns.push(("value", Arc::new(Float32Array::from(listing.values))));
        if self.0.store.columns().weight {
            columns.push(("weight", Arc::new(Float32Array::from(listing.extras.weights))));
        }
        if with_times {
            columns.push(("time", Arc::new(Int64Array::from(listing.extras.times))));
        }
        Batch::new(columns)
    }
}
