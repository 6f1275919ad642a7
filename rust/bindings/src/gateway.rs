//! The one way into the core: it releases the GIL, answers Ctrl-C and translates errors.

use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use gmpl_core::base::context::{Resources, lock};
use gmpl_core::{Context, Error, Result};
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

const POLL: Duration = Duration::from_millis(80);

/// The resources of one operation, and who watches it.
#[pyclass(frozen, module = "gmpl._core")]
pub struct Call {
    cx: Context,
    watcher: Option<Py<PyAny>>,
}

#[pymethods]
impl Call {
    #[new]
    #[pyo3(signature = (threads, budget, resident, scratch, most_listed, watcher = None, intent = None))]
    fn new(
        threads: usize,
        budget: u64,
        resident: u64,
        scratch: PathBuf,
        most_listed: u64,
        watcher: Option<Py<PyAny>>,
        intent: Option<&str>,
    ) -> PyResult<Self> {
        let mut cx = Context::new(Resources { threads, budget, resident, scratch, most_listed });
        cx.intent = intent.map(from_json).transpose()?;
        Ok(Self { cx, watcher })
    }
}

impl Call {
    /// Works on another thread, since Python sees signals on its main thread only.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Context) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (result, interruption) = py.detach(|| {
            std::thread::scope(|scope| {
                let (sender, receiver) = mpsc::channel();
                let worker = std::thread::Builder::new()
                    .spawn_scoped(scope, move || sender.send(guarded(|| work(&self.cx))).is_ok());
                if let Err(error) = worker {
                    return (Err(Error::Engine(format!("cannot start a thread: {error}").into())), None);
                }
                let mut interruption = None;
                loop {
                    match receiver.recv_timeout(POLL) {
                        Ok(result) => return (result, interruption),
                        Err(RecvTimeoutError::Disconnected) => {
                            return (Err(Error::Interrupted), interruption);
                        }
                        Err(RecvTimeoutError::Timeout) if interruption.is_none() => {
                            interruption =
                                Python::attach(|py| self.poll(py)).err().inspect(|_| self.cx.cancel());
                        }
                        Err(RecvTimeoutError::Timeout) => {}
                    }
                }
            })
        });
        match interruption {
            Some(error) => Err(error),
            None => result.map_err(translate),
        }
    }

    /// For work so short that starting a thread would be most of it.
    pub fn run_briefly<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Context) -> Result<T> + Send,
    ) -> PyResult<T> {
        briefly(py, || work(&self.cx))
    }

    /// One of the two, for work whose size is known.
    pub fn run_if_long<T: Send>(
        &self,
        py: Python<'_>,
        is_long: bool,
        work: impl FnOnce(&Context) -> Result<T> + Send,
    ) -> PyResult<T> {
        if is_long { self.run(py, work) } else { self.run_briefly(py, work) }
    }

    fn poll(&self, py: Python<'_>) -> PyResult<()> {
        py.check_signals()?;
        let status = self.cx.status().clone();
        match &self.watcher {
            Some(watcher) if !status.stage.is_empty() => watcher.call1(py, (to_json(&status),)).map(drop),
            _ => Ok(()),
        }
    }
}

/// For short work that needs no resources.
pub fn briefly<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    py.detach(|| guarded(work)).map_err(translate)
}

/// Where the last panic was raised, on whichever thread.
static PANIC_PLACE: Mutex<String> = Mutex::new(String::new());

/// A panic becomes an error, which needs no second report on stderr but does need its place.
pub fn catch_panics() {
    std::panic::set_hook(Box::new(|panic| {
        *lock(&PANIC_PLACE) = panic.location().map(ToString::to_string).unwrap_or_default();
    }));
}

fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let cause =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        let message = format!(
            "internal error in gmpl {} at {} ({}); if no file was changed meanwhile, please report it",
            env!("CARGO_PKG_VERSION"),
            lock(&PANIC_PLACE),
            cause.unwrap_or("no details"),
        );
        Err(Error::Engine(message.into()))
    })
}

pub fn translate(error: Error) -> PyErr {
    let message = error.to_string();
    let (class, code) = match error {
        Error::Data(_) => ("DataError", None),
        Error::Option(_) => ("OptionError", None),
        Error::Diverged(_) => ("DivergedError", None),
        Error::Format(_) => ("FormatError", None),
        Error::Budget { .. } => ("BudgetError", None),
        Error::Io { source, .. } if source.kind() == ErrorKind::NotFound => {
            ("MissingFileError", source.raw_os_error())
        }
        Error::Io { source, .. } => ("FileError", source.raw_os_error()),
        Error::Interrupted | Error::OutOfTime => ("Error", None),
        Error::Engine(cause) => match cause.downcast::<PyErr>() {
            Ok(raised) => return *raised,
            Err(_) => ("Error", None),
        },
    };
    let raise = |py: Python<'_>| {
        let error = py.import("gmpl.errors")?.getattr(class)?.call1((message,))?;
        if let Some(code) = code {
            // On Windows the code is no errno, and Python derives one from its fourth argument.
            let system_error = PyOSError::new_err((code, "", py.None(), code));
            error.setattr("errno", system_error.value(py).getattr("errno")?)?;
        }
        Ok(PyErr::from_value(error))
    };
    Python::attach(raise).unwrap_or_else(|error| error)
}

pub fn from_json<T: DeserializeOwned>(text: &str) -> PyResult<T> {
    serde_json::from_str(text)
        .map_err(|error| translate(Error::Option(format!("an option is out of range: {error}"))))
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::json!(value).to_string()
}
