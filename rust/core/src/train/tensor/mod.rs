//! Fitting entries that have contexts: a run on the pairs and one on each unfolding, and then their mixture.
//!
//! The caller makes the runs, which are ordinary ones. All leave out the same entries, which choose the mixture.

mod case;
mod census;
mod mixing;
mod smoothing;
mod unfold;
mod weights;

use census::Census;
use mixing::{Members, MixingEntries};
use unfold::Hashes;

use crate::base::Stop;
use crate::budget::Outline;
use crate::budget::contexts::{
    LEAST_ENTRIES_PER_ID, LEFT_BY_RUNS, MOST_JUDGED, MOST_KEPT_ERRORS, cases_bytes, mixing_bytes,
    most_unfolded_ids,
};
use crate::ids::Dictionary;
use crate::model::{Model, UNFOLDINGS, Unfolding};
use crate::store::{ColumnSet, Encoding};
use crate::view::{HoldOut, Rule, SplitBy, View};
use crate::{Context, Error, Result};

pub use mixing::Member;

/// From this many entries on, a run that refits may learn validation entries while it tunes. The mixture is
/// then chosen on entries of its own, which are so few that no run need ever learn them.
const LARGE: u64 = 2_000_000;
const LARGE_SHARE: f64 = 0.01;

/// Entries with contexts, divided for the runs.
pub struct Tensor {
    /// What each run is given to train on.
    pub train: View,
    /// And to validate on. If None, each holds out its own.
    pub validation: Option<View>,
    /// What each run is told about refitting.
    pub refit: Option<bool>,
    /// Entries that were given for training, and that only the mixture is chosen on.
    set_aside: Option<View>,
    /// What the mixture is chosen on.
    judged: View,
    /// Of the entries that the runs are to learn.
    census: Census,
}

impl Tensor {
    /// `refit` is as the caller of `fit` gave it. Reads the entries once, to count the joined ids, and
    /// refuses a budget that a later step would not fit in.
    pub fn new(
        train: &View,
        validation: Option<&View>,
        refit: Option<bool>,
        seed: u64,
        cx: &Context,
    ) -> Result<Self> {
        let entries = train.len() + validation.map_or(0, View::len);
        let refits = refit.unwrap_or(validation.is_none());
        let part_of = |view: &View, share: f64| {
            view.split(&Rule { fractions: vec![1.0 - share, share], by: SplitBy::Random, seed: !seed }, cx)
        };
        let (train, validation, refit, set_aside) = if refits && entries >= LARGE {
            let parts = part_of(train, LARGE_SHARE.min(MOST_JUDGED as f64 / train.len() as f64))?;
            (parts[0].clone(), validation.cloned(), refit, Some(parts[1].clone()))
        } else if let Some(validation) = validation {
            (train.clone(), Some(validation.clone()), Some(refits), None)
        } else {
            let [train, validation] = train.hold_out(HoldOut::Random, seed, cx)?;
            (train, Some(validation), Some(refits), None)
        };
        let judged = set_aside.as_ref().or(validation.as_ref()).filter(|judged| !judged.is_empty());
        let Some(mut judged) = judged.filter(|_| !train.is_empty()).cloned() else {
            let part = if train.is_empty() { "training" } else { "validation" };
            return Err(Error::Data(format!("there are no {part} entries; give that part a larger share")));
        };
        if judged.len() > 2 * MOST_JUDGED {
            judged = part_of(&judged, MOST_JUDGED as f64 / judged.len() as f64)?[1].clone();
        }

        let learnt: Vec<&View> = [&train].into_iter().chain(validation.as_ref().filter(|_| refits)).collect();
        let census = Census::take(&learnt, cx)?;
        let tensor = Self { train, validation, refit, set_aside, judged, census };
        cx.require(tensor.later_bytes(cx), "train with these contexts")?;
        Ok(tensor)
    }

