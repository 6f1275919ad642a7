//! A run: the entries, factors, history and clock that all stages share.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::data::Data;
use super::factors::Factors;
use super::state::State;
use super::workspace::Workspace;
use crate::base::random::Generator;
use crate::base::{Moments, Recipe, Side};
use crate::features::Features;
use crate::view::Stats;
use crate::{Context, Result};

/// When to stop early, and where to keep the run meanwhile.
#[derive(Clone, Debug, Default)]
pub struct Limits {
    /// The file that the run is kept in, and goes on from.
    pub checkpoint: Option<PathBuf>,
    /// The time in which the model must be made.
    pub max_seconds: Option<f64>,
}

/// Gives a zeroed row its start values.
pub trait StartRow: Fn(&Recipe, Side, &mut [f32], Option<Generator>) + Sync {}

impl<F: Fn(&Recipe, Side, &mut [f32], Option<Generator>) + Sync> StartRow for F {}

pub struct Run {
    pub data: Data,
    pub workspace: Workspace,
    pub recipe: Recipe,
    /// By side.
    pub features: [Option<Arc<Features>>; 2],
    pub state: State,
    /// False while the live factors, which are then the best, are being copied.
    pub best_is_whole: bool,
    pub limits: Limits,
    pub began: Instant,
    /// Spent before the checkpoint that this run went on from.
    pub earlier_seconds: f64,
    pub next_checkpoint: Instant,
    pub last_pass: Duration,
}

impl Run {
    /// Since the run first began.
    pub fn seconds(&self) -> f64 {
        self.earlier_seconds + self.began.elapsed().as_secs_f64()
    }

    /// When training must end for the model to be made within `max_seconds`.
    pub fn deadline(&self) -> Option<Instant> {
        let limit = Duration::try_from_secs_f64(self.limits.max_seconds?).ok()?;
        let passes_to_finish = if self.data.is_listed { 8 } else { 3 };
        let finishing = (self.last_pass * passes_to_finish).min(limit / 2);
        self.began.checked_add(limit - finishing)
    }

    /// Zeroes the live factors and has `start_row` start each. An id with no entries in `stats` has no generator.
    pub fn start_factors(&self, stats: &Stats, start_row: impl StartRow, cx: &Context) -> Result<()> {
        let Self { recipe, workspace, .. } = self;
        let fill = |side, row: &mut [f32], generator| start_row(recipe, side, row, generator);
        workspace.live.start(&self.data.axes, stats, recipe.seed, fill, workspace.plan.workers, cx)
    }

    /// The best factors of tuning, before any refit.
    pub fn tuned(&self) -> &Factors {
        if self.best_is_whole { &self.workspace.best } else { &self.workspace.live }
    }

    pub fn wants_refit(&self) -> bool {
        self.recipe.refit.unwrap_or(self.data.wants_refit())
    }

    pub fn is_extended(&self) -> bool {
        self.recipe.settings.is_extended()
    }

    /// Of the training entries and, in a `refit`, the validation entries too.
    pub fn values(&self, refit: bool) -> Moments {
        let validation = if refit { self.data.validation_stats.values } else { Moments::default() };
        self.data.train_stats.values.merge(validation)
    }
}
