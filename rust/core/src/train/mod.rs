//! Training. A [`Training`] is one loop over the steps of its objective's stages, on an [`Engine`].

mod baselines;
mod basis;
mod blending;
mod calibrate;
mod checkpoint;
pub mod cluster;
mod data;
mod engine;
mod factors;
mod finish;
mod judges;
mod objective;
mod refine;
mod run;
mod schedule;
mod stage;
mod state;
mod tensor;
#[cfg(test)]
mod tests;
mod trainer;
mod training;
mod trial;
mod tuner;
mod workspace;

pub use checkpoint::{is_checkpoint, rank_search_in};
pub use engine::{Engine, Local};
pub use run::Limits;
pub use tensor::{Member, Tensor};
pub use training::Training;
pub use trial::TrialResult;
