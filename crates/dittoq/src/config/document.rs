//! The sections of a config, and which of them apply to a channel.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::admin::AdminSettings;
use super::error::{ConfigError, Location, Problem};
use super::layer::{self, Layer};
use super::nats::NatsSettings;
use super::schedules::Schedules;
use super::settings::{MetricsSettings, RunSettings, Settings, TaskLimits};
use super::sql::{PostgresSettings, SqliteSettings};
use super::tree::{Entry, Value, channel_header, normalize_name};
use crate::spelling;

const SECTIONS: &[&str] = &[
    "metrics",
    "admin",
    "defaults",
    "channels",
    "tasks",
    "schedules",
    "sqlite",
    "postgres",
    "nats",
    "run",
];

#[derive(Clone, Default)]
pub(super) struct Document {
    pub metrics: Layer<MetricsSettings>,
    pub admin: Layer<AdminSettings>,
    pub sqlite: Layer<SqliteSettings>,
    pub postgres: Layer<PostgresSettings>,
    pub nats: Layer<NatsSettings>,
    pub run: Layer<RunSettings>,
    pub tasks: Layer<TaskLimits>,
    pub schedules: Schedules,
    defaults: Layer<Settings>,
    /// The defaults that the program has given to each stage. Every section overrides these.
    stage_defaults: BTreeMap<String, Layer<Settings>>,
    /// The `[channels.NAME]` sections, keyed by [`normalize_name`]. Each list is in the order in
    /// which its sections were read.
    channels: BTreeMap<String, Vec<Section>>,
}

#[derive(Clone)]
struct Section {
    name: String,
    /// Whether the section came from an environment variable. The name of a variable cannot spell
    /// every channel name, so such a section applies to all channels with the same normalized name.
    from_variable: bool,
    /// Whether the section was written in the config itself, and not made by a variable or in code.
    #[cfg(feature = "pipeline")]
    is_in_text: bool,
    layer: Layer<Settings>,
    used: Arc<AtomicBool>,
}

impl Document {
    /// Applies the top-level `entries` on top of the settings that are already here.
    pub fn read(&mut self, entries: Vec<Entry>) -> Result<(), ConfigError> {
        let mut problems = Vec::new();
        for entry in entries {
            match entry.key.as_str() {
                "metrics" => self.metrics.read("[metrics]", entry, &mut problems),
                "admin" => self.admin.read("[admin]", entry, &mut problems),
                "sqlite" => self.sqlite.read("[sqlite]", entry, &mut problems),
                "postgres" => self.postgres.read("[postgres]", entry, &mut problems),
                "nats" => self.nats.read("[nats]", entry, &mut problems),
                "run" => self.run.read("[run]", entry, &mut problems),
                "tasks" => self.tasks.read("[tasks]", entry, &mut problems),
                "schedules" => self.schedules.read(entry, &mut problems),
                "defaults" => self.defaults.read("[defaults]", entry, &mut problems),
                "channels" => {
                    for section in layer::entries("[channels.NAME]", entry, &mut problems) {
                        self.read_channel(section, &mut problems);
                    }
                }
                _ => problems.push(misplaced_entry(&entry)),
            }
        }
        // This check is skipped after other problems, because an invalid command would be reported
        // a second time, as missing.
        if problems.is_empty() {
            problems.extend(self.stages_without_command());
        }
        problems.extend(self.check_backoff_order(None));
        problems.extend(
            self.names()
                .flat_map(|name| self.check_backoff_order(Some(name))),
        );
        ConfigError::check(problems)
    }

    fn read_channel(&mut self, entry: Entry, problems: &mut Vec<Problem>) {
        if layer::is_key_of::<Settings>(&entry) {
            return problems.push(misplaced_entry(&entry));
        }
        let mut section = Section {
            name: entry.key.clone(),
            from_variable: matches!(entry.location, Location::Variable(_)),
            #[cfg(feature = "pipeline")]
            is_in_text: !matches!(entry.location, Location::Variable(_) | Location::Code),
            layer: Layer::default(),
            used: Arc::default(),
        };
        let header = channel_header(&section.name);
        section.layer.read(&header, entry, problems);
        let similar = self
            .channels
            .entry(normalize_name(&section.name))
            .or_default();
        // The keys that the new section overrides are dropped, so that setting a key again uses no
        // more memory.
        let mut has_first = false;
        similar.retain_mut(|earlier| {
            let same_name = earlier.name == section.name;
            let same_scope = same_name && earlier.from_variable == section.from_variable;
            if same_scope || section.from_variable {
                earlier.layer.remove_keys_set_in(&section.layer);
            }
            // The first section of each name stays even if it is empty, because it records whether
            // the name has been used.
            !(same_scope && std::mem::replace(&mut has_first, true) && earlier.layer.is_empty())
        });
        similar.push(section);
    }

