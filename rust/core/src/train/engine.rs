//! Where the passes run. There is one training loop, and it asks only this of an engine.

use std::time::Instant;

use super::workspace::{Pass, Probe, Workspace};
use crate::view::Chunk;
use crate::{Context, Result};

/// The loop adds the returned sums in the order given, so every engine gives the same bits.
pub trait Engine {
    /// The workspace's tables were changed by the loop; work from them.
    fn load(&mut self, workspace: &Workspace, cx: &Context) -> Result<()>;
    /// Bring the workspace's live and best tables up to date.
    fn unload(&mut self, workspace: &Workspace, cx: &Context) -> Result<()>;
    /// Each meeting's squared errors, by round and then user lane.
    fn pass(
        &mut self,
        workspace: &Workspace,
        pass: &Pass,
        deadline: Option<Instant>,
        cx: &Context,
    ) -> Result<Vec<f64>>;
    /// Each user stripe's squared validation errors.
    fn measure(&mut self, workspace: &Workspace, probe: &Probe, cx: &Context) -> Result<Vec<f64>>;
    fn keep_best(&mut self, workspace: &Workspace, cx: &Context) -> Result<()>;
    fn restore_best(&mut self, workspace: &Workspace, cx: &Context) -> Result<()>;
}

/// This process's threads, working on the workspace itself.
pub struct Local;

impl Engine for Local {
    fn load(&mut self, _: &Workspace, _: &Context) -> Result<()> {
        Ok(())
    }

    fn unload(&mut self, _: &Workspace, _: &Context) -> Result<()> {
        Ok(())
    }

    fn pass(
        &mut self,
        workspace: &Workspace,
        pass: &Pass,
        deadline: Option<Instant>,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        workspace.pass(pass, deadline, cx)
    }

    fn measure(&mut self, workspace: &Workspace, probe: &Probe, cx: &Context) -> Result<Vec<f64>> {
        cx.map(workspace.plan.workers, workspace.grid().users.len(), |chunk: &mut Chunk, stripe| {
            workspace.measure_stripe(stripe, probe, chunk, cx)
        })
    }

    fn keep_best(&mut self, workspace: &Workspace, cx: &Context) -> Result<()> {
        workspace.best.copy_from(&workspace.live, workspace.plan.workers, cx)
    }

    fn restore_best(&mut self, workspace: &Workspace, cx: &Context) -> Result<()> {
        workspace.live.copy_from(&workspace.best, workspace.plan.workers, cx)
    }
}
