//! What users call: the builder, and the handles of a pipeline that has started.

mod blocking;
mod builder;
mod control;
mod dead_letters;
mod emitter;
mod error;
mod fallible;
mod function;
mod graph;
mod handler;
mod input;
mod kinds;
mod options;
mod outputs;
mod plan;
mod running;
mod service;
mod stages;
mod stateful;
mod stats;
mod wiring;

pub use blocking::{Blocking, blocking};
pub use builder::Pipeline;
pub use control::Control;
pub use dead_letters::DeadLetters;
pub use emitter::{Emitter, IntoStreamHandler};
pub use error::{FlushError, StartError, StoreError, SubmitError};
pub use fallible::{Fallible, fallible};
pub use handler::{Handler, IntoHandler};
pub use input::Input;
pub use options::StageOptions;
pub use outputs::Outputs;
pub use running::{Report, Running};
pub use service::{Service, service};
pub use stateful::{IntoStateHandler, MakeState};
pub use stats::{StageStats, Stats};
