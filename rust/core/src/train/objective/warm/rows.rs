//! The earlier model's rows: copied into a run, and fitted again by the trained ones.

use crate::base::{Scale, Side};
use crate::kernel::lanes::add_product;
use crate::kernel::{Kernel, LEAD, without_denormals};
use crate::model::{Model, Pager};
use crate::solve::Matrix;
use crate::solve::procrustes::nearest_rotation;
use crate::solve::slabs::ROWS_AT_ONCE;
use crate::train::run::{Run, StartRow};
use crate::train::trainer::Trainer;
use crate::view::View;
use crate::{Context, Error, Result, budget};

/// What a run takes to read a start model, and to turn its own factors back.
pub fn start_bytes(model: &Model, train: &View, cx: &Context) -> u64 {
    let of_side = |side: Side| {
        let (earlier, own) = (&model.tables[side as usize].ids, &train.store.axis(side).ids);
        budget::matching_bytes(0, earlier.len() + own.len(), 0) + earlier.bytes()
    };
    let turning = 6 * budget::row_system_bytes(model.header.rank);
    of_side(Side::Users) + of_side(Side::Items) + Pager::new(model, cx).bytes() + turning
}

/// Where a trained row has its factors. Those of sweeps have no leading columns.
fn factor_columns(run: &Run) -> std::ops::Range<usize> {
    let first = if run.workspace.live.work.sweeps { 0 } else { LEAD };
    first..first + run.recipe.rank
}

pub(super) struct EarlierRows<'a> {
    pub model: &'a Model,
    pub run: &'a Run,
    /// The run's, if it predicts values.
    pub scale: Option<Scale>,
}

impl EarlierRows<'_> {
    /// An id that the model lacks gets zeros. Returns the novelty of the run's entries.
    pub fn copy_to_best(&self, cx: &Context) -> Result<f64> {
        let Self { model, run, .. } = *self;
        let (pager, best) = (Pager::new(model, cx), &run.workspace.best);
        let stats = run.data.train_stats.merge(&run.data.validation_stats);
        let mut new_shares = [0.0; 2];
        for side in Side::BOTH {
            let (axis, table) = (&run.data.axes[side as usize], &model.tables[side as usize]);
            let earlier_rows = table.rows_of(&axis.ids.to_array())?;
            let (mut ids, mut new_ids) = (0_u32, 0_u32);
            for stripe in 0..axis.stripes() {
                cx.check()?;
                let mut floats = best.tables[side as usize].write(stripe);
                let mut known = Vec::new();
                for (row, id) in floats.chunks_exact_mut(best.width()).zip(axis.rows(stripe)) {
                    if self.scale.is_some() {
                        row[side.constant_column()] = f32::from(run.is_extended());
                    }
                    if stats.has_entries(side, id) {
                        ids += 1;
                        match earlier_rows[id] {
                            unseen if unseen == table.unseen() => new_ids += 1,
                            earlier => known.push((earlier, row)),
                        }
                    }
                }
                // In the file's order, so that each of its pages is mapped once.
                known.sort_unstable_by_key(|&(earlier, _)| earlier);
                known
                    .into_iter()
                    .for_each(|(earlier, row)| self.copy_row(side, pager.row(side, earlier), row));
            }
            new_shares[side as usize] = f64::from(new_ids) / f64::from(ids);
        }
        if new_shares == [1.0; 2] {
            return Err(Error::Data(
                "the start model has none of these users and items; check that the ids are written as they \
                 were for it, or fit without a start"
                    .into(),
            ));
        }
        let growth = 1.0 - model.learnt.count as f64 / stats.values.count as f64;
        Ok(growth.max(new_shares[0]).max(new_shares[1]))
    }

    /// Values are standardised anew in each run, so a row is converted to give the same predictions.
    fn copy_row(&self, side: Side, earlier: &[f32], row: &mut [f32]) {
        let old = self.model.header.scale;
        let new = self.scale.unwrap_or(old);
        let (ratio, factors) = (old.unit / new.unit, &mut row[factor_columns(self.run)]);
        let root = ratio.sqrt();
        factors.iter_mut().zip(&earlier[LEAD..]).for_each(|(factor, earlier)| *factor = earlier * root);
        if self.scale.is_some() {
            let shift = if side == Side::Items { (old.offset - new.offset) / new.unit } else { 0.0 };
            row[side.bias_column()] = earlier[side.bias_column()] * ratio + shift;
        }
    }
}

