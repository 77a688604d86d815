//! The list of all keys, each with its name and the functions that read and show it.
//!
//! A new key needs an entry here, a getter, and a line in each of `config/dittoq.toml` and
//! `docs/config.md`.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use super::admin::AdminSettings;
use super::nats::NatsSettings;
use super::secret::Secret;
use super::settings::{
    Duplicates, MetricsSettings, Missed, RunSettings, ScheduleSettings, Settings, TaskLimits,
    Transport, UnreadDeadTasks,
};
use super::sql::{PostgresSettings, SqliteSettings, SyncMode};
use super::tree::{Value, quote};
use super::values::{self, Parsed};
use crate::Strategy;
use crate::audit::{Mode, Recorder};

const MAX_WORKERS: u32 = 100_000;
const MAX_RETRIES: u32 = 1_000_000;
/// The range of `max_crashes`. It starts at 2 because a task's first delivery is not recorded, so a
/// single crash looks the same as a task that was handed back.
const CRASHES: RangeInclusive<u32> = 2..=1_000;
const DUPLICATES: &[Duplicates] = &[Duplicates::Run, Duplicates::Skip];
const TRANSPORTS: &[Transport] = &[
    Transport::Local,
    Transport::Sqlite,
    Transport::Postgres,
    Transport::Nats,
    Transport::Custom,
];
const SYNC_MODES: &[SyncMode] = &[SyncMode::Full, SyncMode::Normal];
const UNREAD_DEAD_TASKS: &[UnreadDeadTasks] = &[UnreadDeadTasks::Keep, UnreadDeadTasks::Drop];
const MISSED: &[Missed] = &[Missed::Once, Missed::Skip];
const BURSTS: RangeInclusive<u32> = 1..=1_000_000;
const MAX_TASKS: u32 = 1_000_000_000;
const MIN_SERVER_TIME: Duration = Duration::from_millis(100);
const MAX_SERVER_TIME: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_RETENTION: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// A key of a section whose settings are an `S`.
pub(super) struct Key<S> {
    pub name: &'static str,
    pub set: fn(&mut S, &Value) -> Parsed<()>,
    /// Returns the value in effect as TOML, or an empty string if there is no value.
    pub show: fn(&S) -> String,
}

/// The settings of one kind of section.
pub(super) trait SectionSettings: Default + 'static {
    const KEYS: &'static [Key<Self>];
    /// Whether the section has a secret. If it does, errors quote none of its values, because the
    /// secret may have been put under the wrong key.
    const HOLDS_SECRETS: bool = false;
}

impl Settings {
    /// Returns each key that has a value, with that value as TOML.
    ///
    /// ```
    /// let config: dittoq::Config = "[channels.mail]\nrate = '5/s'".parse()?;
    /// let entries = config.settings("mail").entries();
    /// assert!(entries.contains(&("rate", r#""5/s""#.to_owned())));
    /// # Ok::<(), dittoq::config::ConfigError>(())
    /// ```
    pub fn entries(&self) -> Vec<(&'static str, String)> {
        let entries = Self::KEYS.iter().map(|key| (key.name, (key.show)(self)));
        entries.filter(|(_, value)| !value.is_empty()).collect()
    }
}