    /// Copies the reloadable keys that were set in code on `earlier`, except those that were also
    /// set in code on this document.
    pub fn keep_code_settings(&mut self, earlier: &Self) -> Result<(), ConfigError> {
        self.stage_defaults.clone_from(&earlier.stage_defaults);
        // The keys are read all at once, because two keys may be valid only together.
        self.read([earlier.entries_set_in_code(), self.entries_set_in_code()].concat())
    }

    /// Gives `stage` defaults of its own.
    #[cfg(feature = "pipeline")]
    pub fn set_stage_defaults(
        &mut self,
        stage: &str,
        keys: &[(&str, String)],
    ) -> Result<(), ConfigError> {
        let entry = |key: &str, value| Entry {
            key: key.to_owned(),
            value,
            location: Location::Code,
        };
        let entries = keys
            .iter()
            .map(|(key, value)| entry(key, Value::Untyped(value.clone())));
        let (mut layer, mut problems) = (Layer::<Settings>::default(), Vec::new());
        let header = format!("the options of stage {stage:?}");
        layer.read(
            &header,
            entry(stage, Value::Table(entries.collect())),
            &mut problems,
        );
        self.stage_defaults.insert(stage.to_owned(), layer);
        problems.extend(check_backoff_order(
            &self.settings(stage),
            &Location::Code,
            &header,
        ));
        ConfigError::check(problems)
    }

    fn entries_set_in_code(&self) -> Vec<Entry> {
        let table = |key: &str, entries: Vec<Entry>| {
            (!entries.is_empty()).then(|| Entry {
                key: key.to_owned(),
                value: Value::Table(entries),
                location: Location::Code,
            })
        };
        let sections = self.channels.values().flatten();
        let sections =
            sections.filter_map(|it| table(&it.name, it.layer.entries_set_in_code().collect()));
        let defaults = table("defaults", self.defaults.entries_set_in_code().collect());
        let channels = table("channels", sections.collect());
        let tasks = table("tasks", self.tasks.entries_set_in_code().collect());
        let schedules = self.schedules.layers();
        let schedules =
            schedules.filter_map(|(name, it)| table(name, it.entries_set_in_code().collect()));
        let schedules = table("schedules", schedules.collect());
        [defaults, channels, tasks, schedules]
            .into_iter()
            .flatten()
            .collect()
    }

    pub fn has_reloadable_keys_from_a_file(&self) -> bool {
        let sections = self.channels.values().flatten();
        let mut layers = sections.map(|it| &it.layer).chain([&self.defaults]);
        layers.any(Layer::has_keys_from_a_file)
            || self.tasks.has_keys_from_a_file()
            || self
                .schedules
                .layers()
                .any(|it| it.1.has_keys_from_a_file())
    }

    /// Returns where `key` is set for `stage` alone, either in a section or in the options of the
    /// stage.
    #[cfg(feature = "pipeline")]
    pub fn location_of_own_key(&self, stage: &str, key: &str) -> Option<&Location> {
        let sections = self.sections(stage).map(|it| &it.layer);
        let layers = self.stage_defaults.get(stage).into_iter().chain(sections);
        layers.filter_map(|it| it.location_of(&[key])).last()
    }

    /// Returns whether `channel` has a section that was not made by a variable or in code.
    #[cfg(feature = "pipeline")]
    pub fn has_section_in_text(&self, channel: &str) -> bool {
        self.sections(channel).any(|section| section.is_in_text)
    }

    /// Returns the names of the sections that apply to `channel`.
    #[cfg(feature = "pipeline")]
    pub fn section_names(&self, channel: &str) -> impl Iterator<Item = &str> {
        self.sections(channel).map(|section| section.name.as_str())
    }