/// Makes each live row this `share` of the earlier one. Ids without factors get start values.
pub(super) fn begin_live(trainer: &mut Trainer, share: f32, start_row: impl StartRow) -> Result<()> {
    trainer.unload()?;
    let (run, cx) = (&*trainer.run, trainer.cx);
    run.start_factors(&run.data.train_stats.merge(&run.data.validation_stats), start_row, cx)?;
    for_each_row(run, cx, |side, row, earlier| {
        // What is left of the start values lets a factor grow that had died out.
        let left = if has_factors(run, earlier) { 1.0 - share } else { 1.0 };
        factor_columns(run).for_each(|at| row[at] = left * row[at] + share * earlier[at]);
        if !run.workspace.live.work.sweeps {
            row[side.bias_column()] = share * earlier[side.bias_column()];
        }
    })?;
    trainer.load()
}

/// Moves each live row of values this `share` of the way to the earlier one, if its id has one.
pub(super) fn average_with_earlier(trainer: &mut Trainer, share: f32) -> Result<()> {
    trainer.unload()?;
    let run = &*trainer.run;
    for_each_row(run, trainer.cx, |side, row, earlier| {
        if has_factors(run, earlier) {
            for at in factor_columns(run).chain([side.bias_column()]) {
                row[at] += share * (earlier[at] - row[at]);
            }
        }
    })?;
    trainer.load()
}

fn has_factors(run: &Run, row: &[f32]) -> bool {
    row[factor_columns(run)].iter().any(|&factor| factor != 0.0)
}

/// Visits each live row with the earlier one.
fn for_each_row(run: &Run, cx: &Context, visit: impl Fn(Side, &mut [f32], &[f32]) + Sync) -> Result<()> {
    let (live, best) = (&run.workspace.live, &run.workspace.best);
    live.for_each_stripe(run.workspace.plan.workers, cx, |side, stripe| {
        let (mut rows, earlier) =
            (live.tables[side as usize].write(stripe), best.tables[side as usize].read(stripe));
        for (row, earlier) in rows.chunks_exact_mut(live.width()).zip(earlier.chunks_exact(live.width())) {
            visit(side, row, earlier);
        }
    })
}

/// Turns both live tables by the rotation that brings them nearest to the earlier rows, which changes
/// no score. Returns that rotation.
pub(super) fn turn_back(trainer: &mut Trainer) -> Result<Matrix> {
    trainer.unload()?;
    let (run, cx) = (&*trainer.run, trainer.cx);
    let rotation = nearest_rotation(&live_times_earlier(run, cx)?);
    let (live, factors) = (&run.workspace.live, factor_columns(run));
    let padded_width = factors.len().next_multiple_of(8);
    let padded = rotation.padded(padded_width);
    live.for_each_stripe(run.workspace.plan.workers, cx, |side, stripe| {
        let (mut rows, mut turned) = (live.tables[side as usize].write(stripe), vec![0.0; padded_width]);
        without_denormals(|| {
            Kernel::chosen().vectorised(
                #[inline(always)]
                || {
                    for row in rows.chunks_exact_mut(live.width()) {
                        turned.fill(0.0);
                        add_product(&mut turned, &row[factors.clone()], &padded);
                        row[factors.clone()].copy_from_slice(&turned[..factors.len()]);
                    }
                },
            )
        });
    })?;
    trainer.load().map(|()| rotation)
}

/// The sum, over the ids of both sides, of the outer product of the live factors and the earlier ones.
fn live_times_earlier(run: &Run, cx: &Context) -> Result<Matrix> {
    let (live, best, factors) = (&run.workspace.live, &run.workspace.best, factor_columns(run));
    let (rank, width) = (factors.len(), live.width());
    let joined_width = (2 * rank).next_multiple_of(8);
    let (mut sums, mut joined) = (vec![0.0; joined_width * joined_width], Vec::new());
    for (live, best) in live.tables.iter().zip(&best.tables) {
        for stripe in 0..live.stripes() {
            let (live, best) = (live.read(stripe), best.read(stripe));
            for (live, best) in live.chunks(ROWS_AT_ONCE * width).zip(best.chunks(ROWS_AT_ONCE * width)) {
                cx.check()?;
                joined.clear();
                for (live, best) in live.chunks_exact(width).zip(best.chunks_exact(width)) {
                    joined.extend_from_slice(&live[factors.clone()]);
                    joined.extend_from_slice(&best[factors.clone()]);
                    joined.resize(joined.len().next_multiple_of(joined_width), 0.0);
                }
                without_denormals(|| Kernel::chosen().add_outer_products((&joined, joined_width), &mut sums));
            }
        }
    }
    Ok(Matrix::from_fn(rank, rank, |live, earlier| sums[(rank + earlier) * joined_width + live]))
}
