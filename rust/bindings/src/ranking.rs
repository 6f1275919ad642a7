//! Ranking a model's items for users, and its ids by likeness.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float32Array, Int64Array};
use arrow_schema::DataType;
use gmpl_core::base::Side;
use gmpl_core::ids::IdType;
use gmpl_core::model::{self, Best, Choice, Queries, Ranking, Request};
use pyo3::prelude::*;

use crate::arrow::{Batch, column};
use crate::gateway::{Call, from_json};
use crate::model::{Model, side_of};
use crate::store::View;
use crate::user_items::UserItems;

/// Up to this many products of two floats are over before Ctrl-C could be missed.
const BRIEF: usize = 50_000_000;
/// A score in a context takes about so many times as long, since its joined ids are looked up.
const EFFORT_IN_CONTEXT: usize = 50;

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
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    /// That of the queries.
    side: usize,
    n: usize,
    #[pyo3(from_py_with = best_of)]
    best: Best,
    min_entries: u32,
    skip_listed: bool,
    explain: bool,
    /// Whether the lists are of the ids that are most like the queries.
    similar: bool,
    /// The place of the lists' context among the model's.
    context: Option<u32>,
}

/// From JSON, since a baseline may have a number.
fn best_of(text: &Bound<'_, PyAny>) -> PyResult<Best> {
    from_json(text.extract()?)
}

impl Options {
    fn listed_side(&self) -> Side {
        if self.similar { side_of(self.side) } else { side_of(self.side).other() }
    }
}

/// All of a request but its queries, so that it can be asked batch after batch.
#[pyclass(frozen, module = "gmpl._core")]
pub struct Recommender {
    model: Py<Model>,
    options: Options,
    among: Option<Vec<u32>>,
    skip: Vec<Py<Exclusion>>,
    judged_by: Option<Py<Exclusion>>,
    recent: Option<Py<UserItems>>,
    own_candidates: Option<Py<UserItems>>,
    /// How many of the ids to choose from, and of those to go without, the model does not have.
    #[pyo3(get)]
    unseen: (usize, usize),
}

#[pymethods]
impl Recommender {
    /// The ids to choose among and to go without are tables of one column.
    #[new]
    fn new(
        model: Bound<'_, Model>,
        options: Options,
        choice: [Option<Bound<'_, PyAny>>; 2],
        skip: Vec<Py<Exclusion>>,
        judged_by: Option<Py<Exclusion>>,
        user_items: [Option<Py<UserItems>>; 2],
        call: &Call,
    ) -> PyResult<Self> {
        let ([among, without], [recent, own_candidates]) =
            (choice.each_ref().map(Option::as_ref), user_items);
        let (among, without) = (among.map(column).transpose()?, without.map(column).transpose()?);
        let choice =
            Choice { among: among.as_deref(), without: without.as_deref(), min_entries: options.min_entries };
        let core = &model.get().0;
        let (among, unseen) =
            call.run_briefly(model.py(), |cx| core.candidates(options.listed_side(), &choice, cx))?;
        Ok(Self {
            model: model.unbind(),
            options,
            among,
            skip,
            judged_by,
            recent,
            own_candidates,
            unseen: unseen.into(),
        })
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
        let Options { side, n, best, skip_listed, explain, .. } = self.options;
        let judged_by = self.judged_by.as_ref().map(|known| &known.get().0);
        let among = self.among.as_deref();
        let recent = self.recent.as_ref().map(|table| table.get().as_recent());
        let candidates = self.own_candidates.as_ref().map(|table| &table.get().table);
        let side = side_of(side);
        Request { side, queries, n, best, among, skip_listed, skip, judged_by, recent, candidates, explain }
    }

    fn recommend(&self, py: Python<'_>, queries: Queries, count: usize, call: &Call) -> PyResult<Batch> {
        let (model, skip) = (&self.model.get().0, self.skipped());
        let request = self.request(queries, &skip);
        let effort = if self.options.context.is_some() { EFFORT_IN_CONTEXT } else { 1 };
        let is_long = !skip.is_empty() || count.saturating_mul(effort * self.products(&request)) > BRIEF;
        let columns = call.run_if_long(py, is_long, |cx| {
            let ranking = match (self.options.similar, self.options.context) {
                (true, _) => model.similar(request.side, &request.queries, request.n, request.among, cx),
                (false, Some(context)) => model.recommend_in_context(&request, context, cx),
                (false, None) => model.recommend(&request, cx),
            };
            ranking.map(|ranking| self.columns(ranking, &request.queries))
        })?;
        Batch::new(columns)
    }

    /// About how many products of two floats one list takes.
    fn products(&self, request: &Request) -> usize {
        let model = &self.model.get().0;
        let (width, all) = (model.width(), model.tables[self.options.listed_side() as usize].ids.len());
        let scored = request.candidates.map_or(all, model::UserItems::longest);
        let solved = request.recent.map_or(0, |recent| width + recent.events.longest());
        let explained = if request.explain { width + request.n.min(scored) } else { 0 };
        (scored + (solved + explained) * width) * width
    }

    /// As the caller gets them. Ids are integers of 64 bits, or else text.
    fn columns(&self, ranking: Ranking, queries: &Queries) -> Vec<(&'static str, ArrayRef)> {
        let (model, options) = (&self.model.get().0, &self.options);
        let (side, listed_side) = (side_of(options.side), options.listed_side());
        let is_text = |side: Side| model.header.id_types[side as usize] == IdType::Text;
        let was_given_text = matches!(queries, Queries::Ids(ids) if ids.data_type() != &DataType::Int64);
        let role = |side| if side == Side::Users { "user" } else { "item" };
        let listed = &model.tables[listed_side as usize].ids;
        let mut columns: Vec<(_, ArrayRef)> = vec![
            (
                role(side),
                ranking.asked.take(ranking.queries.into_iter().map(Some), was_given_text || is_text(side)),
            ),
            (
                if options.similar { "similar" } else { role(listed_side) },
                listed.take(ranking.listed.into_iter().map(Some), is_text(listed_side)),
            ),
            ("score", Arc::new(Float32Array::from(ranking.scores))),
            ("rank", Arc::new(Int64Array::from_iter_values(ranking.ranks.into_iter().map(i64::from)))),
        ];
        if !options.similar {
            columns.push(("unseen", Arc::new(BooleanArray::from(ranking.unseen))));
        }
        if options.explain {
            columns.push(("because", listed.take(ranking.reasons.into_iter(), is_text(listed_side))));
        }
        columns
    }
}
