//! What a reload keeps of the config that it replaces.

use std::sync::{Arc, Mutex, PoisonError};

use super::{Config, ConfigError, file};

/// The config that something runs on, from one reload to the next.
#[derive(Debug)]
#[cfg_attr(not(feature = "pipeline"), allow(dead_code))]
pub(crate) struct CurrentConfig(Mutex<Config>);

#[cfg_attr(not(feature = "pipeline"), allow(dead_code))]
impl CurrentConfig {
    pub fn new(config: Config) -> Self {
        Self(Mutex::new(config))
    }

    /// Calls `apply` with `next` and the settings made in code so far. If the result would be
    /// invalid, it logs the error instead. Calls take turns, so the last one applied is the one kept.
    pub fn reload(&self, next: &Config, apply: impl FnOnce(&Config)) {
        let mut current = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match succeed(&current, next.clone()) {
            Ok(config) => {
                *current = config;
                apply(&current);
            }
            Err(error) => tracing::error!(target: "dittoq", %error, "keeping the old settings"),
        }
    }
}

/// `next`, with the settings that were made in code on `current`.
fn succeed(current: &Config, mut next: Config) -> Result<Config, ConfigError> {
    if let Some(path) = &next.blank_file
        && current.document.has_channel_keys_from_a_file()
    {
        return Err(file::emptied(path).into());
    }
    Arc::make_mut(&mut next.document).keep_code_settings(&current.document)?;
    Ok(next)
}
