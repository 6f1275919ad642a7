//! Making the lists of many queries on several threads, within the budget.

use std::ops::Range;

use super::candidates::Pool;
use super::recent::Subjects;
use crate::ids::Ids;
use crate::kernel::PANEL;
use crate::solve::{Candidates, Scored, TILE_FLOATS};
use crate::{Context, Error, Result, budget};

/// The most queries that a worker takes at once.
const TASK: usize = 512;

/// Lists end to end, column by column.
pub struct Ranking {
    /// The ids of the queries.
    pub asked: Ids,
    /// The place of each row's query among those.
    pub queries: Vec<u32>,
    /// The model's row for what each row recommends.
    pub listed: Vec<u32>,
    /// Its prediction, or its cosine.
    pub scores: Vec<f32>,
    /// From 1.
    pub ranks: Vec<u32>,
    /// Whether the model does not have the row's query.
    pub unseen: Vec<bool>,
    /// The row of the user's own item that adds most to the score. Empty unless it was asked for.
    pub reasons: Vec<Option<u32>>,
}

/// The lists of one worker's queries, and the reasons for their rows, end to end.
pub type TaskLists = (Vec<Vec<Scored>>, Vec<Option<u32>>);

/// The memory that a request takes beyond that of plain lists, and a bound on its rows.
#[derive(Clone, Copy, Default)]
pub struct Footprint {
    pub shared: u64,
    pub per_worker: u64,
    /// The longest list, and all lists together, if the queries have candidates of their own.
    pub lengths: Option<[usize; 2]>,
}

impl Pool<'_> {
    /// Deals the queries to the workers. `best` gets the places and the floats of each task's.
    pub fn rank(
        &self,
        subjects: &Subjects,
        footprint: Footprint,
        cx: &Context,
        best: impl Fn(Range<usize>, Vec<f32>) -> Result<TaskLists> + Sync,
    ) -> Result<Ranking> {
        if self.n == 0 {
            return Err(Error::Option("n must be at least 1".into()));
        }
        let (model, count) = (self.model, subjects.rows.len());
        let ids = &model.tables[self.side as usize].ids;
        let id_bytes = [ids, subjects.ids].map(|ids| ids.bytes() / ids.len().max(1) as u64).iter().sum();
        let length = self.n.min(self.count());
        let [length, rows] = footprint.lengths.unwrap_or([length, length.saturating_mul(count)]);
        let size = count.div_ceil(4 * cx.threads()).next_multiple_of(PANEL).clamp(PANEL, TASK);
        let [resident, for_queries] = model.family.next().map_or([0; 2], |next| next.scoring_bytes(model));
        let each = budget::ranking_bytes(size.min(count), length, model.header.rank, TILE_FLOATS);
        let results = budget::lists_bytes(rows, 1, id_bytes);
        let workers = cx.workers_within(
            results + footprint.shared + resident + ids.bytes() + self.pager.bytes(),
            each + for_queries + footprint.per_worker,
            "hold so many lists at once (ask for fewer ids, or a lower n)",
        )?;
        cx.begin("ranking", count);
        let tasks = cx.map(workers, count.div_ceil(size), |(): &mut (), task| {
            let task = task * size..count.min((task + 1) * size);
            let lists = best(task.clone(), subjects.floats(task.clone(), cx)?)?;
            cx.status().done += task.len();
            Ok(lists)
        })?;
        let lists = tasks.iter().flat_map(|task| &task.0);
        let queries: Vec<u32> =
            (0..).zip(lists.clone()).flat_map(|(query, list)| list.iter().map(move |_| query)).collect();
        let unseen = model.tables[subjects.side as usize].unseen();
        Ok(Ranking {
            asked: subjects.ids.clone(),
            listed: lists.clone().flatten().map(|scored| scored.row).collect(),
            scores: lists.clone().flatten().map(|scored| scored.score).collect(),
            ranks: lists.flat_map(|list| 1..=list.len() as u32).collect(),
            unseen: queries.iter().map(|&query| subjects.rows[query as usize] == unseen).collect(),
            reasons: tasks.iter().flat_map(|task| &task.1).copied().collect(),
            queries,
        })
    }
}
