//! Running the passes in several processes, with the result of one. The caller gives the transport.
//!
//! A worker ([`Shard`]) owns some user lanes for good. Item lanes go from worker to worker as the
//! schedule has them meet other user lanes, and after their last meeting to every worker, so
//! between passes each holds the whole item table. The driver ([`Remote`]) sends orders and gets
//! sums; factors pass through it only as files, at the start, at checkpoints and at the end.

mod job;
mod relay;
mod remote;
mod shard;
mod tables;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use job::Job;
pub use remote::{Crew, Remote};
pub use shard::{Parcel, Post, Shard};

use super::{Pass, Probe};

/// What the driver asks of every worker at once. It waits for all replies before the next order.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Load(PathBuf),
    Unload(PathBuf),
    Pass(Pass),
    Measure(Probe),
    KeepBest,
    RestoreBest,
}

impl Order {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Load(_) => "load",
            Self::Unload(_) => "unload",
            Self::Pass(_) => "pass",
            Self::Measure(_) => "measure",
            Self::KeepBest => "keep_best",
            Self::RestoreBest => "restore_best",
        }
    }
}

/// A worker's sums, each with its place among those of all workers.
pub type Reply = Vec<(usize, f64)>;

/// One worker's place among all.
#[derive(Clone, Copy, Debug)]
pub struct Seat {
    pub index: usize,
    pub workers: usize,
}

impl Seat {
    fn owner(self, lane: usize) -> usize {
        lane % self.workers
    }

    fn owns(self, lane: usize) -> bool {
        self.owner(lane) == self.index
    }

    fn lanes(self, lanes: usize) -> impl Iterator<Item = usize> + Clone {
        (self.index..lanes).step_by(self.workers)
    }
}
