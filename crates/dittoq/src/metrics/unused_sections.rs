//! Gives the config's check for unused sections the names of the process's channels.
//!
//! Only the metrics have a list of those names, and `config` does not import `metrics`.

use super::registry;
use crate::config::Config;

impl Config {
    /// Logs each section that no stage and no channel of the process has used.
    pub(crate) fn report_unused_sections(&self, stages: &[&str]) {
        self.log_unused_sections(stages, registry::channel_names);
    }
}
