//! Channels that check their own contract while they run.

mod settings;

pub use settings::{Mode, ParseError, Recorder};
