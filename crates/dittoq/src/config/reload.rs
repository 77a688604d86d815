//! What a reload keeps of the config that it replaces.

use std::sync::Arc;

use super::error::ConfigError;
use super::file;
use super::handle::Config;

impl Config {
    /// Returns this config, with the settings that were made in code on `current` added to it. If
    /// it cannot replace `current`, this logs the reason and returns `None`.
    pub(crate) fn succeeding(&self, current: &Self) -> Option<Self> {
        let log = |error: &ConfigError| tracing::error!(target: "dittoq", %error, "keeping the old settings");
        self.clone().merge(current).inspect_err(log).ok()
    }

    fn merge(mut self, current: &Self) -> Result<Self, ConfigError> {
        if let Some(path) = &self.blank_file
            && current.document.has_reloadable_keys_from_a_file()
        {
            return Err(file::blank_file_problem(path).into());
        }
        Arc::make_mut(&mut self.document).keep_code_settings(&current.document)?;
        Ok(self)
    }
}
