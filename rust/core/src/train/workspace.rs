//! Entries and factors on this machine, and the work that is done on them.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::factors::Factors;
use super::judges::Judges;
use super::schedule::{Meeting, Schedule};
use crate::base::context::{cached, lock};
use crate::base::random::{self, Purpose};
use crate::base::{Loss, Part, Rates, Scale, Side, Weights, files, ordered_sum};
use crate::budget::{Plan, Workload};
use crate::kernel::{Kernel, NOTHING_UPCOMING, OutOfRange, Step};
use crate::solve::{Rows, Scope, SideSolver};
use crate::store::Grid;
use crate::view::{CHUNK, Chunk, Entries, Reader, Sample};
use crate::{Context, Error, Result, sys};

/// A step overshoots once η times the entry's weight is much above this, so heavier weights wait for a lower η.
const MOST_WEIGHTED_RATE: f64 = 0.25;

/// All that decides the outcome of a pass, or of a part of one.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Pass {
    pub seed: u64,
    pub loss: Loss,
    /// The size of an error so far, which sets the absolute loss's pulls.
    pub typical_error: f64,
    pub non_negative: bool,
    pub rates: Rates,
    pub scale: Scale,
    /// Standardised values are cut back to this size.
    pub bound: f32,
    pub part: Part,
    /// The validation entries that are not trained on.
    pub spared: Sample,
}

impl Pass {
    pub fn schedule(&self, grid: &Grid) -> Schedule {
        Schedule::new(grid.partitions, self.seed, self.part)
    }

    /// The highest weight that a step is taken with.
    fn most_weight(&self) -> f32 {
        let Rates { learning_rate, regularization } = self.rates;
        (MOST_WEIGHTED_RATE / (learning_rate * regularization.max(1.0))).max(1.0) as f32
    }
}

/// How to measure the validation entries.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Probe {
    pub loss: Loss,
    pub scale: Scale,
    pub sample: Sample,
    pub clip: bool,
    /// Sum the squares of `x·y`, without the biases, in place of the errors'.
    pub interaction: bool,
}

/// All that decides the outcome of solving one side's rows.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct HalfSweep {
    pub scope: Scope,
    pub side: Side,
    pub weights: Weights,
}

/// All that decides a [`Rows`].
#[derive(Clone, Copy, PartialEq)]
struct Grouping {
    scope: Scope,
    spared: Sample,
    bytes: u64,
}

pub struct Workspace {
    pub train: Arc<Reader>,
    pub validation: Arc<Reader>,
    pub live: Factors,
    pub best: Factors,
    pub plan: Plan,
    /// The bytes that sweeps may take for grouping entries, and for the tables of refining.
    pub for_grouping: u64,
    /// Those that were last asked for. The budget has room for no more.
    rows: Mutex<Option<(Grouping, Arc<Rows>)>>,
    judges: OnceLock<Judges>,
}

pub fn in_time(deadline: Option<Instant>) -> Result<()> {
    if deadline.is_some_and(|deadline| Instant::now() > deadline) { Err(Error::OutOfTime) } else { Ok(()) }
}

impl Workspace {
    /// The tables follow `grid`.
    pub fn new(
        [train, validation]: [Entries; 2],
        grid: &Grid,
        work: Workload,
        plan: Plan,
        cx: &Context,
    ) -> Result<Self> {
        let live = Factors::new(grid, work, plan.live_on_disk, cx)?;
        let best = Factors::new(grid, work, plan.best_on_disk, cx)?;
        let ids = grid.ids(Side::Users) + grid.ids(Side::Items);
        let entries = train.total() + validation.total();
        let wanted = work.grouping_bytes(entries + ids, plan.workers)
            + work.refining_bytes(entries, ids, plan.workers);
        let for_grouping = wanted.min(plan.spare);
        let mut spare = plan.spare - for_grouping;
        let validation = Arc::new(Reader::new(validation, work.weight_unit, &mut spare));
        let train = Arc::new(Reader::new(train, work.weight_unit, &mut spare));
        Ok(Self {
            train,
            validation,
            live,
            best,
            plan,
            for_grouping,
            rows: Mutex::default(),
            judges: OnceLock::new(),
        })
    }

