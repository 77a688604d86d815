//! Settings from a file and the environment.

/// The settings of every channel.
#[derive(Debug, Default)]
pub struct Config;