    /// Those that are worth a run, in order of their number of ids, the smallest first.
    pub fn unfoldings(&self) -> Vec<Unfolding> {
        let mut kept = Vec::from_iter(Unfolding::ALL.into_iter().filter(|&it| !self.is_too_sparse(it)));
        kept.sort_by_key(|&unfolding| self.census.ids(unfolding).iter().sum::<u64>());
        kept
    }

    /// The training and the validation entries of an unfolding, in temporary stores.
    pub fn unfold(&self, unfolding: Unfolding, cx: &Context) -> Result<(View, Option<View>)> {
        let unfold = |view: &View| unfold::store(view, &Hashes::new(view, &self.train, cx)?, unfolding, cx);
        let train = unfold(&self.train)?;
        cx.hold(train.store.users.ids.bytes() + train.store.items.ids.bytes());
        Ok((train, self.validation.as_ref().map(unfold).transpose()?))
    }

    /// Whether the mixture is chosen on entries that a refit learns, and so needs the models from before it.
    pub fn judges_validation(&self) -> bool {
        self.set_aside.is_none()
    }

    /// The mixture of the model of the pairs and those of the unfoldings that have one.
    /// If one that is worth a run has none, `stop` says why.
    pub fn model(
        &self,
        pairs: Member,
        unfoldings: [Option<Member>; UNFOLDINGS],
        stop: Stop,
        cx: &Context,
    ) -> Result<Model> {
        let knowing = self.set_aside.as_ref().map(|known| pairs.finished.knowing(known, cx)).transpose()?;
        let finished = knowing.as_ref().unwrap_or(pairs.finished);
        let too_sparse = Unfolding::ALL.map(|unfolding| self.is_too_sparse(unfolding));
        let lacks_one =
            unfoldings.iter().zip(too_sparse).any(|(member, too_sparse)| member.is_none() && !too_sparse);
        let members = Members {
            pairs: Member { finished, ..pairs },
            unfoldings,
            too_sparse,
            stop: lacks_one.then_some(stop),
        };
        let entries = MixingEntries {
            train: &self.train,
            refitted: self.validation.as_ref().filter(|_| self.refit == Some(true)),
            judged: &self.judged,
            census: &self.census,
            may_keep_errors: self.census.entries <= MOST_KEPT_ERRORS && self.census.contexts.ids().len() > 2,
            held: cases_bytes(self.census.entries, self.judged.len()),
        };
        members.mix(&entries, cx)
    }

    fn is_too_sparse(&self, unfolding: Unfolding) -> bool {
        let (entries, [rows, columns]) = (self.census.entries, self.census.ids(unfolding));
        (entries as f64) < LEAST_ENTRIES_PER_ID * rows.max(columns) as f64
            || rows + columns > most_unfolded_ids(entries)
    }

    /// The most memory that a later step takes: unfolding and the run that the call intends, or mixing.
    fn later_bytes(&self, cx: &Context) -> u64 {
        let (entries, columns) =
            (self.census.entries, self.train.entries.columns().intersection(ColumnSet::WEIGHT));
        let to_train = |&unfolding: &Unfolding| {
            let tallies = &self.census.tallies[unfolding as usize];
            let outline = Outline {
                has_weights: columns.weight,
                ..Outline::estimate(entries, tallies, Encoding::Arrow)
            };
            let dictionaries = tallies.iter().map(Dictionary::most_bytes).sum();
            // The validation entries are a store of their own, whose ids are matched with these.
            outline.to_build(entries, columns, dictionaries, cx.intent).safe + outline.to_join(outline)
        };
        let (kept, own) = (self.unfoldings(), self.train.store.outline());
        let ids = own.ids + kept.iter().flat_map(|&unfolding| self.census.ids(unfolding)).sum::<u64>();
        let mixing = mixing_bytes(entries, self.judged.len(), ids) + own.id_bytes;
        LEFT_BY_RUNS + own.block_bytes() + kept.iter().map(to_train).fold(mixing, u64::max)
    }
}