    /// The entries in a scope, by id.
    pub fn rows(&self, scope: Scope, cx: &Context) -> Result<Arc<Rows>> {
        let spared = if scope.with_validation { Sample::NONE } else { Sample::ALL };
        self.grouped(Grouping { scope, spared, bytes: self.for_grouping }, cx)
    }

    /// All users' entries but the `spared` ones, grouped within so many bytes.
    pub fn rows_sparing(&self, spared: Sample, bytes: u64, cx: &Context) -> Result<Arc<Rows>> {
        let scope = Scope { user_stripes: self.grid().users.len(), with_validation: spared != Sample::ALL };
        self.grouped(Grouping { scope, spared, bytes }, cx)
    }

    fn grouped(&self, wanted: Grouping, cx: &Context) -> Result<Arc<Rows>> {
        let mut kept = lock(&self.rows);
        if let Some((_, rows)) = kept.as_ref().filter(|(grouping, _)| *grouping == wanted) {
            return Ok(rows.clone());
        }
        *kept = None;
        sys::return_freed_memory();
        let Grouping { scope, spared, bytes } = wanted;
        let rows =
            Rows::sparing([&self.train, &self.validation], scope, spared, self.plan.workers, bytes, cx)?;
        Ok(kept.insert((wanted, Arc::new(rows))).1.clone())
    }

    pub fn forget_rows(&self) {
        lock(&self.rows).take();
    }

    /// Solves the live rows of the stripes that are `chosen`. `may_go_on` is asked before each.
    pub fn sweep(
        &self,
        half: &HalfSweep,
        chosen: impl Fn(&usize) -> bool,
        may_go_on: &(dyn Fn() -> Result<()> + Sync),
        cx: &Context,
    ) -> Result<()> {
        let HalfSweep { scope, side, weights } = *half;
        let rows = &*self.rows(scope, cx)?;
        let Factors { tables, work, .. } = &self.live;
        let stripes: Vec<usize> = rows.stripes(side).filter(chosen).collect();
        SideSolver { rows, tables, rank: work.rank, width: work.width(), side, weights }
            .run(&stripes, may_go_on, cx)
    }

    /// The users by whose lists tuning is judged. A run has one set, of its first scope.
    pub fn judges(&self, rows: &Rows, cx: &Context) -> Result<&Judges> {
        cached(&self.judges, || Judges::choose(rows, &self.validation.entries, self.live.work.symmetric, cx))
    }

    /// The live factors' summed NDCG for the judges in each of some user stripes.
    pub fn judge(&self, scope: Scope, stripes: &[usize], cx: &Context) -> Result<Vec<f64>> {
        self.judge_factors(&self.live, scope, stripes, cx)
    }

    pub fn judge_factors(
        &self,
        factors: &Factors,
        scope: Scope,
        stripes: &[usize],
        cx: &Context,
    ) -> Result<Vec<f64>> {
        let rows = self.rows(scope, cx)?;
        self.judges(&rows, cx)?.of_factors(factors, &rows, stripes, cx)
    }

    /// Those of the entries that are trained on, in a block whose validation entries may be spared.
    pub fn readers(&self, is_spared: bool) -> Vec<&Reader> {
        if is_spared { vec![&self.train] } else { vec![&self.train, &self.validation] }
    }

    pub fn grid(&self) -> &Grid {
        self.validation.entries.grid()
    }