impl SectionSettings for Settings {
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "strategy",
            set: |to, value| {
                values::named(value, Strategy::ALL, Strategy::name).map(|it| to.strategy = it)
            },
            show: |of| quote(of.strategy().name()),
        },
        Key {
            name: "capacity",
            set: |to, value| values::capacity(value).map(|it| to.capacity = it),
            show: |of| values::show_capacity(of.capacity()),
        },
        Key {
            name: "audit",
            set: |to, value| values::named(value, Mode::ALL, Mode::name).map(|it| to.audit = it),
            show: |of| quote(of.audit().name()),
        },
        Key {
            name: "recorder",
            set: |to, value| {
                values::named(value, Recorder::ALL, Recorder::name).map(|it| to.recorder = it)
            },
            show: |of| quote(of.recorder().name()),
        },
        Key {
            name: "workers",
            set: |to, value| {
                values::count(value, 1..=MAX_WORKERS).map(|it| to.workers = Some(it as usize))
            },
            show: |of| of.workers().to_string(),
        },
        Key {
            name: "duplicates",
            set: |to, value| {
                values::named(value, DUPLICATES, Duplicates::name).map(|it| to.duplicates = it)
            },
            show: |of| quote(of.duplicates().name()),
        },
        Key {
            name: "retries",
            set: |to, value| values::count(value, 0..=MAX_RETRIES).map(|it| to.retries = it),
            show: |of| of.retries().to_string(),
        },
        Key {
            name: "backoff_min",
            set: |to, value| values::duration(value).map(|it| to.backoff_min = Some(it)),
            show: |of| values::show_duration(of.backoff_min()),
        },
        Key {
            name: "backoff_max",
            set: |to, value| values::duration(value).map(|it| to.backoff_max = Some(it)),
            show: |of| values::show_duration(of.backoff_max()),
        },
        Key {
            name: "timeout",
            set: |to, value| values::or_off(value, values::duration).map(|it| to.timeout = it),
            show: |of| values::show_or_off(of.timeout(), values::show_duration),
        },
        Key {
            name: "hedge",
            set: |to, value| {
                values::or_off(value, values::hedge).map(|it| to.hedge = it.unwrap_or_default())
            },
            show: |of| values::show_hedge(of.hedge()),
        },
        Key {
            name: "hedge_budget",
            set: |to, value| values::percentage(value).map(|it| to.hedge_budget = Some(it)),
            show: |of| values::show_percentage(of.hedge_budget()),
        },
        Key {
            name: "rate",
            set: |to, value| values::or_off(value, values::rate).map(|it| to.rate = it),
            show: |of| values::show_or_off(of.rate(), values::show_rate),
        },
        Key {
            name: "burst",
            set: |to, value| values::count(value, BURSTS).map(|it| to.burst = Some(it)),
            show: |of| of.burst().to_string(),
        },
        Key {
            name: "priority_aging",
            set: |to, value| values::duration(value).map(|it| to.priority_aging = Some(it)),
            show: |of| values::show_duration(of.priority_aging()),
        },
        // The keys for partitions are shown only where they are set, because a stage without
        // partitions refuses them.
        Key {
            name: "partition_workers",
            set: |to, value| {
                values::or_off(value, |it| values::count(it, 1..=MAX_WORKERS))
                    .map(|it| to.partition_workers = it.map(|it| it as usize))
            },
            show: |of| {
                of.partition_workers
                    .map(|it| it.to_string())
                    .unwrap_or_default()
            },
        },
        Key {
            name: "partition_rate",
            set: |to, value| values::or_off(value, values::rate).map(|it| to.partition_rate = it),
            show: |of| of.partition_rate.map(values::show_rate).unwrap_or_default(),
        },
        Key {
            name: "partition_burst",
            set: |to, value| values::count(value, BURSTS).map(|it| to.partition_burst = Some(it)),
            show: |of| {
                of.partition_burst
                    .map(|it| it.to_string())
                    .unwrap_or_default()
            },
        },
        Key {
            name: "partition_capacity",
            set: |to, value| values::capacity(value).map(|it| to.partition_capacity = Some(it)),
            show: |of| {
                of.partition_capacity
                    .map(values::show_capacity)
                    .unwrap_or_default()
            },
        },
        Key {
            name: "unread_dead_tasks",
            set: |to, value| {
                values::named(value, UNREAD_DEAD_TASKS, UnreadDeadTasks::name)
                    .map(|it| to.unread_dead_tasks = it)
            },
            show: |of| quote(of.unread_dead_tasks().name()),
        },
        Key {
            name: "transport",
            set: |to, value| {
                values::named(value, TRANSPORTS, Transport::name).map(|it| to.transport = it)
            },
            show: |of| quote(of.transport().name()),
        },
        Key {
            name: "ack_wait",
            set: |to, value| {
                values::duration_within(value, MIN_SERVER_TIME, MAX_SERVER_TIME)
                    .map(|it| to.ack_wait = Some(it))
            },
            show: |of| values::show_duration(of.ack_wait()),
        },
        Key {
            name: "max_crashes",
            set: |to, value| {
                values::or_off(value, |it| values::count(it, CRASHES))
                    .map(|it| to.max_crashes = Some(it))
            },
            show: |of| values::show_or_off(of.max_crashes(), |it| it.to_string()),
        },
        Key {
            name: "command",
            set: |to, value| values::command(value).map(|it| to.command = it),
            show: |of| values::show_list(&of.command),
        },
    ];
}

