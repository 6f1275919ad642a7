//! The core of gmpl: a block store, SGD kernels, a particle swarm and the loop that joins them.
//!
//! Each module uses only those below it: [`train`], [`update`], [`model`], [`features`], `next`, `solve`,
//! [`view`], [`store`], [`ids`], `budget`, [`base`], [`kernel`], [`sys`].

#![deny(unsafe_code, missing_docs)]
// Tests compare with the platform's own float functions.
#![cfg_attr(test, allow(clippy::disallowed_methods))]

pub mod base;
mod budget;
pub mod features;
pub mod ids;
#[allow(unsafe_code)]
pub mod kernel;
pub mod model;
mod next;
mod solve;
pub mod store;
#[allow(unsafe_code)]
pub mod sys;
pub mod train;
pub mod update;
pub mod view;

pub use base::context::Context;
pub use base::error::{Error, Result};
