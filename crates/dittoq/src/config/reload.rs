//! What a reload keeps of the config that it replaces, and what it cannot change.

use std::sync::Arc;

use super::error::ConfigError;
use super::file;
use super::handle::Config;

impl Config {
    /// Returns this config, with the settings that were made in code on `current` added to it. If
    /// it cannot replace `current`, this logs the reason and returns `None`.
    pub(crate) fn merged_for_reload(&self, current: &Self) -> Option<Self> {
        let log = |error: &ConfigError| tracing::error!(target: "dittoq", %error, "keeping the old settings");
        self.clone().merge(current).inspect_err(log).ok()
    }

    /// Logs each section that is read only at the start, and that differs from the one in `first`.
    pub(super) fn warn_of_changes_that_need_a_restart(&self, first: &Self) {
        let (old, new) = (&first.document, &self.document);
        for (section, is_same) in [
            ("metrics", old.metrics.resolve() == new.metrics.resolve()),
            ("admin", old.admin.resolve() == new.admin.resolve()),
            ("sqlite", old.sqlite.resolve() == new.sqlite.resolve()),
            ("postgres", old.postgres.resolve() == new.postgres.resolve()),
            ("nats", old.nats.resolve() == new.nats.resolve()),
            ("run", old.run.resolve() == new.run.resolve()),
        ] {
            if !is_same {
                tracing::warn!(target: "dittoq", "a change of [{section}] needs a restart");
            }
        }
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
