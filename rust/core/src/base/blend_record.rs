//! What tuning the blend of the `next` objective found. Each NDCG is of the judges' lists of 20.

use serde::{Deserialize, Serialize};

/// How the tuned blend did on the held-out events.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BlendRecord {
    /// The judges. If there were none, the blend is untuned and the rest is empty.
    pub users: u64,
    /// Under the tuned blend.
    pub ndcg: f64,
    /// Of lists of what is in fashion, at the best of a few half-lives.
    pub lately_ndcg: f64,
    /// Of lists of each judge's most frequent items, if repeats are listed.
    pub own_ndcg: Option<f64>,
    /// Fashion, and then the other parts that the blend has.
    pub parts: Vec<PartEffect>,
    /// By the judges' numbers of events.
    pub by_activity: Vec<ActivityNdcg>,
    /// If the times are a clock: one half-life of fashion before the latest event, and that event's.
    pub last_half_life: Option<[i64; 2]>,
    /// The hundredth of the items that have the most users.
    pub head_items: u64,
    /// Their share of a judge's list, on average.
    pub head_share_of_lists: f64,
    /// Their share of what a judge went on to pick.
    pub head_share_of_picks: f64,
    /// For each iteration, each particle's NDCG@100.
    pub swarm: Vec<Vec<f32>>,
}

/// What one part of the score is worth, with the other numbers as they were tuned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PartEffect {
    /// `fashion`, `neighbours`, `order`, `factors` or `repeats`.
    pub part: String,
    /// With no other part.
    pub alone: f64,
    /// With all the others.
    pub without: f64,
}

/// The judges who have from `least` up to twice as many events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ActivityNdcg {
    /// A power of two.
    pub least: u32,
    /// How many they are.
    pub users: u64,
    /// Under the tuned blend.
    pub ndcg: f64,
    /// Of lists of what is in fashion.
    pub fashion_ndcg: f64,
}
