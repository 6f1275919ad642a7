//! Turning a run's factors into a model, with the record of the run.

use super::basis::KeptFactors;
use super::objective::Stages;
use super::run::Run;
use crate::base::{RunRecord, Side, Stop};
use crate::kernel::row_width;
use crate::model::{Model, ModelWriter, Unlisted, UnseenRow, seen};
use crate::solve::{ItemLists, Rows, Scope};
use crate::view::{Chunk, Reader, Stats, View};
use crate::{Context, Result};

/// The most known items that one worker lists at once: those of a stripe's users.
pub fn listed_at_once(train: &View, validation: Option<&View>, cx: &Context) -> u64 {
    let stripes = train.store.grid().users.len();
    let others = validation.map_or(0, View::len);
    let largest = (0..stripes).map(|stripe| train.entries.stripe_count(stripe)).max().unwrap_or(0);
    if cx.lists(train.len() + others) { largest + 2 * others / stripes as u64 } else { 0 }
}

impl Run {
    pub fn model(&self, stages: &dyn Stages, cx: &Context) -> Result<Model> {
        let Self { data, workspace, state, .. } = self;
        let refitted = stages.is_refitted();
        let factors = if refitted { &workspace.live } else { self.tuned() };
        let merged = refitted.then(|| data.train_stats.merge(&data.validation_stats));
        let stats = merged.as_ref().unwrap_or(&data.train_stats);
        cx.begin("making the model", data.grid().users.len());

        let (sizes, mut basis) = KeptFactors { run: self, factors, stats }.measure(cx)?;
        let record = RunRecord {
            stop: state.stop.filter(|_| stages.is_done()).unwrap_or(Stop::Interrupted),
            refitted,
            origin: data.train.store.origin.clone(),
            values: stats.values,
            entry_weights: data.weights,
            history: state.history.clone(),
            kept: state.trail[..state.kept].to_vec(),
            validation_overlap: data.overlap,
            factors: sizes,
            ..RunRecord::new(self.recipe.clone())
        };
        let mut writer = stages.begin_model(self, record, cx)?;
        let scope = Scope { user_stripes: data.grid().users.len(), with_validation: refitted };
        let counted =
            Rows::new([&workspace.train, &workspace.validation], scope, workspace.plan.workers, 0, cx)?;
        let mut floats = vec![0.0; row_width(self.recipe.rank)];
        for side in Side::BOTH {
            let (axis, table) = (&data.axes[side as usize], &factors.tables[side as usize]);
            let counts = &counted.counts[side as usize];
            let others = [stats.item_count(), stats.user_count()][side as usize] as f32;
            let kept = (0..axis.ids.len()).filter(|&row| counts[row] > 0);
            writer.ids(side, axis.id_type, kept.clone().map(|row| axis.ids.get(row)))?;
            writer.counts(side, &kept.map(|row| counts[row]).collect::<Vec<_>>())?;
            let unseen = stages.unseen_row(&self.recipe, side);
            let turned_prior = match (&basis, unseen) {
                (Some(basis), UnseenRow::Learnt(prior)) => Some(basis.turn_prior(prior)),
                _ => None,
            };
            let mut rows = writer.rows(side, turned_prior.as_ref().map_or(unseen, UnseenRow::Learnt))?;
            for stripe in 0..table.stripes() {
                cx.check()?;
                let trained = table.read(stripe);
                let stripe_rows = trained.chunks_exact(factors.width()).zip(&counts[axis.rows(stripe)]);
                for (trained, &count) in stripe_rows.filter(|&(_, &count)| count > 0) {
                    stages.model_row(side, trained, count as f32 / others, &mut floats);
                    basis.iter_mut().for_each(|basis| basis.turn_row(&mut floats));
                    rows.push(&floats)?;
                }
            }
            rows.finish()?;
        }
        drop(counted);
        // Entries that the run held out were given as known, even if it did not train on them.
        let known =
            &[&*workspace.train, &*workspace.validation][..1 + usize::from(refitted || data.held_out)];
        let count = known.iter().map(|reader| reader.entries.total()).sum::<u64>();
        if cx.lists(count) {
            self.write_seen(&mut writer, known, stats, refitted, cx)?;
        } else {
            let is_whole = (data.held_out || !refitted) && data.is_whole_store;
            writer.leave_unlisted(Unlisted::new(&data.train.store, is_whole));
        }
        if let Some(given) = &data.given {
            given.write(&mut writer, (&data.axes, stats), refitted, cx)?;
        }
        let mut model = writer.finish()?;
        if self.recipe.symmetric {
            model = model.symmetrised(cx)?;
        }
        for (side, features) in Side::BOTH.into_iter().zip(&self.features) {
            if let Some(features) = features {
                model = model.with_features(side, features, cx)?;
            }
        }
        let model = stages.end_model(self, model, cx)?;
        match &data.known_validation {
            Some(validation) if !refitted => model.knowing(validation, cx),
            _ => Ok(model),
        }
    }