impl SectionSettings for TaskLimits {
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "max_delayed",
            set: |to, value| {
                values::count(value, 1..=MAX_TASKS).map(|it| to.max_delayed = it as usize)
            },
            show: |of| of.max_delayed.to_string(),
        },
        Key {
            name: "max_remembered",
            set: |to, value| {
                values::count(value, 0..=MAX_TASKS).map(|it| to.max_remembered = it as usize)
            },
            show: |of| of.max_remembered.to_string(),
        },
        Key {
            name: "max_dead_letters",
            set: |to, value| {
                values::count(value, 1..=MAX_TASKS).map(|it| to.max_dead_letters = it as usize)
            },
            show: |of| of.max_dead_letters.to_string(),
        },
    ];
}

impl SectionSettings for ScheduleSettings {
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "cron",
            set: |to, value| values::or_off(value, values::cron).map(|it| to.cron = Some(it)),
            show: |of| {
                let line = of.cron.as_ref().map(Option::as_deref);
                line.map(|it| values::show_or_off(it, quote))
                    .unwrap_or_default()
            },
        },
        Key {
            name: "zone",
            set: |to, value| values::zone(value).map(|it| to.zone = Some(it)),
            show: |of| quote(of.zone.as_deref().unwrap_or("UTC")),
        },
        Key {
            name: "missed",
            set: |to, value| values::named(value, MISSED, Missed::name).map(|it| to.missed = it),
            show: |of| quote(of.missed.name()),
        },
    ];
}

impl SectionSettings for MetricsSettings {
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "listen",
            set: |to, value| values::or_off(value, values::address).map(|it| to.listen = it),
            show: |of| values::show_or_off(of.listen.as_deref(), quote),
        },
        Key {
            name: "file",
            set: |to, value| values::or_off(value, values::path).map(|it| to.file = it),
            show: |of| {
                values::show_or_off(of.file.as_deref(), |file| quote(&file.to_string_lossy()))
            },
        },
    ];
}

impl SectionSettings for AdminSettings {
    const HOLDS_SECRETS: bool = true;
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "listen",
            set: |to, value| values::or_off(value, values::address).map(|it| to.listen = it),
            show: |of| values::show_or_off(of.listen.as_deref(), quote),
        },
        Key {
            name: "token",
            set: |to, value| values::token(value).map(|it| to.token = Some(Secret::whole(it))),
            show: |of| values::show_text(of.token.as_ref()),
        },
        Key {
            name: "hosts",
            set: |to, value| values::hosts(value).map(|it| to.hosts = it),
            show: |of| values::show_list(&of.hosts),
        },
        Key {
            name: "read_only",
            set: |to, value| values::boolean(value).map(|it| to.read_only = it),
            show: |of| of.read_only.to_string(),
        },
        Key {
            name: "hide_bodies",
            set: |to, value| values::boolean(value).map(|it| to.hide_bodies = it),
            show: |of| of.hide_bodies.to_string(),
        },
    ];
}

