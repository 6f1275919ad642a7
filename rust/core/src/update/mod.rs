//! Adding entries to a model by solving for the rows of their ids, one side after the other.

mod communities;
mod matching;
mod placing;
#[cfg(test)]
mod tests;

use std::sync::Mutex;
use std::time::Instant;

use matching::{Matched, Matching};
use rand::RngExt;

use crate::base::context::lock;
use crate::base::random::{self, Purpose};
use crate::base::{Addition, AdditionRecord, Noisiness, Side};
use crate::features::Features;
use crate::ids::Id;
use crate::kernel::LEAD;
use crate::kernel::lanes::dot;
use crate::model::family::{ABSENT, FixedRows, Solvers};
use crate::model::{Model, ModelWriter};
use crate::solve::{Anchor, Grouped, NormalEquations};
use crate::view::View;
use crate::{Context, Error, Result};

/// The passes end when one lowers the objective by less than this share of the entries' noise.
const TOLERANCE: f64 = 1e-3;
const MOST_PASSES: usize = 8;
/// New ids that meet only each other would never leave factors of zero.
const START_SCALE: f32 = 0.1;

impl Model {
    /// A new model that has taken in the new ids of some features, by side, and then a view's entries.
    pub fn add(
        &self,
        view: Option<&View>,
        features: [Option<&Features>; 2],
        addition: Addition,
        cx: &Context,
    ) -> Result<Self> {
        let (began, mut placed) = (Instant::now(), None::<Self>);
        for (side, features) in Side::BOTH.into_iter().zip(features) {
            if let Some(features) = features {
                placed = Some(placed.as_ref().unwrap_or(self).with_placed(side, features, cx)?);
            }
        }
        let model = placed.as_ref().unwrap_or(self);
        if let Some(view) = view {
            let axes = [&view.store.users, &view.store.items];
            return model.with_entries(view, addition, began, cx)?.symmetric_again(cx)?.with_events(
                &view.entries,
                axes,
                addition,
                cx,
            );
        }
        let mut header = model.header.clone();
        header.training.additions.push(AdditionRecord {
            kind: addition,
            origin: serde_json::Value::Null,
            entries: 0,
            fresh_entries: 0,
            unused_entries: 0,
            new_ids: [0, 1].map(|side| model.tables[side].ids.len() - self.tables[side].ids.len()),
            passes: 0,
            seconds: began.elapsed().as_secs_f64(),
        });
        ModelWriter::amending(model, header, cx)?.finish()
    }

    fn with_entries(&self, view: &View, addition: Addition, began: Instant, cx: &Context) -> Result<Self> {
        if view.is_empty() {
            return Err(Error::Data("there are no entries to add; give at least one".into()));
        }
        if self.is_symmetric() && !view.store.is_symmetric() {
            return Err(Error::Option(
                "the model is symmetric, and these entries are not; read them with symmetric=True (--symmetric)".into(),
            ));
        }
        let view = if self.family.merges_repeats() { view.merged(cx)? } else { view.clone() };
        let view = &view.both_ways(cx)?;
        let mut matching = Matching::new(self, view, addition, cx)?;
        let anchors = matching.sides.each_ref().map(|side| side.floats.clone());
        let at_hand = matching.sides.each_ref().map(Matched::at_hand);
        let solvers = self.family.solvers(&matching.pager, at_hand, addition, cx)?;
        let entangled = addition == Addition::Update || matching.both_new > 0;
        if matching.both_new > 0 {
            matching.start_new_items(cx)?;
        }
        let enough = TOLERANCE * self.family.noise() * (matching.fresh.count + matching.repeated) as f64;
        let mut passes = 0;
        while passes < if entangled { MOST_PASSES } else { 1 } {
            let mut fall = 0.0;
            for side in Side::BOTH {
                fall += matching.solve(side, addition, &anchors[side as usize], &*solvers, cx)?;
            }
            passes += 1;
            if fall <= enough {
                break;
            }
        }

        let mut header = self.header.clone();
        let learnt = self.learnt.merge(matching.fresh);
        header.training.values = learnt;
        // Folding in must leave every earlier prediction as it was, and so the range too.
        if addition == Addition::Update {
            let given = view.stats(cx)?.values;
            header.scale.min = header.scale.min.min(given.min);
            header.scale.max = header.scale.max.max(given.max);
            header.scale.mean = learnt.mean as f32;
        }
        header.training.additions.push(AdditionRecord {
            kind: addition,
            origin: view.store.origin.clone(),
            entries: view.len(),
            fresh_entries: matching.fresh.count,
            unused_entries: if addition == Addition::FoldIn { matching.both_old } else { 0 },
            new_ids: matching.sides.each_ref().map(|side| side.added.len()),
            passes,
            seconds: began.elapsed().as_secs_f64(),
        });
        matching.write(header, addition, cx)
    }
}

