//! Ranking: known pairs should score 1 and all pairs 0, by alternating least squares.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::Objective;
use crate::base::random::Generator;
use crate::base::{Moments, Scale, Side};
use crate::kernel::LEAD;
use crate::model::family::set_popularity;
use crate::model::{Header, UnseenRow};
use crate::train::Run;
use crate::train::factors::Factors;
use crate::train::stage::{Search, Settle, Stage};
use crate::view::SplitBy;
use crate::{Context, Result};

pub struct Ranking;

impl Objective for Ranking {
    fn stages(&self) -> &'static [&'static dyn Stage] {
        &[&Search, &Settle]
    }

    fn scale(&self, _: &Run, _: &Moments) -> Scale {
        Scale::PLAIN
    }

    fn holds_out_by(&self) -> SplitBy {
        SplitBy::User
    }

    /// The users are solved for first, so they need no start.
    fn start_row(&self, run: &Run, side: Side, row: &mut [f32], generator: Option<Generator>) {
        let rank = run.recipe.rank;
        let deviation = (run.start_scale() / (rank as f64).sqrt()) as f32;
        if let Some(mut generator) = generator.filter(|_| side == Side::Items) {
            row[..rank].fill_with(|| deviation * generator.sample::<f32, _>(StandardNormal));
        }
    }

    fn describe(&self, run: &Run, _: &Factors, header: &mut Header, _: &Context) -> Result<()> {
        header.weights = run.state.search.as_ref().map(|search| search.best_weights);
        header.training.ranking = run.state.search.as_ref().map(|search| search.record);
        Ok(())
    }

    fn has_intervals(&self) -> bool {
        false
    }

    fn unseen_row<'a>(&self, _: &'a Run, _: Side) -> UnseenRow<'a> {
        UnseenRow::Zeros
    }

    fn model_row(&self, side: Side, trained: &[f32], share: f32, row: &mut [f32]) {
        row[LEAD..].iter_mut().zip(trained).for_each(|(float, &trained)| *float = trained);
        set_popularity(side, row, share);
    }
}
