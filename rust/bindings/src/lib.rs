//! `gmpl._core`: a thin layer over `gmpl-core`. Options and records cross it as JSON.

mod arrow;
mod cluster;
mod features;
mod gateway;
mod model;
mod ranking;
mod store;
mod tensor;
mod train;
mod user_items;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{arrow::Batch, cluster::Driver, cluster::Shard, gateway::Call, model::Model};
    #[pymodule_export]
    use crate::{features::Features, ranking::Exclusion, ranking::Recommender, user_items::UserItems};
    #[pymodule_export]
    use crate::{
        store::Builder, store::View, store::is_store, tensor::Tensor, train::Run, train::is_checkpoint,
        train::preset_settings,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MAX_RANK: usize = gmpl_core::kernel::MAX_RANK;
    #[pymodule_export]
    const LEAST_WEIGHT: f32 = gmpl_core::store::LEAST_WEIGHT;
    #[pymodule_export]
    const MOST_REFINED_ENTRIES: u64 = gmpl_core::base::MOST_REFINED_ENTRIES;

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::gateway::catch_panics();
        Ok(())
    }

    #[pyfunction]
    fn kernel() -> &'static str {
        gmpl_core::kernel::Kernel::chosen().name()
    }

    #[pyfunction]
    fn held_out_share(entries: u64) -> f64 {
        gmpl_core::view::held_out_share(entries)
    }

    #[pyfunction]
    fn is_worth_refit(share: f64) -> bool {
        gmpl_core::view::is_worth_refit(share)
    }

    /// Heeds the process's affinity and a container's CPU quota.
    #[pyfunction]
    fn available_threads() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }

    #[pyfunction]
    fn remove_temporary_folders() {
        gmpl_core::base::Scratch::remove_all();
    }
}
