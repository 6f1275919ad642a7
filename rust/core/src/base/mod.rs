//! What every other module shares: small types, errors, the context of a call, and safe files.

mod blend_record;
pub(crate) mod calibration;
pub(crate) mod container;
pub mod context;
pub mod error;
pub(crate) mod files;
mod loss;
mod moments;
mod objective;
mod prior;
pub mod random;
mod rank;
mod recipe;
mod record;
mod scale;
mod scratch;
mod settings;
mod side;
mod weights;

pub use blend_record::{ActivityNdcg, BlendRecord, PartEffect};
pub use calibration::{Calibration, Coverage, Noisiness};
pub use loss::Loss;
pub(crate) use loss::log_loss;
pub use moments::Moments;
pub(crate) use moments::{MeanRow, ordered_sum};
pub use objective::ObjectiveName;
pub use prior::LearntPrior;
pub use rank::{FactorRecord, RankSearch, RankTrial};
pub use recipe::{MOST_REFINED_ENTRIES, Recipe};
pub use record::{
    Activity, Addition, AdditionRecord, Event, FeatureRecord, Part, PassRecord, RankingRecord, Rates,
    RefinementRecord, RunRecord, Stop,
};
pub use scale::Scale;
pub use scratch::Scratch;
pub use settings::{Method, Preset, Settings};
pub use side::Side;
pub(crate) use weights::{Penalty, Power};
pub use weights::{Weighting, Weights};
