//! What a pipeline asks of its config, beyond the settings of each stage.

use std::sync::Arc;

use super::error::{ConfigError, Location};
use super::handle::Config;
use super::settings::TaskLimits;
use super::timetable::Schedule;
use super::tree::{channel_header, named_header};
use crate::spelling;

const PARTITION_KEYS: &[&str] = &[
    "partition_workers",
    "partition_rate",
    "partition_burst",
    "partition_capacity",
];

impl Config {
    /// Returns the settings of `[schedules.NAME]`, if that section has a `cron`.
    pub fn schedule(&self, name: &str) -> Option<Schedule> {
        Schedule::new(self.document.schedules.settings(name)?)
    }

    /// Returns the names of the `[schedules.NAME]` sections, in alphabetical order.
    pub fn schedule_names(&self) -> Vec<String> {
        let layers = self.document.schedules.layers();
        layers.map(|(name, _)| name.to_owned()).collect()
    }

    /// Returns the settings of a schedule that the program declares, or an error if the config
    /// gives it no `cron`.
    pub(crate) fn required_schedule(&self, name: &str) -> Result<Schedule, ConfigError> {
        self.schedule(name).ok_or_else(|| {
            let (header, names) = (named_header("schedules", name), self.schedule_names());
            let names = Vec::from_iter(names.iter().map(String::as_str));
            let other = spelling::nearest(name, &names).filter(|it| *it != name);
            let hint = other.map(|it| format!(", or rename the section of {it:?}"));
            let message = format!(
                "the schedule {name:?} has no times; set cron in {header}, to a line such as \
                 \"0 3 * * *\" or to \"off\"{}",
                hint.unwrap_or_default()
            );
            Location::Unknown.problem(message).into()
        })
    }

    /// Returns the text of a section that gives `stage` these keys. The values must already be
    /// TOML.
    pub(crate) fn section_text(stage: &str, entries: &[(&str, String)]) -> String {
        let lines = entries
            .iter()
            .map(|(key, value)| format!("{key} = {value}\n"));
        format!("{}\n{}", channel_header(stage), String::from_iter(lines))
    }

    pub(crate) fn task_limits(&self) -> TaskLimits {
        self.document.tasks.resolve()
    }

    /// Returns this config with the defaults that the program gives `stage`. Every section
    /// overrides those defaults, and reloads keep them.
    pub(crate) fn with_stage_defaults(
        mut self,
        stage: &str,
        keys: &[(&str, String)],
    ) -> Result<Self, ConfigError> {
        if !keys.is_empty() {
            Arc::make_mut(&mut self.document).set_stage_defaults(stage, keys)?;
        }
        Ok(self)
    }

    /// Fails if a key for partitions was given to `stage`, which has no partitions. Such keys in
    /// `[defaults]` are allowed, because they apply only to the stages that have partitions.
    pub(crate) fn refuse_partition_keys(&self, stage: &str) -> Result<(), ConfigError> {
        let locations = PARTITION_KEYS.iter().filter_map(|key| {
            let location = self.document.location_of_own_key(stage, key)?;
            Some(location.problem(format!(
                "{key} is set for stage {stage:?}, which has no partitions; call `partition_by` \
                 just before that stage, or remove the key"
            )))
        });
        ConfigError::check(locations.collect())
    }

    /// Fails if `partition_capacity` was given to `stage`, whose partitions are in a store.
    pub(crate) fn refuse_partition_capacity(&self, stage: &str) -> Result<(), ConfigError> {
        let location = self
            .document
            .location_of_own_key(stage, "partition_capacity");
        ConfigError::check(Vec::from_iter(location.map(|location| {
            location.problem(format!(
                "partition_capacity is set for stage {stage:?}, whose store takes any number of \
                 tasks for a key; remove the key, or set the stage's transport to \"local\""
            ))
        })))
    }
}
