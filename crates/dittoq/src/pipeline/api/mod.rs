//! What users call: the builder, and the handles of a pipeline that has started.

mod adapters;
mod builder;
mod control;
mod dead_letters;
mod error;
mod handler;
mod input;
mod kinds;
mod outputs;
mod running;
mod stats;

pub use adapters::{Blocking, Service, blocking, service};
pub use builder::Pipeline;
pub use control::Control;
pub use dead_letters::DeadLetters;
pub use error::{FlushError, StartError, StoreError, SubmitError};
pub use handler::{Handler, IntoHandler};
pub use input::Input;
pub use outputs::Outputs;
pub use running::{Report, Running};
pub use stats::{StageStats, Stats};