    fn write_seen(
        &self,
        writer: &mut ModelWriter,
        known: &[&Reader],
        stats: &Stats,
        refitted: bool,
        cx: &Context,
    ) -> Result<()> {
        let [users, items] = &self.data.axes;
        let mut next_row = 0..;
        let item_rows: Vec<Option<u32>> =
            stats.items.iter().map(|&kept| kept.then(|| next_row.next()).flatten()).collect();
        let counts = [&self.data.train_stats.users, &self.data.validation_stats.users];
        // Held-out entries that were worth a refit, and got none, are still to be learnt.
        let learnt = 1 + usize::from(refitted || !self.data.wants_refit());
        let (mut lists, mut checksums) =
            (writer.lists(seen::TRAINED)?, Vec::with_capacity(stats.user_count()));
        let workers = self.workspace.plan.workers;
        for first in (0..users.stripes()).step_by(workers) {
            let count = workers.min(users.stripes() - first);
            let encoded = cx.map(workers, count, |chunk: &mut Chunk, offset| {
                let (stripe, rows) = (first + offset, users.rows(first + offset));
                let room = |row: usize| counts[..known.len()].iter().map(|counts| counts[row] as usize).sum();
                let mut gathered = ItemLists::with_room(rows.clone().map(room));
                let mut sums = vec![0_u32; rows.len()];
                for item_stripe in 0..items.stripes() {
                    let item_rows = &item_rows[items.rows(item_stripe)];
                    for (part, reader) in known.iter().enumerate() {
                        let selection = reader.get_as_given(self.data.grid().block(stripe, item_stripe))?;
                        selection.scan(chunk, |chunk| {
                            gathered.add(chunk.pairs());
                            if part < learnt {
                                add_marks(chunk, item_rows, &mut sums);
                            }
                            cx.check()
                        })?;
                    }
                    gathered.end_block(item_rows);
                }
                cx.status().done += 1;
                let mut encoded = seen::Encoded::default();
                let mut kept = rows.map(|row| stats.users[row] > 0);
                for (items, _) in gathered.lists().zip(kept.clone()).filter(|&(_, kept)| kept) {
                    encoded.push(items);
                }
                sums.retain(|_| kept.next() == Some(true));
                Ok((encoded, sums))
            })?;
            for (encoded, sums) in encoded {
                lists.push(&encoded)?;
                checksums.extend(sums);
            }
        }
        lists.finish()?;
        writer.checksums(&checksums)
    }
}

/// Adds each entry to its user's checksum, if the model has a row for its item.
fn add_marks(chunk: &Chunk, item_rows: &[Option<u32>], sums: &mut [u32]) {
    for ((user, item, value), &weight) in chunk.iter().zip(chunk.weights()) {
        if let Some(item) = item_rows[item] {
            sums[user] = sums[user].wrapping_add(seen::mark(item, value, weight));
        }
    }
}