    /// Trains on the entries of the pass. Returns each meeting's losses, as [`Schedule::run`] orders them.
    pub fn pass(&self, pass: &Pass, deadline: Option<Instant>, cx: &Context) -> Result<Vec<f64>> {
        let schedule = pass.schedule(self.grid());
        let [users, items] = self.live.bytes;
        // The rows of one side must move between the cores; let it be the smaller.
        let home: fn(Meeting) -> usize =
            if users > items { |meeting| meeting.user_partition } else { |meeting| meeting.item_partition };
        schedule.run(cx, self.plan.workers, home, |chunk: &mut Chunk, meeting| {
            in_time(deadline)?;
            self.meet(pass, &schedule, meeting, chunk, cx)
        })
    }

    /// How many entries the pass trains on.
    pub fn entries_in(&self, pass: &Pass) -> u64 {
        let (grid, schedule) = (self.grid(), pass.schedule(self.grid()));
        let mut entries = 0;
        for user_stripe in 0..grid.users.len() {
            for round in 0..schedule.rounds() {
                let item_partition = schedule.meeting(round, user_stripe % grid.partitions).item_partition;
                let is_spared = pass.spared.has(grid, user_stripe, item_partition);
                for item_stripe in (item_partition..grid.items.len()).step_by(grid.partitions) {
                    let block = grid.block(user_stripe, item_stripe);
                    entries += u64::from(self.train.entries.count(block));
                    entries += if is_spared { 0 } else { u64::from(self.validation.entries.count(block)) };
                }
            }
        }
        entries
    }

    /// A meeting's blocks, a user stripe after another so that its rows stay in the cache.
    pub fn blocks_of(&self, meeting: Meeting, seed: u64) -> Vec<usize> {
        let grid = self.grid();
        let mut generator = random::stream(
            seed,
            Purpose::Rounds,
            1 + meeting.round * grid.partitions + meeting.user_partition,
        );
        let mut stripes = |partition: usize, count: usize| {
            let mut stripes: Vec<usize> = (partition..count).step_by(grid.partitions).collect();
            stripes.shuffle(&mut generator);
            stripes
        };
        let (users, items) = (
            stripes(meeting.user_partition, grid.users.len()),
            stripes(meeting.item_partition, grid.items.len()),
        );
        users.iter().flat_map(|&user| items.iter().map(move |&item| grid.block(user, item))).collect()
    }

    /// Trains on the blocks of one meeting, and returns their losses.
    pub fn meet(
        &self,
        pass: &Pass,
        schedule: &Schedule,
        meeting: Meeting,
        chunk: &mut Chunk,
        cx: &Context,
    ) -> Result<f64> {
        let blocks = self.blocks_of(meeting, pass.seed);
        let is_spared = pass.spared.has(self.grid(), meeting.user_partition, meeting.item_partition);
        let readers = self.readers(is_spared);
        // The disk works a round ahead of this partition.
        let mut upcoming = Vec::new();
        if self.train.is_streaming() && meeting.round + 1 < schedule.rounds() {
            upcoming = self.blocks_of(schedule.meeting(meeting.round + 1, meeting.user_partition), pass.seed);
        }
        if meeting.round == 0 {
            blocks.iter().for_each(|&block| self.train.read_ahead(block));
        }
        let step = Step {
            learning_rate: pass.rates.learning_rate as f32,
            regularization: pass.rates.regularization as f32,
            gradient: pass.loss.gradient(pass.scale, pass.typical_error),
            non_negative: pass.non_negative,
        };
        let kernel = Kernel::chosen();
        let width = self.live.width();
        let mut losses = 0.0;
        for (turn, &block) in blocks.iter().enumerate() {
            if let Some(&upcoming) = upcoming.get(turn) {
                readers.iter().for_each(|reader| reader.read_ahead(upcoming));
            }
            let selections = readers.iter().map(|reader| reader.get(block)).collect::<Result<Vec<_>>>()?;
            let mut order: Vec<_> = selections
                .iter()
                .flat_map(|part| (0..part.chunks()).map(move |index| (part, index)))
                .collect();
            order.shuffle(&mut random::stream(pass.seed, Purpose::Blocks, block));
            let (user_stripe, item_stripe) = self.grid().stripes_of(block);
            let (mut users, mut items) =
                (self.live.tables[0].write(user_stripe), self.live.tables[1].write(item_stripe));
            for (turn, &(selection, index)) in order.iter().enumerate() {
                cx.check()?;
                selection.fill(index, chunk);
                pass.scale.standardise_within(chunk.values_mut(), pass.bound);
                let next = order.get(turn + 1).map_or(NOTHING_UPCOMING, |(part, index)| part.bytes(*index));
                let tables = (&mut users[..], &mut items[..]);
                let found = if chunk.has_weights() {
                    chunk.cap_weights(pass.most_weight());
                    kernel.update_weighted(
                        tables,
                        width,
                        chunk.pairs(),
                        [chunk.values(), chunk.weights()],
                        step,
                    )
                } else {
                    kernel.update(tables, width, chunk.pairs(), chunk.values(), step, next)
                };
                losses += f64::from(found.map_err(|error| self.altered(error))?);
            }
        }
        Ok(losses)
    }

