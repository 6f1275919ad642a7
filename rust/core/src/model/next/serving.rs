//! The lists and the scores of a `next` model.

use super::Next;
use crate::base::Side;
use crate::base::context::cached;
use crate::model::candidates::Pool;
use crate::model::{Model, Pager};
use crate::next::{
    Attribution, Blender, Gains, History, NeighbourTables, Profile, Query, Signals, TimedPick,
};
use crate::solve::{ExtraTerms, Scored};
use crate::view::{Event, Timing};
use crate::{Context, Result, budget};

/// The pairs that a worker scores at once.
const TASK: usize = 1024;

impl Next {
    fn blender<'a>(&'a self, model: &'a Model, cx: &Context) -> Result<Blender<'a>> {
        let (blend, units, catalogue) = (&self.blending.blend, &self.blending.units, &self.catalogue);
        let gains = cached(&self.gains, || {
            // Items that were folded in or placed since, and then the one that stands for unseen items.
            let later_users = [&model.entry_counts(Side::Items, cx)?[catalogue.users.len()..], &[0]].concat();
            Ok(Gains::new(blend, units, &catalogue.users, &self.fashion, &later_users))
        })?;
        let signals =
            Signals { catalogue, rows: &model.tables[Side::Items as usize].rows, width: model.width() };
        Ok(Blender { signals, blend, units, gains })
    }

    /// Of the user in a row, which may be the one for unseen users.
    fn profile(&self, pager: &Pager, user: u32) -> Profile {
        Profile {
            row: pager.row(Side::Users, user).to_vec(),
            events: pager.read(self.history(user).0).to_vec(),
        }
    }

    /// A user's history with some `later` events before it. The `seed` orders those of one step.
    pub fn history_with(&self, pager: &Pager, user: u32, (later, seed): (&[Event], u64)) -> Vec<u32> {
        let is_ordered = self.blending.timing != Timing::None;
        let pick =
            |event: &Event| TimedPick { time: if is_ordered { event.time } else { 0 }, item: event.item };
        let mut later: Vec<_> = later.iter().map(pick).collect();
        let events = History(pager.read(self.history(user).0)).followed_by(&mut later, seed);
        if is_ordered { events } else { History(&events).in_one_step() }
    }

    pub fn attribution<'a>(
        &'a self,
        model: &'a Model,
        profile: &Profile,
        cx: &Context,
    ) -> Result<Attribution<'a>> {
        Ok(Attribution::new(self.blender(model, cx)?, profile))
    }

    /// What scoring keeps resident, and what each worker takes. Any user may need any item's
    /// factors and neighbours, so those are not paged.
    pub fn scoring_bytes(&self, model: &Model) -> [u64; 2] {
        let NeighbourTables { together, after, .. } = &self.catalogue.tables;
        let items = model.tables[Side::Items as usize].ids.len() as u64;
        let neighbours = (together.items.len() + after.items.len()) as u64;
        [budget::catalogue_bytes(items, neighbours, model.header.rank), budget::queries_bytes(items)]
    }

    /// As [`Pool::best`], for these users.
    pub fn best(
        &self,
        pool: &Pool,
        profiles: impl Iterator<Item = Profile>,
        mut is_barred: impl FnMut(usize, u32) -> bool,
        cx: &Context,
    ) -> Result<Vec<Vec<Scored>>> {
        let blender = self.blender(pool.model, cx)?;
        let (mut lists, mut sums, mut profiles) = (Vec::new(), Vec::new(), profiles.peekable());
        while profiles.peek().is_some() {
            let (mut queries, mut terms) = (Vec::<Query>::new(), 0);
            while let Some(profile) = profiles.next_if(|_| terms < budget::MOST_SPARSE_TERMS) {
                queries.push(blender.query(&profile, pool.among, &mut sums));
                terms += queries[queries.len() - 1].sparse.len();
            }
            let vectors = queries.iter().flat_map(|query| &query.vector).copied().collect();
            let sparse = queries.iter().map(|query| query.sparse.as_slice()).collect();
            let extra = ExtraTerms { weights: &blender.gains.factors, offsets: &blender.gains.hot, sparse };
            let first = lists.len();
            lists.extend(pool.best(vectors, Some(extra), |query, row| is_barred(first + query, row), cx)?);
        }
        Ok(lists)
    }

    /// The scores of some pairs of rows. Each user's part is worked out once for a task.
    pub fn predict(&self, pager: &Pager, users: &[u32], items: &[u32], cx: &Context) -> Result<Vec<f32>> {
        let blender = self.blender(pager.model, cx)?;
        let [resident, each] = self.scoring_bytes(pager.model);
        let fixed = resident + pager.bytes() + 16 * users.len() as u64;
        let workers = cx.workers_within(fixed, each, "predict with this model")?;
        let mut order: Vec<usize> = (0..users.len()).collect();
        order.sort_unstable_by_key(|&pair| users[pair]);
        let tasks: Vec<_> = order.chunks(TASK).collect();
        let scores = cx.map(workers, tasks.len(), |sums: &mut Vec<f32>, task| {
            let mut scores = Vec::new();
            for pairs in tasks[task].chunk_by(|&a, &b| users[a] == users[b]) {
                let query = blender.query(&self.profile(pager, users[pairs[0]]), None, sums);
                scores.extend(blender.scores(&query, &Vec::from_iter(pairs.iter().map(|&pair| items[pair]))));
            }
            Ok(scores)
        })?;
        let mut in_order = vec![0.0; users.len()];
        order
            .iter()
            .zip(scores.iter().flatten())
            .for_each(|(&pair, &score)| in_order[pair] = pager.model.header.scale.predict(score));
        Ok(in_order)
    }

    /// The items that an item's users also picked, by their value in `together`. Where those are
    /// too few, the items with the nearest factors follow, with a score of zero.
    pub fn also_picked(&self, pool: &Pool, item: u32, cx: &Context) -> Result<Vec<Scored>> {
        let items = pool.model.tables[Side::Items as usize].unseen();
        let (neighbours, values) = self.catalogue.tables.together.row(item);
        let is_allowed = |row: u32| row < items && pool.offers(row);
        let scored = neighbours.iter().zip(values).map(|(&row, &score)| Scored { key: score, score, row });
        let mut list: Vec<Scored> = scored.filter(|scored| is_allowed(scored.row)).collect();
        list.sort_by(|a, b| b.key.total_cmp(&a.key).then_with(|| pool.by_id(a.row, b.row)));
        if list.len() < pool.n {
            let is_barred = |_, row| row == item || neighbours.contains(&row);
            let nearest = pool.best(pool.pager.row(Side::Items, item).to_vec(), None, is_barred, cx)?;
            list.extend(nearest.into_iter().flatten().map(|scored| Scored { score: 0.0, ..scored }));
        }
        list.truncate(pool.n);
        Ok(list)
    }
}
