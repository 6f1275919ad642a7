//! The driver's side: an engine that has a pool of workers do the work.

use std::time::Instant;

use super::tables::Direction::{FromFiles, ToFiles};
use super::tables::transfer;
use super::{Command, Reply};
use crate::base::{Scratch, files};
use crate::train::engine::Task;
use crate::train::workspace::Workspace;
use crate::train::{Engine, Training};
use crate::{Context, Error, Result};

/// The way to every worker's [`super::Shard`].
pub trait WorkerPool {
    /// Gives a command to every worker, without waiting.
    fn send(&mut self, command: &Command) -> Result<()>;
    /// Waits a moment for all replies to the last command. Fails as soon as any worker has.
    fn replies(&mut self) -> Result<Option<Reply>>;
    /// Halts every worker, and waits until the last command has ended one way or another.
    fn halt(&mut self) -> Result<()>;
}

/// An [`Engine`] on a pool of workers.
pub struct Remote<C> {
    pool: C,
    /// Whether the workers have changed their factors since they last matched the driver's.
    ahead: bool,
}

impl<C: WorkerPool> Remote<C> {
    /// The workers get their factors with the first `load`.
    pub fn new(pool: C) -> Self {
        Self { pool, ahead: false }
    }

    /// After an interruption, fetches the factors that [`Training::model`] needs.
    pub fn rescue(&mut self, training: &Training, cx: &Context) -> Result<()> {
        if self.ahead {
            self.pool.halt()?;
        }
        self.unload(&training.run.workspace, cx)
    }

    /// Returns the `count` sums that the workers have between them.
    fn ask(
        &mut self,
        command: &Command,
        count: usize,
        deadline: Option<Instant>,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        self.pool.send(command)?;
        loop {
            cx.check()?;
            if let Some(mut sums) = self.pool.replies()? {
                sums.sort_unstable_by_key(|&(place, _)| place);
                if !sums.iter().map(|&(place, _)| place).eq(0..count) {
                    return Err(Error::Engine("internal error (workers' sums are missing)".into()));
                }
                return Ok(sums.into_iter().map(|(_, sum)| sum).collect());
            }
            // Only the driver's clock counts, so the nodes' clocks need not agree.
            if deadline.is_some_and(|deadline| Instant::now() > deadline) {
                self.pool.halt()?;
                return Err(Error::OutOfTime);
            }
        }
    }

    fn tell(&mut self, command: &Command, cx: &Context) -> Result<()> {
        self.ask(command, 0, None, cx).map(drop)
    }
}

/// A new folder each time, so that neither a stale cache nor a worker given up for lost can interfere.
fn folder_for_tables(workspace: &Workspace, cx: &Context) -> Result<Scratch> {
    let folder = Scratch::new(&cx.resources.scratch)?;
    let bytes: u64 = workspace.live.bytes.iter().sum();
    files::require_space(folder.path(), 2 * bytes)?;
    Ok(folder)
}

impl<C: WorkerPool> Engine for Remote<C> {
    fn load(&mut self, workspace: &Workspace, cx: &Context) -> Result<()> {
        self.ahead = false;
        let folder = folder_for_tables(workspace, cx)?;
        transfer(ToFiles, workspace, folder.path(), |_, _| true, cx)?;
        self.tell(&Command::Load(folder.path().to_owned()), cx)
    }

    fn unload(&mut self, workspace: &Workspace, cx: &Context) -> Result<()> {
        if self.ahead {
            let folder = folder_for_tables(workspace, cx)?;
            self.tell(&Command::Unload(folder.path().to_owned()), cx)?;
            transfer(FromFiles, workspace, folder.path(), |_, _| true, cx)?;
            self.ahead = false;
        }
        Ok(())
    }

    fn execute(
        &mut self,
        workspace: &Workspace,
        task: &Task,
        deadline: Option<Instant>,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        self.ahead |= !matches!(task, Task::Measure(_) | Task::Judge(_));
        self.ask(&Command::Task(task.clone()), task.sums(workspace.grid()), deadline, cx)
    }
}
