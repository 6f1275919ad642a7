//! A worker: some user lanes with their blocks, and a copy of the item table.

use std::path::Path;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::job::Share;
use super::relay::{Address, Relay, Turn};
use super::{Order, Reply, Seat, tables};
use crate::context::{Resources, lock};
use crate::schedule::Schedule;
use crate::store::Grid;
use crate::train::{Engine, Factors, Local, Pass, Plan, Probe, Side, Workspace};
use crate::view::{Chunk, Reader};
use crate::{Context, Error, Result};

/// How long a worker waits for item lanes before it asks whether its own parcels arrived.
const PATIENCE: Duration = Duration::from_millis(500);

/// Item lanes as they are after some rounds of a pass.
pub struct Parcel<Floats> {
    pub rounds: usize,
    pub lanes: Vec<usize>,
    pub floats: Floats,
}

/// The way to the other workers' [`Shard::receive`].
pub trait Post: Sync {
    /// Starts sending, without waiting for the arrival.
    fn send(&self, workers: Vec<usize>, parcel: Parcel<Vec<f32>>) -> Result<()>;
    /// Fails if a parcel was lost, for which another worker would wait for ever.
    fn check(&self) -> Result<()>;
}

struct Arrivals {
    /// The rounds of this pass that this worker's copy of each item lane has had.
    item_rounds: Vec<usize>,
    halted: bool,
}

pub struct Shard {
    workspace: Workspace,
    seat: Seat,
    arrivals: Mutex<Arrivals>,
    changed: Condvar,
}

impl Shard {
    /// `job` is the folder of a [`super::Job`].
    pub fn open(job: &Path, seat: Seat, cx: &Context) -> Result<Self> {
        let Share { rank, train, validation } = Share::open(job, seat, cx)?;
        let (whole, lanes) = (validation.grid(), validation.grid().lanes);
        if seat.index >= seat.workers || seat.workers > lanes {
            return Err(Error::Option(format!("these entries can keep at most {lanes} workers busy")));
        }
        let is_own = |stripe: usize| seat.owns(stripe % lanes);
        let users = whole.users.iter().enumerate().map(|(at, &rows)| if is_own(at) { rows } else { 0 });
        let grid = Grid { users: users.collect(), ..whole.clone() };

        // Room for a parcel on its way out and one on its way in.
        let parcels = 2 * Factors::bytes(&grid, rank)[Side::Items as usize] / seat.workers as u64;
        let planning = Context::new(Resources {
            threads: cx.threads().min(seat.lanes(lanes).count()),
            resident: cx.resources.resident + parcels,
            ..cx.resources.clone()
        });
        let plan = Plan::new(&train, &grid, rank, 0, &planning)?;
        // A reader weighs all blocks against what is spare, but only this worker's will be mapped.
        let layout = &train.blocks.layout;
        let own_files = layout.files.iter().enumerate().filter(|&(stripe, _)| is_own(stripe));
        let own_bytes: u64 = own_files.map(|(_, file)| file.bytes).sum();
        let mut spare = (plan.spare as f64 * layout.bytes() as f64 / own_bytes.max(1) as f64) as u64;
        let workspace = Workspace {
            live: Factors::new(&grid, rank, plan.live_on_disk, cx)?,
            best: Factors::new(&grid, rank, plan.best_on_disk, cx)?,
            validation: Reader::new(validation, &mut spare),
            train: Reader::new(train, &mut spare),
            plan,
        };
        let arrivals = Mutex::new(Arrivals { item_rounds: vec![0; lanes], halted: false });
        Ok(Self { workspace, seat, arrivals, changed: Condvar::new() })
    }

    pub fn obey(&self, order: &Order, post: &dyn Post, cx: &Context) -> Result<Reply> {
        let (workspace, seat) = (&self.workspace, self.seat);
        match order {
            Order::Pass(pass) => return self.pass(pass, post, cx),
            Order::Measure(probe) => return self.measure(probe, cx),
            Order::Load(folder) => {
                tables::read(workspace, folder, |side, lane| side == Side::Items || seat.owns(lane), cx)?;
            }
            Order::Unload(folder) => tables::write(workspace, folder, |_, lane| seat.owns(lane), cx)?,
            Order::KeepBest => Local.keep_best(workspace, cx)?,
            Order::RestoreBest => Local.restore_best(workspace, cx)?,
        }
        Ok(Reply::new())
    }

    /// Takes in another worker's item lanes. It may come before this worker's own order to pass.
    pub fn receive(&self, parcel: &Parcel<&[f32]>) -> Result<()> {
        let (table, mut floats) = (&self.workspace.live.tables[Side::Items as usize], parcel.floats);
        for stripe in self.item_stripes(&parcel.lanes) {
            let mut stripe = table.write(stripe);
            let rows = floats.split_off(..stripe.len());
            stripe.copy_from_slice(rows.ok_or_else(|| Error::Engine("a parcel is cut short".into()))?);
        }
        let mut arrivals = lock(&self.arrivals);
        parcel.lanes.iter().for_each(|&lane| arrivals.item_rounds[lane] = parcel.rounds);
        self.changed.notify_all();
        Ok(())
    }

