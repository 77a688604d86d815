//! Every key, once: its name, how it is read, and how it is shown.
//!
//! A new key is an entry here, a getter, and a line in `config/dittoq.toml` and `docs/config.md`.

use super::settings::{Duplicates, MetricsSettings, Settings};
use super::tree::{Value, quote};
use super::values::{self, Parsed};

const MOST_WORKERS: u32 = 100_000;
const MOST_RETRIES: u32 = 1_000_000;
const DUPLICATES: &[(&str, Duplicates)] = &[("run", Duplicates::Run), ("skip", Duplicates::Skip)];

/// A key of a section whose settings are an `S`.
pub(super) struct Key<S> {
    pub name: &'static str,
    pub set: fn(&mut S, &Value) -> Parsed<()>,
    /// The value in effect, as TOML.
    pub show: fn(&S) -> String,
}

/// The settings of one kind of section.
pub(super) trait Keyed: Default + 'static {
    const KEYS: &'static [Key<Self>];
}

impl Keyed for Settings {
    const KEYS: &'static [Key<Self>] = &[
        Key {
            name: "strategy",
            set: |to, value| values::strategy(value).map(|it| to.strategy = it),
            show: |of| quote(of.strategy().name()),
        },
        Key {
            name: "capacity",
            set: |to, value| values::capacity(value).map(|it| to.capacity = it),
            show: |of| match of.capacity().limit() {
                Some(tasks) => tasks.to_string(),
                None => quote("unbounded"),
            },
        },
        Key {
            name: "workers",
            set: |to, value| {
                values::count(value, 1..=MOST_WORKERS).map(|it| to.workers = Some(it as usize))
            },
            show: |of| of.workers().to_string(),
        },
        Key {
            name: "duplicates",
            set: |to, value| values::choice(value, DUPLICATES).map(|it| to.duplicates = it),
            show: |of| values::show_choice(of.duplicates(), DUPLICATES),
        },
        Key {
            name: "retries",
            set: |to, value| values::count(value, 0..=MOST_RETRIES).map(|it| to.retries = it),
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
    ];
}

impl Keyed for MetricsSettings {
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
