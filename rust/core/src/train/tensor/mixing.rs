//! Making one model of a tensor's runs.

use std::sync::Mutex;

use super::case::Case;
use super::census::Census;
use super::{smoothing, weights};
use crate::base::context::lock;
use crate::base::{Calibration, Loss, Stop};
use crate::model::{
    Errors, Ingredients, KnownError, MEMBERS, Mixer, Mixing, MixingRecord, Model, Nearby, Opinions, PATTERNS,
    Smoothing, UNFOLDINGS, Unfolding,
};
use crate::train::calibrate::set_quantiles;
use crate::view::View;
use crate::{Context, Error, Result};

/// What one run has made.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    /// What goes into the file.
    pub finished: &'a Model,
    /// What the weights are chosen for: the same, or the model from before a refit on the judged entries.
    pub judged: &'a Model,
}

pub struct Members<'a> {
    pub pairs: Member<'a>,
    pub unfoldings: [Option<Member<'a>>; UNFOLDINGS],
    /// As in the record.
    pub too_sparse: [bool; UNFOLDINGS],
    pub stop: Option<Stop>,
}

pub struct MixingEntries<'a> {
    pub train: &'a View,
    /// Those that the finished models have learnt as well.
    pub refitted: Option<&'a View>,
    pub judged: &'a View,
    pub census: &'a Census,
    pub may_keep_errors: bool,
    /// The memory that mixing needs.
    pub held: u64,
}

/// A mixture before its smoothing is known.
struct Weighted {
    cases: Vec<Case>,
    weights: [[f32; MEMBERS]; PATTERNS],
}

impl<'a> Members<'a> {
    pub fn mix(&self, entries: &MixingEntries, cx: &Context) -> Result<Model> {
        let pairs = self.pairs.finished;
        let Some(loss) = pairs.header.training.recipe.objective.loss() else {
            return Err(Error::Option("only models of values can have contexts".into()));
        };
        let contexts = &entries.census.contexts;
        let mixer = |pick: fn(Member<'a>) -> &'a Model, sizes_errors| {
            Mixer::new(
                pick(self.pairs),
                self.unfoldings.map(|member| member.map(pick)),
                contexts,
                sizes_errors,
                cx,
            )
        };
        let mut weighted = Weighted::on(&mixer(|member| member.judged, true)?, entries, loss, cx)?;
        // A probability's error is no guide to the next one's: it is that of one draw.
        let (mut errors, mut smoothing) = (Vec::new(), None);
        if entries.may_keep_errors && loss != Loss::Logistic {
            let judged = mixer(|member| member.judged, false)?;
            let errors = weighted.errors(&judged, [Some(entries.train), None], entries.held, cx)?;
            smoothing = weighted.choose_smoothing(&errors, loss);
        }
        if smoothing.is_some() {
            let (finished, learnt) =
                (mixer(|member| member.finished, false)?, [Some(entries.train), entries.refitted]);
            errors = weighted.errors(&finished, learnt, entries.held, cx)?;
        }
        let mixing = Mixing {
            context_type: entries.census.context_type,
            weights: weighted.weights,
            smoothing,
            tested: weights::are_tested(&weighted.cases),
            calibration: weighted.calibration(self.pairs.judged, smoothing),
            record: weighted.record(self, smoothing),
        };
        let unfoldings = self.unfoldings.map(|member| member.map(|member| member.finished));
        let sample = &entries.census.sample;
        pairs.with_mixture(Ingredients { mixing, contexts, unfoldings, errors: &errors, sample }, cx)
    }
}

impl Weighted {
    fn on(mixer: &Mixer, entries: &MixingEntries, loss: Loss, cx: &Context) -> Result<Self> {
        let note = |cases: &mut Vec<Case>, &opinions: &Opinions, value, weight| {
            cases.push(Case { opinions, value, weight, nearby: Nearby::default() });
        };
        let cases = mixer.scan(entries.judged, ("mixing the layouts", entries.held), cx, note)?.concat();
        Ok(Self { weights: weights::choose(&cases, loss), cases })
    }

