//! The two ends of a run on a cluster. Python carries the orders and parcels between them.

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use gmpl_core::context::lock;
use gmpl_core::files::Scratch;
use gmpl_core::train::cluster::{self, Crew, Job, Order, Parcel, Post, Remote, Reply, Seat};
use gmpl_core::{Error, Result};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::gateway::{Call, briefly, from_json};
use crate::train::Run;

/// An object of `gmpl.cluster`, whose exceptions pass through the core unchanged.
struct Transport(Py<PyAny>);

impl Transport {
    fn with<T>(&self, call: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<T>) -> Result<T> {
        Python::attach(|py| call(self.0.bind(py))).map_err(|raised| Error::Engine(Box::new(raised)))
    }
}

impl Crew for Transport {
    fn order(&mut self, order: &Order) -> Result<()> {
        let text = serde_json::to_string(order).map_err(|error| Error::Engine(error.into()))?;
        self.with(|crew| crew.call_method1("order", (order.name(), text)).map(drop))
    }

    fn replies(&mut self) -> Result<Option<Reply>> {
        self.with(|crew| crew.call_method0("replies")?.extract())
    }

    fn halt(&mut self) -> Result<()> {
        self.with(|crew| crew.call_method0("halt").map(drop))
    }
}

impl Post for Transport {
    fn send(&self, workers: Vec<usize>, Parcel { rounds, lanes, floats }: Parcel<Vec<f32>>) -> Result<()> {
        self.with(|post| {
            post.call_method1("send", (workers, rounds, lanes, floats.into_pyarray(post.py()))).map(drop)
        })
    }

    fn check(&self) -> Result<()> {
        self.with(|post| post.call_method0("check").map(drop))
    }
}

/// A run, made ready for workers. It outlives any one crew of them.
#[pyclass(frozen, module = "gmpl._core")]
pub struct Driver {
    run: Py<Run>,
    engine: Mutex<Option<Remote<Transport>>>,
    job: Job,
    _checkpoint: Scratch,
    #[pyo3(get)]
    lanes: usize,
    #[pyo3(get)]
    store: PathBuf,
}

#[pymethods]
impl Driver {
    #[new]
    fn new(py: Python<'_>, run: Py<Run>, seconds_unsaved: u64, call: &Call) -> PyResult<Self> {
        call.run(py, move |cx| {
            let mut inner = lock(&run.get().0);
            let (job, checkpoint) =
                (Job::publish(&inner.workspace, cx)?, Scratch::new(&cx.resources.scratch)?);
            inner.ensure_checkpoint(
                checkpoint.path().join("checkpoint"),
                Duration::from_secs(seconds_unsaved),
            );
            let (lanes, store) = (inner.data.grid().lanes, inner.data.train.entries.blocks.folder.clone());
            drop(inner);
            Ok(Self { run, engine: Mutex::new(None), job, _checkpoint: checkpoint, lanes, store })
        })
    }

    #[getter]
    fn job(&self) -> PathBuf {
        self.job.folder().to_owned()
    }

    fn train(&self, py: Python<'_>, crew: Py<PyAny>, call: &Call) -> PyResult<()> {
        call.run(py, |cx| {
            let mut engine = lock(&self.engine);
            lock(&self.run.get().0).train(engine.insert(Remote::new(Transport(crew))), cx)
        })
    }

    /// After an interrupted `train`, fetches the best factors from its crew.
    fn rescue(&self, py: Python<'_>, call: &Call) -> PyResult<()> {
        call.run(py, |cx| match lock(&self.engine).as_mut() {
            Some(engine) => engine.rescue(&lock(&self.run.get().0).workspace, cx),
            None => Ok(()),
        })
    }

    /// Forgets the crew and goes back to the checkpoint. Returns the passes made up to there.
    fn rewind(&self, py: Python<'_>, call: &Call) -> PyResult<usize> {
        call.run(py, |cx| {
            lock(&self.engine).take();
            let mut run = lock(&self.run.get().0);
            run.rewind(cx).map(|()| run.passes())
        })
    }
}

/// A worker's part of a run. Its process has no Ctrl-C to answer, so no call needs a thread.
#[pyclass(frozen, module = "gmpl._core")]
pub struct Shard(cluster::Shard);

#[pymethods]
impl Shard {
    #[new]
    fn new(py: Python<'_>, job: PathBuf, index: usize, workers: usize, call: &Call) -> PyResult<Self> {
        call.run_briefly(py, |cx| cluster::Shard::open(&job, Seat { index, workers }, cx).map(Self))
    }

    fn obey(&self, py: Python<'_>, order: &str, post: Py<PyAny>, call: &Call) -> PyResult<Reply> {
        let (order, post) = (from_json(py, order)?, Transport(post));
        call.run_briefly(py, |cx| self.0.obey(&order, &post, cx))
    }

    fn receive(&self, rounds: usize, lanes: Vec<usize>, floats: PyReadonlyArray1<'_, f32>) -> PyResult<()> {
        let parcel = Parcel { rounds, lanes, floats: floats.as_slice()? };
        briefly(floats.py(), || self.0.receive(&parcel))
    }

    fn halt(&self) {
        self.0.halt();
    }
}
