//! What the caller learns from a run while it chooses the rank.

use serde::Serialize;

use super::Training;
use crate::base::{RankTrial, Stop, Weighting};

/// How a run's tuning ended.
#[derive(Serialize)]
pub struct TrialResult {
    /// None if nothing was measured.
    trial: Option<RankTrial>,
    /// Those that made the best lists.
    weights: Option<Weighting>,
    is_out_of_time: bool,
}

impl Training {
    /// It makes no model.
    pub fn trial_result(&self) -> TrialResult {
        let (run, history) = (&self.run, &self.run.state.history);
        let least_error = history.iter().filter_map(|pass| pass.validation_error).reduce(f64::min);
        let judged = history.iter().filter_map(|sweep| sweep.validation_ndcg.zip(sweep.weighting));
        let (best_ndcg, weights) = judged.max_by(|a, b| a.0.total_cmp(&b.0)).unzip();
        let (rank, users) = (run.recipe.rank, run.data.validation_stats.user_count());
        TrialResult {
            trial: least_error.or(best_ndcg).map(|score| RankTrial { rank, score, users }),
            weights,
            is_out_of_time: run.state.stop == Some(Stop::MaxSeconds),
        }
    }
}