    fn stages_without_command(&self) -> impl Iterator<Item = Problem> {
        let location = self
            .run
            .location_of(&["stages"])
            .cloned()
            .unwrap_or_default();
        let stages = self.run.resolve().stages.into_iter();
        stages
            .filter(|stage| self.settings(stage).command().is_none())
            .map(move |stage| {
                let header = channel_header(&stage);
                location.problem(format!(
                    "the stage {stage:?} in [run] needs a command in {header}"
                ))
            })
    }

    /// Returns a problem if `backoff_min` is above `backoff_max` for the channel, or for the
    /// defaults if `channel` is `None`.
    fn check_backoff_order(&self, channel: Option<&str>) -> Option<Problem> {
        const KEYS: &[&str] = &["backoff_min", "backoff_max"];
        let (settings, location, header) = match channel {
            Some(name) => {
                let locations = self
                    .sections(name)
                    .flat_map(|it| it.layer.location_of(KEYS));
                (self.settings(name), locations.last()?, channel_header(name))
            }
            None => {
                let location = self.defaults.location_of(KEYS)?;
                (self.defaults.resolve(), location, "[defaults]".to_owned())
            }
        };
        check_backoff_order(&settings, location, &header)
    }

    fn sections(&self, channel: &str) -> impl Iterator<Item = &Section> {
        let similar = self
            .channels
            .get(&normalize_name(channel))
            .into_iter()
            .flatten();
        similar.filter(move |section| section.from_variable || section.name == channel)
    }

    /// Returns one section for each name. A section from a variable is left out if a section with
    /// the same normalized name came from somewhere else.
    fn distinct_sections(&self) -> impl Iterator<Item = &Section> {
        self.channels.values().flat_map(|similar| {
            let has_exact_name = similar.iter().any(|section| !section.from_variable);
            let kept = similar
                .iter()
                .filter(|it| !(has_exact_name && it.from_variable));
            // The first section of each name is chosen, because it has recorded every use that the
            // later ones have.
            let by_name: BTreeMap<_, _> = kept.rev().map(|it| (&it.name, it)).collect();
            by_name.into_values()
        })
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.distinct_sections()
            .map(|section| section.name.as_str())
    }

    pub fn settings(&self, channel: &str) -> Settings {
        let in_code = self.stage_defaults.get(channel);
        let mut settings = in_code.map(Layer::resolve).unwrap_or_default();
        self.defaults.apply(&mut settings);
        for section in self.sections(channel) {
            section.layer.apply(&mut settings);
        }
        settings
    }

    pub fn mark_used(&self, channel: &str) {
        for section in self.sections(channel) {
            section.used.store(true, Relaxed);
        }
    }

    pub fn unused(&self) -> Vec<String> {
        let unused = self.distinct_sections().filter(|it| !it.used.load(Relaxed));
        unused.map(|section| section.name.clone()).collect()
    }
}

fn check_backoff_order(settings: &Settings, location: &Location, header: &str) -> Option<Problem> {
    let (least, most) = (settings.backoff_min(), settings.backoff_max());
    (least > most).then(|| {
        location.problem(format!(
            "backoff_min ({least:?}) is above backoff_max ({most:?}) in {header}"
        ))
    })
}

/// Returns the problem for an entry that is not a section, but stands where a section is expected.
fn misplaced_entry(entry: &Entry) -> Problem {
    let key = &entry.key;
    entry
        .location
        .problem(if layer::is_key_of::<Settings>(entry) {
            format!("the key {key:?} belongs in [defaults] or in [channels.NAME]")
        } else {
            format!("unknown section {key:?}; {}", spelling::hint(key, SECTIONS))
        })
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        layer::show(f, "[metrics]", &self.metrics.resolve())?;
        layer::show(f, "\n[admin]", &self.admin.resolve())?;
        layer::show(f, "\n[sqlite]", &self.sqlite.resolve())?;
        layer::show(f, "\n[postgres]", &self.postgres.resolve())?;
        layer::show(f, "\n[nats]", &self.nats.resolve())?;
        layer::show(f, "\n[run]", &self.run.resolve())?;
        layer::show(f, "\n[tasks]", &self.tasks.resolve())?;
        self.schedules.fmt(f)?;
        layer::show(f, "\n[defaults]", &self.defaults.resolve())?;
        self.names().try_for_each(|name| {
            let header = format!("\n{}", channel_header(name));
            layer::show(f, &header, &self.settings(name))
        })
    }
}
