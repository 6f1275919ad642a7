//! What one call may use (threads, memory, a scratch disk) and how it is watched and stopped.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};
use serde::{Deserialize, Serialize};

use crate::forecast::{Intent, Need};
use crate::{Error, Result};

/// Kept free of every plan, for stacks, small allocations and the caller.
const RESERVE: u64 = 16 << 20;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Resources {
    pub threads: usize,
    /// Bytes that the whole process may hold resident.
    pub budget: u64,
    /// Bytes of the budget that are taken already.
    pub resident: u64,
    /// The folder for temporary files.
    pub scratch: PathBuf,
}

/// What a progress display shows.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Status {
    pub stage: &'static str,
    pub done: usize,
    pub total: Option<usize>,
    pub learning_rate: Option<f64>,
    pub regularization: Option<f64>,
    pub validation_rmse: Option<f64>,
    pub entries_per_second: Option<f64>,
}

pub struct Context {
    pub resources: Resources,
    /// What will be done with a store that this call builds or opens.
    pub intent: Option<Intent>,
    /// What this call has come to keep, beyond what was resident at its start.
    held: AtomicU64,
    // A pool of our own: rayon's global one hangs in a forked child.
    pool: OnceLock<Option<ThreadPool>>,
    cancelled: AtomicBool,
    status: Mutex<Status>,
}

/// Locks a mutex whose data a panic elsewhere cannot leave half-changed in a way that matters.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Context {
    pub fn new(resources: Resources) -> Self {
        Self {
            resources,
            intent: None,
            held: AtomicU64::new(0),
            pool: OnceLock::new(),
            cancelled: AtomicBool::new(false),
            status: Mutex::default(),
        }
    }

    /// A context with no memory limit, for tests and benchmarks.
    pub fn unlimited(threads: usize) -> Self {
        Self::new(Resources { threads, budget: 1 << 50, resident: 0, scratch: std::env::temp_dir() })
    }

    pub fn threads(&self) -> usize {
        self.resources.threads.max(1)
    }

    /// Counts memory that stays in use for the rest of this call.
    pub fn hold(&self, bytes: u64) {
        self.held.fetch_add(bytes, Relaxed);
    }

    fn taken(&self) -> u64 {
        self.resources.resident + self.held.load(Relaxed) + RESERVE
    }

    /// Bytes that this call may add to the process.
    pub fn spare(&self) -> u64 {
        self.resources.budget.saturating_sub(self.taken())
    }

    pub fn require(&self, bytes: u64, task: &'static str) -> Result<()> {
        self.require_ahead(Need::exactly(bytes), task)
    }

    /// Refuses only what cannot work, but names a budget that leaves no doubt.
    pub fn require_ahead(&self, need: Need, task: &'static str) -> Result<()> {
        if need.sure <= self.spare() { Ok(()) } else { Err(self.refusal(need.safe.max(need.sure), task)) }
    }

    pub fn refusal(&self, bytes: u64, task: &'static str) -> Error {
        // A second reserve, since the next process will not start at exactly this size.
        let least = bytes.saturating_add(self.taken() + RESERVE);
        Error::Budget { task, budget: self.resources.budget, least_mib: least.div_ceil(1 << 20) }
    }

    /// How many workers of `each` bytes fit beside `fixed` bytes; an error if none does.
    pub fn workers_within(&self, fixed: u64, each: u64, task: &'static str) -> Result<usize> {
        self.require(fixed + each, task)?;
        Ok(((self.spare() - fixed) / each.max(1)).min(self.threads() as u64) as usize)
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        lock(&self.status)
    }

    pub fn begin(&self, stage: &'static str, total: usize) {
        *self.status() = Status { stage, total: Some(total), ..Status::default() };
    }

    /// Runs `work` on up to `workers` threads at once, this one included.
    pub fn together(&self, workers: usize, work: impl Fn() + Sync) {
        let helpers = workers.min(self.threads()).saturating_sub(1);
        let build = || ThreadPoolBuilder::new().num_threads(self.threads() - 1).build().ok();
        // Results never depend on the threads, so one will do where no more can be started.
        match (helpers > 0).then(|| self.pool.get_or_init(build).as_ref()).flatten() {
            None => work(),
            Some(pool) => pool.in_place_scope(|scope| {
                (0..helpers).for_each(|_| scope.spawn(|_| work()));
                work();
            }),
        }
    }

    /// `task` for each index below `count`, in index order. Each worker keeps one `S` to work in.
    pub fn map<S: Default, T: Send>(
        &self,
        workers: usize,
        count: usize,
        task: impl Fn(&mut S, usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let next = AtomicUsize::new(0);
        let results = Mutex::new(Vec::with_capacity(count));
        self.together(workers.min(count), || {
            let mut state = S::default();
            while let Some(index) = Some(next.fetch_add(1, Relaxed)).filter(|&index| index < count) {
                let result = self.check().and_then(|()| task(&mut state, index));
                if result.is_err() {
                    next.store(count, Relaxed);
                }
                lock(&results).push((index, result));
            }
        });
        let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
        results.sort_unstable_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}
