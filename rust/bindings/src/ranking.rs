//! Ranking a model's items for users, and its ids by likeness.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float32Array, UInt32Array};
use gmpl_core::model::{self, Best, Choice, Queries, Ranking, Request};
use gmpl_core::{Context, Result};
use pyo3::prelude::*;

use crate::arrow::{Batch, column};
use crate::gateway::{Call, from_json};
use crate::model::{Model, side_of};
use crate::store::View;

/// Up to this many products of two floats are over before Ctrl-C could be missed.
const BRIEF: usize = 50_000_000;

/// Ranks the rows of one side for some queries, and hands the lists over as columns.
fn rank(
    py: Python<'_>,
    is_brief: bool,
    call: &Call,
    work: impl FnOnce(&Context) -> Result<Ranking> + Send,
) -> PyResult<Batch> {
    let ranking = if is_brief { call.run_briefly(py, work) } else { call.run(py, work) }?;
    let columns: [(_, ArrayRef); 5] = [
        ("query", Arc::new(UInt32Array::from(ranking.queries))),
        ("id", ranking.ids.to_array()),
        ("score", Arc::new(Float32Array::from(ranking.scores))),
        ("rank", Arc::new(UInt32Array::from(ranking.ranks))),
        ("unseen", Arc::new(BooleanArray::from(ranking.unseen))),
    ];
    Batch::new(columns)
}

fn is_brief(model: &Model, side: usize, queries: usize) -> bool {
    queries.saturating_mul(model.0.tables[side_of(side) as usize].rows.len()) <= BRIEF
}

/// Takes a table of one column of ids.
#[pyfunction]
pub fn similar(model: &Model, side: usize, ids: &Bound<'_, PyAny>, n: usize, call: &Call) -> PyResult<Batch> {
    let (py, ids) = (ids.py(), column(ids)?);
    rank(py, is_brief(model, side, ids.len()), call, |cx| model.0.similar(side_of(side), &ids, n, cx))
}

/// Pairs that recommendations leave out, matched with one model's ids.
#[pyclass(frozen, module = "gmpl._core")]
pub struct Exclusion(model::Exclusion);

#[pymethods]
impl Exclusion {
    #[new]
    fn new(py: Python<'_>, model: &Model, view: &View, call: &Call) -> PyResult<Self> {
        call.run(py, |cx| model::Exclusion::new(&model.0, &view.0, cx).map(Self))
    }

    fn fingerprint(&self) -> u64 {
        self.0.fingerprint()
    }

    fn is_current(&self) -> bool {
        self.0.is_current()
    }
}

/// What a request asks, apart from ids.
#[derive(serde::Deserialize)]
struct Options {
    /// That of the queries.
    side: usize,
    n: usize,
    best: Best,
    min_entries: u32,
    skip_listed: bool,
}

/// All of a request but its queries, so that it can be asked batch after batch.
#[pyclass(frozen, module = "gmpl._core")]
pub struct Recommender {
    model: Py<Model>,
    options: Options,
    among: Option<Vec<u32>>,
    skip: Vec<Py<Exclusion>>,
    judged_by: Option<Py<Exclusion>>,
    /// How many of the ids to choose from, and of those to go without, the model does not have.
    #[pyo3(get)]
    unseen: (usize, usize),
}

#[pymethods]
impl Recommender {
    /// `among` and `without` are tables of one column of ids.
    #[new]
    fn new(
        model: Bound<'_, Model>,
        options: &str,
        among: Option<&Bound<'_, PyAny>>,
        without: Option<&Bound<'_, PyAny>>,
        skip: Vec<Py<Exclusion>>,
        judged_by: Option<Py<Exclusion>>,
        call: &Call,
    ) -> PyResult<Self> {
        let options: Options = from_json(options)?;
        let (among, without) = (among.map(column).transpose()?, without.map(column).transpose()?);
        let choice =
            Choice { among: among.as_deref(), without: without.as_deref(), min_entries: options.min_entries };
        let core = &model.get().0;
        let (among, unseen) =
            call.run_briefly(model.py(), |cx| core.candidates(side_of(options.side).other(), &choice, cx))?;
        Ok(Self { model: model.unbind(), options, among, skip, judged_by, unseen: unseen.into() })
    }

    /// How many ids there are to choose from, unless they are all.
    #[getter]
    fn candidates(&self) -> Option<usize> {
        self.among.as_ref().map(Vec::len)
    }

    /// Takes a table of one column of ids.
    fn for_ids(&self, ids: &Bound<'_, PyAny>, call: &Call) -> PyResult<Batch> {
        let (py, ids) = (ids.py(), column(ids)?);
        self.recommend(py, Queries::Ids(&ids), ids.len(), call)
    }

    /// For the ids in some rows of the model.
    fn for_rows(&self, py: Python<'_>, start: usize, stop: usize, call: &Call) -> PyResult<Batch> {
        self.recommend(py, Queries::Rows(start.min(stop)..stop), stop.saturating_sub(start), call)
    }

    /// Takes two tables of one column of ids, and how many of the items are each user's.
    fn standing(
        &self,
        users: &Bound<'_, PyAny>,
        counts: Vec<usize>,
        items: &Bound<'_, PyAny>,
        call: &Call,
    ) -> PyResult<Batch> {
        let (py, users, items) = (users.py(), column(users)?, column(items)?);
        let (model, skip) = (&self.model.get().0, self.skipped());
        let request = self.request(Queries::Ids(&users), &skip);
        let flags = call.run(py, |cx| model.standing(&request, (&counts, &items), cx))?;
        let [unseen, listable] = flags.map(|flags| Arc::new(BooleanArray::from(flags)) as ArrayRef);
        Batch::new([("unseen", unseen), ("listable", listable)])
    }
}

impl Recommender {
    fn skipped(&self) -> Vec<&model::Exclusion> {
        self.skip.iter().map(|known| &known.get().0).collect()
    }

    fn request<'a>(&'a self, queries: Queries<'a>, skip: &'a [&'a model::Exclusion]) -> Request<'a> {
        let Options { side, n, best, skip_listed, .. } = self.options;
        let judged_by = self.judged_by.as_ref().map(|known| &known.get().0);
        let among = self.among.as_deref();
        Request { side: side_of(side), queries, n, best, among, skip_listed, skip, judged_by }
    }

    fn recommend(&self, py: Python<'_>, queries: Queries, count: usize, call: &Call) -> PyResult<Batch> {
        let (model, skip) = (self.model.get(), self.skipped());
        let request = self.request(queries, &skip);
        let is_brief = skip.is_empty() && is_brief(model, usize::from(self.options.side == 0), count);
        rank(py, is_brief, call, |cx| model.0.recommend(&request, cx))
    }
}