    /// Of the mixed predictions for some entries that the members have learnt. They are sorted.
    fn errors(
        &self,
        mixer: &Mixer,
        views: [Option<&View>; 2],
        held: u64,
        cx: &Context,
    ) -> Result<Vec<KnownError>> {
        const AT_ONCE: usize = 1 << 10;
        let count = views.iter().flatten().map(|view| view.len() as usize).sum();
        let all = Mutex::new(Vec::with_capacity(count));
        let note = |latest: &mut Vec<KnownError>, opinions: &Opinions, value: f32, _| {
            let error = value - opinions.mixed(&self.weights);
            latest.extend(opinions.cell.map(|(cell, place)| KnownError { pair: cell.pair(), place, error }));
            if latest.len() == AT_ONCE {
                lock(&all).append(latest);
            }
        };
        for view in views.into_iter().flatten() {
            let rest = mixer.scan(view, ("measuring the errors", held), cx, note)?;
            lock(&all).extend(rest.into_iter().flatten());
        }
        let mut errors = std::mem::take(&mut *lock(&all));
        KnownError::sort(&mut errors);
        Ok(errors)
    }

    fn choose_smoothing(&mut self, errors: &[KnownError], loss: Loss) -> Option<Smoothing> {
        self.cases.iter_mut().for_each(|case| case.nearby = case.opinions.nearby(errors));
        let own =
            Vec::from_iter(self.cases.iter().map(|case| case.value - case.opinions.mixed(&self.weights)));
        smoothing::choose(&self.cases, &own, loss)
    }

    fn prediction(&self, case: &Case, pairs: &Model, smoothing: Option<Smoothing>) -> f32 {
        let shift = smoothing.map_or(0.0, |smoothing| smoothing.shift(case.nearby));
        (case.opinions.mixed(&self.weights) + shift).clamp(pairs.header.scale.min, pairs.header.scale.max)
    }

    /// None if the members have no intervals.
    fn calibration(&self, pairs: &Model, smoothing: Option<Smoothing>) -> Option<Calibration> {
        let mut calibration = pairs.header.calibration.clone()?;
        let sized = |case: &Case| {
            let error = f64::from(case.value) - f64::from(self.prediction(case, pairs, smoothing));
            (case.opinions.error_size(&self.weights), error)
        };
        let sized = Vec::from_iter(self.cases.iter().filter(|case| case.opinions.cell.is_some()).map(sized));
        if !sized.is_empty() {
            set_quantiles(&mut calibration, sized);
        }
        Some(calibration)
    }

    fn record(&self, members: &Members, smoothing: Option<Smoothing>) -> MixingRecord {
        let pairs = members.pairs.judged;
        let (none, scale) = (Errors::default(), pairs.header.scale);
        let mut record = MixingRecord {
            errors: none,
            unsmoothed: none,
            member_errors: [none; MEMBERS],
            shares: [0.0; MEMBERS],
            too_sparse: members.too_sparse,
            stop: members.stop,
        };
        for case @ &Case { opinions, value, weight, .. } in &self.cases {
            record.errors.note(self.prediction(case, pairs, smoothing), value, weight, scale);
            record.errors.unseen += u64::from(opinions.has_unseen_id);
            record.errors.unseen_contexts += u64::from(opinions.cell.is_none() && !opinions.has_unseen_id);
            record.unsmoothed.note(self.prediction(case, pairs, None), value, weight, scale);
            let knowing =
                Unfolding::ALL.into_iter().filter(|unfolding| opinions.pattern & unfolding.bit() != 0);
            for member in [0].into_iter().chain(knowing.map(Unfolding::member)) {
                record.member_errors[member].note(opinions.predictions[member], value, weight, scale);
                record.shares[member] +=
                    f64::from(self.weights[opinions.pattern][member]) / self.cases.len() as f64;
            }
        }
        record
    }
}
