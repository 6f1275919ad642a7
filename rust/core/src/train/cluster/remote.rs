//! The driver's side: an engine that has a crew of workers do the work.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::{Order, Reply, tables};
use crate::files::{self, Scratch};
use crate::train::{Engine, Factors, Pass, Probe, Run, Workspace};
use crate::{Context, Error, Result};

/// The way to every worker's [`super::Shard`].
pub trait Crew {
    /// Gives an order to every worker, without waiting.
    fn order(&mut self, order: &Order) -> Result<()>;
    /// Waits a moment for all replies to the last order. Fails as soon as any worker has.
    fn replies(&mut self) -> Result<Option<Reply>>;
    /// Halts every worker, and waits until the last order has ended one way or another.
    fn halt(&mut self) -> Result<()>;
}

pub struct Remote<C> {
    crew: C,
    /// Whether the workers have changed their factors since they last matched the driver's.
    ahead: bool,
}

impl<C: Crew> Remote<C> {
    pub fn new(crew: C) -> Self {
        Self { crew, ahead: false }
    }

    /// After an interruption, fetches the factors that [`Run::model`] needs.
    pub fn rescue(&mut self, workspace: &Workspace, cx: &Context) -> Result<()> {
        if self.ahead {
            self.crew.halt()?;
        }
        self.unload(workspace, cx)
    }

    /// Returns the `count` sums that the workers have between them.
    fn ask(
        &mut self,
        order: &Order,
        count: usize,
        deadline: Option<Instant>,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        self.crew.order(order)?;
        loop {
            cx.check()?;
            if let Some(mut sums) = self.crew.replies()? {
                sums.sort_unstable_by_key(|&(place, _)| place);
                if !sums.iter().map(|&(place, _)| place).eq(0..count) {
                    return Err(Error::Engine("internal error (workers' sums are missing)".into()));
                }
                return Ok(sums.into_iter().map(|(_, sum)| sum).collect());
            }
            // Only the driver's clock counts, so the nodes' clocks need not agree.
            if deadline.is_some_and(|deadline| Instant::now() > deadline) {
                self.crew.halt()?;
                return Err(Error::OutOfTime);
            }
        }
    }

    fn tell(&mut self, order: &Order, cx: &Context) -> Result<()> {
        self.ask(order, 0, None, cx).map(drop)
    }
}

/// A new folder each time, so that neither a stale cache nor a worker given up for lost can interfere.
fn folder_for_tables(workspace: &Workspace, cx: &Context) -> Result<Scratch> {
    let folder = Scratch::new(&cx.resources.scratch)?;
    let bytes: u64 = Factors::bytes(workspace.grid(), workspace.live.rank).iter().sum();
    files::require_space(folder.path(), 2 * bytes)?;
    Ok(folder)
}

impl<C: Crew> Engine for Remote<C> {
    fn load(&mut self, workspace: &Workspace, cx: &Context) -> Result<()> {
        self.ahead = false;
        let folder = folder_for_tables(workspace, cx)?;
        tables::write(workspace, folder.path(), |_, _| true, cx)?;
        self.tell(&Order::Load(folder.path().to_owned()), cx)
    }

    fn unload(&mut self, workspace: &Workspace, cx: &Context) -> Result<()> {
        if self.ahead {
            let folder = folder_for_tables(workspace, cx)?;
            self.tell(&Order::Unload(folder.path().to_owned()), cx)?;
            tables::read(workspace, folder.path(), |_, _| true, cx)?;
            self.ahead = false;
        }
        Ok(())
    }

    fn pass(
        &mut self,
        workspace: &Workspace,
        pass: &Pass,
        deadline: Option<Instant>,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        workspace.train.entries.blocks.check_unchanged()?;
        self.ahead = true;
        self.ask(&Order::Pass(*pass), workspace.grid().lanes.pow(2), deadline, cx)
    }

    fn measure(&mut self, workspace: &Workspace, probe: &Probe, cx: &Context) -> Result<Vec<f64>> {
        self.ask(&Order::Measure(*probe), workspace.grid().users.len(), None, cx)
    }

    fn keep_best(&mut self, _: &Workspace, cx: &Context) -> Result<()> {
        self.ahead = true;
        self.tell(&Order::KeepBest, cx)
    }

    fn restore_best(&mut self, _: &Workspace, cx: &Context) -> Result<()> {
        self.ahead = true;
        self.tell(&Order::RestoreBest, cx)
    }
}

impl Run {
    /// Where workers can be lost, a run needs a checkpoint even if the caller wants none.
    /// Until `first_after` has passed, starting over is cheap enough.
    pub fn ensure_checkpoint(&mut self, path: PathBuf, first_after: Duration) {
        if self.limits.checkpoint.is_none() {
            self.limits.checkpoint = Some(path);
            self.next_checkpoint = Instant::now() + first_after;
        }
    }

    pub fn passes(&self) -> usize {
        self.state.history.len()
    }
}
