//! What a reload keeps of the config that it replaces.

use std::sync::Arc;

use super::{Config, ConfigError, file};

impl Config {
    /// This config, with the settings that were made in code on `current`. If it is unfit to
    /// replace `current`, the reason is logged instead.
    pub(crate) fn succeeding(&self, current: &Self) -> Option<Self> {
        let log = |error: &ConfigError| tracing::error!(target: "dittoq", %error, "keeping the old settings");
        self.clone().merge(current).inspect_err(log).ok()
    }

    fn merge(mut self, current: &Self) -> Result<Self, ConfigError> {
        if let Some(path) = &self.blank_file
            && current.document.has_reloadable_keys_from_a_file()
        {
            return Err(file::emptied(path).into());
        }
        Arc::make_mut(&mut self.document).keep_code_settings(&current.document)?;
        Ok(self)
    }
}
