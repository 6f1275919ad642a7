//! The core of gmpl: a block store, SGD kernels, a particle swarm and the loop that joins them.
//!
//! Data flows one way: [`store`] → [`view`] → [`train`] (steered by [`tuner`]) → [`model`].

#![deny(unsafe_code)]

pub mod container;
pub mod context;
pub mod error;
pub mod files;
pub mod forecast;
pub mod ids;
#[allow(unsafe_code)]
pub mod kernel;
#[allow(unsafe_code)]
pub mod mapping;
pub mod model;
pub mod random;
pub mod schedule;
pub mod store;
pub mod train;
pub mod tuner;
pub mod view;

pub use context::Context;
pub use error::{Error, Result};
