//! Giving ids that have features and no entry the rows that their features predict.

use crate::base::{FeatureRecord, Side, Stop};
use crate::features::{Cases, Effects, Features};
use crate::ids::Id;
use crate::kernel::LEAD;
use crate::model::{Header, Model, ModelWriter, Pager, effects_section, encoding_section, seen};
use crate::{Context, Error, Result, budget};

/// Of coordinate descent.
const ROUNDS: usize = 40;
/// A run that was cut short makes only the rounds that go over so many values, but at least these.
const HURRIED_VALUES: usize = 20_000_000;
const LEAST_ROUNDS: usize = 4;
/// The rows that are read to tell how much each number of the other side's rows matters.
const MOST_SAMPLED: usize = 20_000;

impl Model {
    /// The same model, which has learnt how one side's rows depend on these features, and has
    /// every id of them. The run has set the memory for that aside.
    pub(crate) fn with_features(&self, side: Side, features: &Features, cx: &Context) -> Result<Self> {
        let (width, table, pager) = (self.width(), &self.tables[side as usize], Pager::new(self, cx));
        let rounds = match self.header.training.stop {
            Stop::MaxSeconds | Stop::Interrupted => {
                (HURRIED_VALUES / features.values.len().max(1)).clamp(LEAST_ROUNDS, ROUNDS)
            }
            _ => ROUNDS,
        };
        cx.begin("learning from features", rounds);
        let (rows, counts) = (features.rows_of(&table.ids), self.entry_counts(side, cx)?);
        // The row of an id with many entries is surer, and such ids get most of the predictions.
        let cases = Cases::new(features, &rows, |id| (counts[id] as f32).sqrt());
        let mut residuals = pager.gather(side, &cases.ids);
        residuals.chunks_exact_mut(width).for_each(|row| self.family.keep_learnt_columns(row));
        let mean = cases.centre(&mut residuals, width);
        let variances = |residuals: &[f32]| cases.average(residuals, width, |float| float * float);
        let (before, mut effects) = (variances(&residuals), Effects::none(features, width));
        for _ in 0..rounds {
            cx.check()?;
            // With nearly as many features as cases, the residuals understate the noise.
            let mut left = variances(&residuals);
            left.iter_mut().zip(&before).for_each(|(left, before)| *left = (*left + before) / 2.0);
            effects.improve(&cases, &mut residuals, &left[..LEAD + self.header.rank], None);
            cx.status().done += 1;
        }
        drop(residuals);

        let weights = self.mean_squares(side.other(), &pager, cx)?;
        let on_scores = |variances: &[f64]| variances.iter().zip(&weights).map(|(a, b)| a * b).sum::<f64>();
        let total = on_scores(&before).max(1e-30);
        let mut header = self.header.clone();
        header.training.features[side as usize] = Some(FeatureRecord {
            source: features.source.clone(),
            described: rows.iter().flatten().count(),
            placed: 0,
            importances: effects
                .variances(&cases)
                .iter()
                .map(|it| (on_scores(it) / total).min(1.0))
                .collect(),
        });
        let base: Vec<f32> = effects.base(&cases).iter().zip(mean).map(|(base, mean)| base + mean).collect();
        effects.coefficients.extend(base);
        self.extended(side, features, &effects.coefficients, header, cx)
    }

    /// The same model, which also has the new ids of these features.
    pub(super) fn with_placed(&self, side: Side, features: &Features, cx: &Context) -> Result<Self> {
        self.check_unchanged()?;
        let length = (features.width() + 1) * self.width();
        let coefficients = self.container.section::<f32>(&effects_section(side), Some(length))?;
        self.extended(side, features, &coefficients, self.header.clone(), cx)
    }

    /// Of each number of one side's rows, over the entries.
    fn mean_squares(&self, side: Side, pager: &Pager, cx: &Context) -> Result<Vec<f64>> {
        let counts = self.entry_counts(side, cx)?;
        let (mut sums, mut total) = (vec![0.0; self.width()], f64::MIN_POSITIVE);
        for (row, &count) in (0..).zip(&counts).step_by(counts.len().div_ceil(MOST_SAMPLED)) {
            let floats = pager.row(side, row).iter().map(|&float| f64::from(float));
            sums.iter_mut().zip(floats).for_each(|(sum, float)| *sum += f64::from(count) * float * float);
            total += f64::from(count);
        }
        Ok(sums.iter().map(|sum| sum / total).collect())
    }

    /// `coefficients` has a row for each feature, and last that of an id with none.
    fn extended(
        &self,
        side: Side,
        features: &Features,
        coefficients: &[f32],
        mut header: Header,
        cx: &Context,
    ) -> Result<Self> {
        let (table, pager) = (&self.tables[side as usize], Pager::new(self, cx));
        let ids = table.ids.len() + features.ids.len();
        cx.require(
            budget::matching_bytes(0, ids, self.header.rank) + table.ids.bytes() + pager.bytes(),
            "add these ids",
        )?;
        if ids >= u32::MAX as usize {
            return Err(super::too_many_ids());
        }
        let known = table.rows_of(&features.ids.to_array())?;
        let mut added: Vec<u32> =
            (0..).zip(known).filter(|&(_, row)| row == table.unseen()).map(|(row, _)| row).collect();
        let id_of = |&row: &u32| features.ids.get(row as usize);
        added.sort_unstable_by_key(|row| (id_of(row).hash(), id_of(row)));
        if let Some(record) = &mut header.training.features[side as usize] {
            record.placed = record.placed.saturating_add(added.len());
        }

        let mut writer = ModelWriter::amending(self, header, cx)?;
        writer.ids(
            side,
            self.header.id_types[side as usize],
            table.ids.iter().chain(added.iter().map(id_of)),
        )?;
        let mut row = vec![0.0; self.width()];
        let mut rows = writer.rows(side, self.family.unseen_row(side))?;
        for old in 0..table.unseen() {
            cx.check()?;
            rows.push(pager.row(side, old))?;
        }
        for new in &added {
            cx.check()?;
            row.copy_from_slice(&coefficients[coefficients.len() - self.width()..]);
            features.add_effects(*new, coefficients, 1.0, &mut row);
            if !row.iter().all(|float| float.abs() < 1e15) {
                return Err(too_far(features, id_of(new)));
            }
            self.family.complete_placed_row(side, &mut row);
            rows.push(&row)?;
        }
        // Ids without entries do not change what is expected of an unseen one.
        rows.push(pager.row(side, table.unseen()))?;
        writer.counts(side, &padded(&self.entry_counts(side, cx)?, added.len(), 0))?;
        if let Some(misfits) = self.misfits(side)? {
            writer.misfits(side, &padded(&misfits, added.len(), 1.0))?;
        }
        if let Some(lists) = self.seen.as_ref().filter(|_| side == Side::Users) {
            let end = lists.offsets[lists.offsets.len() - 1];
            writer
                .section(&format!("{}.offsets", seen::TRAINED), &padded(&lists.offsets, added.len(), end))?;
            writer.checksums(&padded(&self.checksums()?, added.len(), 0))?;
        }
        writer.section(&effects_section(side), coefficients)?;
        writer.section(&encoding_section(side), features.encoding.as_bytes())?;
        writer.finish()
    }
}

fn padded<T: Copy>(old: &[T], more: usize, filler: T) -> Vec<T> {
    old.iter().copied().chain(std::iter::repeat_n(filler, more)).collect()
}

fn too_far(features: &Features, id: Id) -> Error {
    Error::Data(format!(
        "{}: the features of {:?} are too far from those that the model learnt from; rescale them, or fit a new model",
        features.source,
        id.to_string()
    ))
}