    /// Ends the pass under way, and any later one. The best factors stay whole.
    pub fn halt(&self) {
        lock(&self.arrivals).halted = true;
        self.changed.notify_all();
    }

    fn item_stripes(&self, lanes: &[usize]) -> impl Iterator<Item = usize> {
        let grid = self.workspace.grid();
        lanes.iter().flat_map(|&lane| (lane..grid.items.len()).step_by(grid.lanes))
    }

    fn pass(&self, pass: &Pass, post: &dyn Post, cx: &Context) -> Result<Reply> {
        let schedule = Schedule::new(self.workspace.grid().lanes, pass.seed);
        let relay = Mutex::new(Relay::new(&schedule, self.seat));
        let (sums, failure) = (Mutex::new(Reply::new()), Mutex::new(None));
        let work = || {
            let mut chunk = Chunk::default();
            while let Some(turn) = self.wait_for_turn(&relay, post)? {
                let meeting = turn.meeting;
                let squares = self.workspace.meet(pass, &schedule, meeting, &mut chunk, cx)?;
                lock(&sums).push((meeting.round * schedule.lanes() + meeting.user_lane, squares));
                let mut arrivals = lock(&self.arrivals);
                arrivals.item_rounds[meeting.item_lane] = meeting.round + 1;
                let departure = lock(&relay).end(&turn);
                drop(arrivals);
                self.changed.notify_all();
                if let Some((address, lanes)) = departure {
                    self.send(address, meeting.round + 1, lanes, post)?;
                }
            }
            Ok(())
        };
        cx.together(self.workspace.plan.workers, |_| {
            // A failure is noted before the halt, which makes the other threads fail too.
            let halt_unless_done = HaltOnDrop(self);
            match work() {
                Ok(()) => std::mem::forget(halt_unless_done),
                Err(error) => drop(lock(&failure).get_or_insert(error)),
            }
        });
        if let Some(error) = lock(&failure).take() {
            return Err(error);
        }
        // Every parcel of this pass is in, and none of the next leaves before this reply is.
        lock(&self.arrivals).item_rounds.fill(0);
        Ok(sums.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// `None` once every item lane has had its last round and is here.
    fn wait_for_turn(&self, relay: &Mutex<Relay>, post: &dyn Post) -> Result<Option<Turn>> {
        loop {
            let arrivals = lock(&self.arrivals);
            let item_rounds = &arrivals.item_rounds;
            if arrivals.halted {
                return Err(Error::Interrupted);
            }
            let turn = lock(relay).begin(item_rounds);
            if turn.is_some() || item_rounds.iter().all(|&rounds| rounds == item_rounds.len()) {
                return Ok(turn);
            }
            let (arrivals, waited) =
                self.changed.wait_timeout(arrivals, PATIENCE).unwrap_or_else(PoisonError::into_inner);
            drop(arrivals);
            if waited.timed_out() {
                post.check()?;
            }
        }
    }

    fn send(&self, address: Address, rounds: usize, lanes: Vec<usize>, post: &dyn Post) -> Result<()> {
        let (live, grid) = (&self.workspace.live, self.workspace.grid());
        let rows: usize = self.item_stripes(&lanes).map(|stripe| grid.items[stripe] as usize).sum();
        let mut floats = Vec::with_capacity(rows * live.width());
        for stripe in self.item_stripes(&lanes) {
            floats.extend_from_slice(&live.tables[Side::Items as usize].read(stripe));
        }
        let workers = match address {
            Address::Worker(worker) => vec![worker],
            Address::Everyone => (0..self.seat.workers).filter(|&other| other != self.seat.index).collect(),
        };
        post.send(workers, Parcel { rounds, lanes, floats })
    }

    fn measure(&self, probe: &Probe, cx: &Context) -> Result<Reply> {
        let grid = self.workspace.grid();
        let stripes: Vec<_> =
            (0..grid.users.len()).filter(|stripe| self.seat.owns(stripe % grid.lanes)).collect();
        cx.map(self.workspace.plan.workers, stripes.len(), |chunk: &mut Chunk, index| {
            let stripe = stripes[index];
            Ok((stripe, self.workspace.measure_stripe(stripe, probe, chunk, cx)?))
        })
    }
}

/// A thread that fails or panics leaves a meeting undone, for which no other may keep waiting.
struct HaltOnDrop<'a>(&'a Shard);

impl Drop for HaltOnDrop<'_> {
    fn drop(&mut self) {
        self.0.halt();
    }
}
