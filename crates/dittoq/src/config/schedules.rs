//! The `[schedules.NAME]` sections.

use std::collections::BTreeMap;
use std::fmt;

use super::error::{Location, Problem};
use super::layer::{self, Layer};
use super::settings::ScheduleSettings;
use super::tree::{Entry, named_header, normalize_name};

/// The name and the keys of each section. The map is keyed by [`normalize_name`], so that an
/// environment variable can address any schedule.
#[derive(Clone, Default)]
pub(super) struct Schedules(BTreeMap<String, (String, Layer<ScheduleSettings>)>);

impl Schedules {
    pub fn read(&mut self, entry: Entry, problems: &mut Vec<Problem>) {
        for section in layer::entries("[schedules.NAME]", entry, problems) {
            if layer::is_key_of::<ScheduleSettings>(&section) {
                let message = format!("the key {:?} belongs in [schedules.NAME]", section.key);
                problems.push(section.location.problem(message));
                continue;
            }
            let (name, layer) = self.0.entry(normalize_name(&section.key)).or_default();
            if name.is_empty() || !matches!(section.location, Location::Variable(_)) {
                name.clone_from(&section.key);
            }
            layer.read(&named_header("schedules", name), section, problems);
        }
    }

    pub fn layers(&self) -> impl Iterator<Item = (&str, &Layer<ScheduleSettings>)> {
        self.0.values().map(|(name, layer)| (name.as_str(), layer))
    }

    #[cfg(feature = "pipeline")]
    pub fn settings(&self, name: &str) -> Option<ScheduleSettings> {
        Some(self.0.get(&normalize_name(name))?.1.resolve())
    }
}

impl fmt::Display for Schedules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.layers().try_for_each(|(name, layer)| {
            let header = format!("\n{}", named_header("schedules", name));
            layer::show(f, &header, &layer.resolve())
        })
    }
}