    /// Blocks are checked when first read, so a bad row means that a file changed since.
    pub fn altered(&self, _: OutOfRange) -> Error {
        files::changed(&self.train.entries.blocks.folder, "store")
    }

    /// Calls `visit` with each chunk of a block's validation entries, standardised, its
    /// predictions, and the rows of the two stripes.
    pub fn predict_block(
        &self,
        factors: &Factors,
        block: usize,
        scale: Scale,
        chunk: &mut Chunk,
        mut visit: impl FnMut(&Chunk, &mut [f32], [&[f32]; 2]),
    ) -> Result<()> {
        let (selection, (user_stripe, item_stripe)) =
            (self.validation.get(block)?, self.grid().stripes_of(block));
        let (users, items) = (factors.tables[0].read(user_stripe), factors.tables[1].read(item_stripe));
        let mut predictions = [0.0; CHUNK];
        selection.scan(chunk, |chunk| {
            scale.standardise(chunk.values_mut());
            let predictions = &mut predictions[..chunk.values().len()];
            let predicted =
                Kernel::chosen().predict((&users, &items), factors.width(), chunk.pairs(), predictions);
            predicted.map_err(|error| self.altered(error))?;
            visit(chunk, predictions, [&users, &items]);
            Ok(())
        })
    }

    /// The live factors' loss on each of some user stripes' validation entries, summed in block order.
    pub fn measure(&self, probe: &Probe, stripes: &[usize], cx: &Context) -> Result<Vec<f64>> {
        let width = self.live.width();
        let (low, high) =
            if probe.clip { probe.scale.standard_range() } else { (f32::NEG_INFINITY, f32::INFINITY) };
        cx.map(self.plan.workers, stripes.len(), |chunk: &mut Chunk, index| {
            let mut sum = 0.0;
            let mut add = |chunk: &Chunk, scores: &mut [f32], [users, items]: [&[f32]; 2]| {
                if probe.interaction {
                    for ((user, item, _), score) in chunk.iter().zip(&mut *scores) {
                        *score -= users[user * width] + items[item * width + 1];
                    }
                    sum += ordered_sum(scores, |score| f64::from(score) * f64::from(score));
                } else {
                    // Unlike `min` and `max`, `clamp` lets a NaN through to be noticed.
                    scores.iter_mut().for_each(|score| *score = score.clamp(low, high));
                    sum += if chunk.has_weights() {
                        probe.loss.weighted_sum(scores, [chunk.values(), chunk.weights()], probe.scale)
                    } else {
                        probe.loss.sum(scores, chunk.values(), probe.scale)
                    };
                }
            };
            for block in probe.sample.blocks(self.grid(), stripes[index]) {
                cx.check()?;
                self.predict_block(&self.live, block, probe.scale, chunk, &mut add)?;
            }
            Ok(sum)
        })
    }
}