impl SectionSettings for NatsSettings {
    const HOLDS_SECRETS: bool = true;
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "url",
            set: |to, value| values::text(value).map(|it| to.url = Some(Secret::url(it))),
            show: |of| values::show_text(of.url.as_ref()),
        },
        Key {
            name: "user",
            set: |to, value| values::text(value).map(|it| to.user = Some(it)),
            show: |of| values::show_text(of.user.as_ref()),
        },
        Key {
            name: "password",
            set: |to, value| values::text(value).map(|it| to.password = Some(Secret::whole(it))),
            show: |of| values::show_text(of.password.as_ref()),
        },
        Key {
            name: "token",
            set: |to, value| values::text(value).map(|it| to.token = Some(Secret::whole(it))),
            show: |of| values::show_text(of.token.as_ref()),
        },
        Key {
            name: "credentials",
            set: |to, value| values::path(value).map(|it| to.credentials = Some(it)),
            show: |of| values::show_text(of.credentials.as_deref().map(Path::display)),
        },
        Key {
            name: "tls_ca",
            set: |to, value| values::path(value).map(|it| to.tls_ca = Some(it)),
            show: |of| values::show_text(of.tls_ca.as_deref().map(Path::display)),
        },
        Key {
            name: "tls_cert",
            set: |to, value| values::path(value).map(|it| to.tls_cert = Some(it)),
            show: |of| values::show_text(of.tls_cert.as_deref().map(Path::display)),
        },
        Key {
            name: "tls_key",
            set: |to, value| values::path(value).map(|it| to.tls_key = Some(it)),
            show: |of| values::show_text(of.tls_key.as_deref().map(Path::display)),
        },
        Key {
            name: "tls_first",
            set: |to, value| values::boolean(value).map(|it| to.tls_first = it),
            show: |of| of.tls_first.to_string(),
        },
        Key {
            name: "domain",
            set: |to, value| values::subject_token(value).map(|it| to.domain = Some(it)),
            show: |of| values::show_text(of.domain.as_ref()),
        },
        Key {
            name: "max_bytes",
            set: |to, value| values::or_off(value, values::size).map(|it| to.max_bytes = it),
            show: |of| values::show_or_off(of.max_bytes, values::show_size),
        },
        Key {
            name: "replicas",
            set: |to, value| values::count(value, 1..=5).map(|it| to.replicas = it as usize),
            show: |of| of.replicas.to_string(),
        },
        Key {
            name: "duplicate_window",
            set: |to, value| {
                values::duration_within(value, MIN_SERVER_TIME, MAX_SERVER_TIME)
                    .map(|it| to.duplicate_window = it)
            },
            show: |of| values::show_duration(of.duplicate_window),
        },
    ];
}

impl SectionSettings for SqliteSettings {
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "path",
            set: |to, value| values::path(value).map(|it| to.path = Some(it)),
            show: |of| values::show_text(of.path.as_ref().map(|it| it.display())),
        },
        Key {
            name: "sync",
            set: |to, value| {
                values::named(value, SYNC_MODES, SyncMode::name).map(|it| to.sync = it)
            },
            show: |of| quote(of.sync.name()),
        },
        Key {
            name: "keep_ended",
            set: |to, value| {
                values::duration_within(value, MIN_SERVER_TIME, MAX_RETENTION)
                    .map(|it| to.keep_ended = it)
            },
            show: |of| values::show_duration(of.keep_ended),
        },
        Key {
            name: "duplicate_window",
            set: |to, value| {
                values::duration_within(value, MIN_SERVER_TIME, MAX_SERVER_TIME)
                    .map(|it| to.duplicate_window = it)
            },
            show: |of| values::show_duration(of.duplicate_window),
        },
    ];
}

impl SectionSettings for PostgresSettings {
    const HOLDS_SECRETS: bool = true;
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "url",
            set: |to, value| values::text(value).map(|it| to.url = Some(Secret::postgres_url(it))),
            show: |of| values::show_text(of.url.as_ref()),
        },
        Key {
            name: "connections",
            set: |to, value| values::count(value, 1..=100).map(|it| to.connections = it),
            show: |of| of.connections.to_string(),
        },
        Key {
            name: "keep_ended",
            set: |to, value| {
                values::duration_within(value, MIN_SERVER_TIME, MAX_RETENTION)
                    .map(|it| to.keep_ended = it)
            },
            show: |of| values::show_duration(of.keep_ended),
        },
        Key {
            name: "duplicate_window",
            set: |to, value| {
                values::duration_within(value, MIN_SERVER_TIME, MAX_SERVER_TIME)
                    .map(|it| to.duplicate_window = it)
            },
            show: |of| values::show_duration(of.duplicate_window),
        },
    ];
}

impl SectionSettings for RunSettings {
    const KEYS: &'static [Key<Self>] = &[Key {
        name: "stages",
        set: |to, value| values::names(value).map(|it| to.stages = it),
        show: |of| values::show_list(&of.stages),
    }];
}