impl Matching<'_> {
    fn start_new_items(&mut self, cx: &Context) -> Result<()> {
        let is_started = communities::items_in_communities(self, self.model.family.least_community(), cx)?;
        let (width, rank) = (self.model.width(), self.model.header.rank);
        let items = &mut self.sides[1];
        for &place in items.added.iter().filter(|&&place| is_started[place as usize]) {
            let mut generator =
                random::stream(self.view.store.items.ids.get(place as usize).hash(), Purpose::Start, 1);
            for factor in &mut items.floats[place as usize * width + LEAD..][..rank] {
                let start = START_SCALE * (2.0 * generator.random::<f32>() - 1.0);
                *factor += if self.model.family.is_non_negative() { start.abs() } else { start };
            }
        }
        Ok(())
    }

    /// Solves for the rows of one side that may move. Returns how far the objective fell.
    fn solve(
        &mut self,
        side: Side,
        addition: Addition,
        anchors: &[f32],
        solvers: &dyn Solvers,
        cx: &Context,
    ) -> Result<f64> {
        let Self { model, view, .. } = *self;
        let axis = view.store.axis(side);
        let width = model.width();
        let old = model.tables[side as usize].unseen();
        let [users, items] = &mut self.sides;
        let (own, other) = if side == Side::Users { (users, items) } else { (items, users) };
        let (rows, is_new) = (&own.rows, &own.is_new);
        let moves = |place: usize| is_new[place] || (addition == Addition::Update && rows[place] != ABSENT);
        if !(0..rows.len()).any(moves) {
            return Ok(0.0);
        }
        let solver = solvers.solver(side, FixedRows { floats: &other.floats, misfits: &other.misfits });
        let mut rest = own.floats.as_mut_slice();
        let stripes: Vec<_> = (0..axis.stripes())
            .map(|stripe| {
                Mutex::new(rest.split_off_mut(..axis.rows(stripe).len() * width).unwrap_or_default())
            })
            .collect();
        cx.begin(["solving for users", "solving for items"][side as usize], axis.stripes());
        let repeated = &own.repeated;
        let (others, misfits) = (&other.floats, Mutex::new(&mut own.misfits));
        let learnt = &self.learnt;
        let is_learnt =
            |own, other| if side == Side::Users { learnt.has(own, other) } else { learnt.has(other, own) };
        let falls = cx.map(self.workers, axis.stripes(), |equations: &mut NormalEquations, stripe| {
            cx.status().done += 1;
            let wanted: Vec<bool> = axis.rows(stripe).map(moves).collect();
            if !wanted.contains(&true) {
                return Ok(0.0);
            }
            let grouped = Grouped::read(view, side, stripe, &wanted, cx)?;
            let mut floats = lock(&stripes[stripe]);
            let (mut entries, mut weights) = (Vec::new(), Vec::new());
            let mut fall = 0.0;
            for (local, (place, row)) in axis.rows(stripe).zip(floats.chunks_exact_mut(width)).enumerate() {
                cx.check()?;
                entries.clear();
                entries.extend(grouped.of(local).iter().filter(|entry| !is_learnt(place as u32, entry.0)));
                weights.clear();
                if view.entries.columns().weight {
                    let to_learn =
                        grouped.weighted(local).filter(|(entry, _)| !is_learnt(place as u32, entry.0));
                    weights.extend(to_learn.map(|(_, weight)| model.relative_weight(weight)));
                }
                if entries.is_empty() {
                    continue;
                }
                let count = match addition {
                    Addition::Update => model.family.earlier_entries(model, side, rows[place], cx)?,
                    Addition::FoldIn => 0.0,
                };
                let absent = (count - f64::from(repeated[place])).max(0.0);
                let is_placed = is_new[place] && rows[place] < old;
                let anchor = Anchor { row: &anchors[place * width..][..width], absent, count, is_placed };
                fall += solver
                    .solve(&entries, &weights, &anchor, row, equations)
                    .ok_or_else(|| too_far(axis.ids.get(place)))?;
                if let Some(calibration) = model.family.calibration().filter(|_| is_new[place]) {
                    let prediction = |other: u32| {
                        model.header.scale.predict(dot(row, &others[other as usize * width..][..width]))
                    };
                    let errors =
                        entries.iter().map(|&(other, value)| (value - prediction(other)).abs()).sum();
                    lock(&misfits)[place] =
                        Noisiness::new(errors, entries.len() as u32, calibration.mean_error).misfit;
                }
            }
            Ok(fall)
        })?;
        Ok(falls.iter().sum())
    }
}

fn too_many_ids() -> Error {
    Error::Data("there would be more than about 4 billion ids, which is the limit".into())
}

fn too_far(id: Id) -> Error {
    let id = id.to_string();
    Error::Data(format!(
        "the values of {id:?} are too far from those that the model was trained on; rescale them, or fit a new model"
    ))
}
