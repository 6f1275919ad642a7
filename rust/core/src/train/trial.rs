//! What the caller learns from a run while it chooses the rank.

use serde::Serialize;

use super::Training;
use super::run::Run;
use crate::base::{RankTrial, Stop, Weighting};

/// How a run's tuning ended.
#[derive(Serialize)]
pub struct TrialResult {
    /// None if nothing was measured.
    trial: Option<RankTrial>,
    /// Those that made the best lists.
    weights: Option<Weighting>,
    is_out_of_time: bool,
    misses_bar: bool,
}

impl Run {
    fn least_error(&self) -> Option<f64> {
        self.state.history.iter().filter_map(|pass| pass.validation_error).reduce(f64::min)
    }

    /// Whether its tuning did too badly for its rank to be chosen.
    pub(super) fn misses_bar(&self) -> bool {
        let bar = self.recipe.rank_search.as_ref().and_then(|search| search.bar);
        bar.zip(self.least_error()).is_some_and(|(bar, error)| error > bar)
    }
}

impl Training {
    /// It makes no model.
    pub fn trial_result(&self) -> TrialResult {
        let (run, history) = (&self.run, &self.run.state.history);
        let judged = history.iter().filter_map(|sweep| sweep.validation_ndcg.zip(sweep.weighting));
        let (best_ndcg, weights) = judged.max_by(|a, b| a.0.total_cmp(&b.0)).unzip();
        let (rank, users) = (run.recipe.rank, run.data.validation_stats.user_count());
        TrialResult {
            trial: run.least_error().or(best_ndcg).map(|score| RankTrial { rank, score, users }),
            weights,
            is_out_of_time: run.state.stop == Some(Stop::MaxSeconds),
            misses_bar: run.misses_bar(),
        }
    }
}
