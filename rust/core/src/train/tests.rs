use std::path::Path;
use std::time::Instant;

use super::engine::Task;
use super::workspace::Workspace;
use super::{Engine, Limits, Local, Training};
use crate::base::{Method, ObjectiveName, Preset, Recipe, Settings, Side, Stop};
use crate::solve::Scope;
use crate::store::Store;
use crate::view::{Sample, View};
use crate::{Context, Error, Result};

fn ranking(max_passes: Option<usize>, cx: &Context) -> Training {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/formats/v2/pairs.store");
    let entries = View::whole(Store::open(&folder, cx).unwrap());
    let settings = Settings::new(ObjectiveName::Ranking, Preset::Default, Method::Gmpso);
    let recipe =
        Recipe { max_passes, refit: Some(false), ..Recipe::new(ObjectiveName::Ranking, 4, settings) };
    Training::new(&entries, None, [None, None], recipe, Limits::default(), cx).unwrap()
}

/// Runs out of time after so many half sweeps.
struct Hurried(usize);

impl Engine for Hurried {
    fn execute(
        &mut self,
        workspace: &Workspace,
        task: &Task,
        _: Option<Instant>,
        cx: &Context,
    ) -> Result<Vec<f64>> {
        if let Task::Sweep(_) = task {
            self.0 = self.0.checked_sub(1).ok_or(Error::OutOfTime)?;
        }
        Local.execute(workspace, task, None, cx)
    }
}

#[test]
fn a_run_that_is_cut_short_in_its_first_turn_keeps_and_judges_its_whole_sweeps() {
    let cx = &Context::unlimited(1);
    let (mut cut, mut limited) = (ranking(None, cx), ranking(Some(3), cx));
    cut.train(&mut Hurried(7), cx).unwrap();
    limited.train(&mut Local, cx).unwrap();
    let [cut, limited] = [cut, limited].map(|training| training.model(cx).unwrap());
    assert_eq!(cut.header.training.stop, Stop::MaxSeconds);
    assert_eq!(cut.factors(Side::Users).unwrap(), limited.factors(Side::Users).unwrap());
    assert_eq!(cut.header.training.ranking, limited.header.training.ranking);
    assert!(cut.header.training.ranking.unwrap().ndcg > 0.0);
}

#[test]
fn the_entries_of_a_sample_of_users_are_not_handed_out_for_those_of_all() {
    let cx = &Context::unlimited(1);
    let run = ranking(None, cx).run;
    let none = run.workspace.rows(Scope { user_stripes: 0, with_validation: false }, cx).unwrap();
    let all = run.workspace.rows_sparing(Sample::ALL, run.workspace.for_grouping, cx).unwrap();
    assert_eq!([none.entries(), all.entries()], [0, run.data.train.len()]);
}
