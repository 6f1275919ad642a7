//! Predictions, intervals, errors and lists in a context.

use arrow_array::Array;

use super::Mixture;
use super::mixer::{BATCH, Mixer, Opinions, Places};
use crate::base::Side;
use crate::model::barred::Barred;
use crate::model::candidates::{Order, Pool};
use crate::model::mixing::{MEMBERS, Mixing};
use crate::model::recent::Subjects;
use crate::model::{Best, Errors, Model, Pager, Ranking, Request};
use crate::solve::{Candidates, Scored};
use crate::view::View;
use crate::{Context, Error, Result, budget};

/// What a model predicts for some entries.
#[derive(Default)]
pub struct Predictions {
    /// One for each entry.
    pub values: Vec<f32>,
    /// The lower and the upper ends of the intervals. Empty unless they were asked for.
    pub ends: [Vec<f32>; 2],
    /// The entries whose user or item the model has not seen.
    pub unseen: usize,
    /// Those whose context it has not seen.
    pub unseen_contexts: usize,
    /// Those with known ids, in a pattern that the intervals were not tested on.
    pub untested: usize,
}

/// A model with contexts, set up for one call.
struct Server<'a> {
    model: &'a Model,
    mixing: &'a Mixing,
    mixture: &'a Mixture,
    mixer: Mixer<'a>,
}

impl<'a> Server<'a> {
    fn new(model: &'a Model, sizes_errors: bool, cx: &Context) -> Result<Self> {
        model.check_unchanged()?;
        let (Some(mixing), Some(mixture)) = (&model.header.mixing, &model.mixture) else {
            return Err(Error::Option(
                "this model was fitted without contexts; leave out context= (--context), or read the training entries with it".into(),
            ));
        };
        let unfoldings = mixture.unfoldings.each_ref().map(Option::as_ref);
        let mixer = Mixer::new(model, unfoldings, &mixture.contexts, sizes_errors, cx)?;
        Ok(Self { model, mixing, mixture, mixer })
    }

    /// The memory that all workers share, and that of each.
    fn bytes(&self) -> [u64; 2] {
        [self.mixer.shared_bytes() + self.error_bytes(), self.mixer.batch_bytes()]
    }

    fn error_bytes(&self) -> u64 {
        size_of_val(self.mixture.errors()) as u64
    }

    fn prediction(&self, opinions: &Opinions) -> f32 {
        let (scale, smoothing) = (self.model.header.scale, self.mixing.smoothing);
        let shift =
            smoothing.map_or(0.0, |smoothing| smoothing.shift(opinions.nearby(self.mixture.errors())));
        (opinions.mixed(&self.mixing.weights) + shift).clamp(scale.min, scale.max)
    }

    /// A user's list in a context, out of some `items`.
    fn best(
        &self,
        pool: &Pool,
        (user, context): (u32, u32),
        items: &[u32],
        cx: &Context,
    ) -> Result<Vec<Scored>> {
        let sign = if pool.order == Order::Lowest { -1.0 } else { 1.0 };
        let by_rank = |a: &Scored, b: &Scored| b.key.total_cmp(&a.key).then_with(|| pool.by_id(a.row, b.row));
        let mut best = Vec::new();
        for items in items.chunks(BATCH).map(<[u32]>::to_vec) {
            cx.check()?;
            let places =
                Places { users: vec![user; items.len()], contexts: vec![Some(context); items.len()], items };
            for (opinions, &row) in self.mixer.opinions(&places)?.iter().zip(&places.items) {
                let score = self.prediction(opinions);
                best.push(Scored { key: sign * score, score, row });
            }
            if best.len() > pool.n {
                best.select_nth_unstable_by(pool.n, by_rank);
                best.truncate(pool.n);
            }
        }
        best.sort_unstable_by(by_rank);
        best.shrink_to_fit();
        Ok(best)
    }
}

impl Model {
    /// The place of the first context in an Arrow column. None if the model has not seen it.
    pub fn context_place(&self, context: &dyn Array, cx: &Context) -> Result<Option<u32>> {
        Ok(Server::new(self, false, cx)?.mixture.contexts.places_of(context)?.first().copied().flatten())
    }

    /// As [`Self::recommend`], for users and in the context at one place.
    pub fn recommend_in_context(&self, request: &Request, context: u32, cx: &Context) -> Result<Ranking> {
        let Request { among, n, candidates, .. } = *request;
        let server = Server::new(self, false, cx)?;
        let is_plain = request.side == Side::Users && request.recent.is_none() && !request.explain;
        if !is_plain || context as usize >= server.mixture.contexts.ids().len() {
            return Err(Error::Option("a context applies only to the plain lists of users".into()));
        }
        let (ids, rows) = self.look_up(Side::Users, &request.queries, cx)?;
        let pager = &Pager::one_of(MEMBERS, self, cx);
        let subjects = Subjects { pager, side: Side::Users, ids: &ids, rows: &rows, recent: None };
        let order = if request.best == Best::Lowest { Order::Lowest } else { Order::Highest };
        let pool = Pool::new(pager, Side::Items, among, order, n);
        let barred = Barred::new(subjects, &request.bars(), cx)?;
        let mut footprint = self.footprint(request, &ids, &barred);
        let [shared, per_worker] = server.bytes();
        footprint.shared += shared;
        footprint.per_worker += per_worker + budget::row_map_bytes(pool.count());
        let list = |query: usize| {
            let mut items = match candidates {
                Some(table) => table.items_of(ids.get(query)),
                None => (0..pool.count()).map(|place| pool.row_at(place)).collect(),
            };
            let barred = barred.of(query);
            items.retain(|item| pool.offers(*item) && barred.binary_search(item).is_err());
            server.best(&pool, (rows[query], context), &items, cx)
        };
        pool.rank(&subjects, footprint, cx, |task, _| {
            Ok((task.map(list).collect::<Result<_>>()?, Vec::new()))
        })
    }

    /// Takes columns of users, items and contexts, of one length. With a `level`, it also gives intervals.
    pub fn predict_in_contexts(
        &self,
        [users, items, contexts]: [&dyn Array; 3],
        level: Option<f64>,
        cx: &Context,
    ) -> Result<Predictions> {
        let server = Server::new(self, level.is_some(), cx)?;
        if server.mixer.is_releasing() {
            cx.require(server.bytes().iter().sum(), "predict with this model")?;
        }
        let reaches = match (level, self.family.calibration().zip(server.mixing.calibration.as_ref())) {
            (None, _) => None,
            (Some(level), Some((of_pairs, of_mixture))) => {
                Some((of_pairs.reach(level), of_mixture.reach(level)))
            }
            (Some(_), None) => return Err(Error::Option("this model has no intervals".into())),
        };
        let mut found = Predictions::default();
        for start in (0..users.len()).step_by(BATCH) {
            cx.check()?;
            let length = BATCH.min(users.len() - start);
            let places = Places {
                users: self.tables[0].rows_of(&users.slice(start, length))?,
                items: self.tables[1].rows_of(&items.slice(start, length))?,
                contexts: server.mixture.contexts.places_of(&contexts.slice(start, length))?,
            };
            found.unseen_contexts += places.contexts.iter().filter(|place| place.is_none()).count();
            for opinions in server.mixer.opinions(&places)? {
                let prediction = server.prediction(&opinions);
                found.values.push(prediction);
                found.unseen += usize::from(opinions.has_unseen_id);
                found.untested +=
                    usize::from(opinions.cell.is_some() && !server.mixing.tested[opinions.pattern]);
                let Some((of_pairs, of_mixture)) = reaches else { continue };
                let reach = if opinions.cell.is_some() { of_mixture } else { of_pairs };
                let size = opinions.error_size(&server.mixing.weights);
                for (ends, end) in found.ends.iter_mut().zip(self.interval(prediction, reach, size)) {
                    ends.push(end);
                }
            }
        }
        Ok(found)
    }

    /// As [`Self::evaluate`], for a view with contexts. `known` is estimated from a sample.
    pub fn evaluate_in_contexts(&self, view: &View, cx: &Context) -> Result<Errors> {
        if view.store.contexts.is_none() || view.is_empty() {
            return self.evaluate(view, None, cx);
        }
        let server = Server::new(self, false, cx)?;
        let visit = |(errors, sampled): &mut (Errors, u64), opinions: &Opinions, value, weight| {
            errors.note(server.prediction(opinions), value, weight, self.header.scale);
            errors.unseen += u64::from(opinions.has_unseen_id);
            errors.unseen_contexts += u64::from(opinions.cell.is_none() && !opinions.has_unseen_id);
            if let Some(is_learnt) = opinions.cell.and_then(|(cell, _)| server.mixture.sample.has(cell)) {
                *sampled += 1;
                errors.known += u64::from(is_learnt);
            }
        };
        let stripes = server.mixer.scan(view, ("evaluating", server.error_bytes()), cx, visit)?;
        let sampled: u64 = stripes.iter().map(|(_, sampled)| sampled).sum();
        let errors = stripes.into_iter().map(|(errors, _)| errors).fold(Errors::default(), Errors::add);
        let placed = errors.count - errors.unseen - errors.unseen_contexts;
        Ok(Errors { known: (placed as f64 * errors.known as f64 / sampled.max(1) as f64) as u64, ..errors })
    }
}
