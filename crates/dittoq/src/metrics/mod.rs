//! Counts of channels and stages, for Prometheus or for any recorder of the `metrics` facade.
//!
//! | The application | Calls |
//! |---|---|
//! | has no metrics of its own | `install`, which does what the config's `[metrics]` asks |
//! | serves `/metrics` from its own router | [`render`] in the handler |
//! | installs its own recorder, at any time | nothing, or [`publish`] just before it renders |
//!
//! The application's own recorder and series must use `metrics` 0.25, which is re-exported as
//! [`facade`]. An application that uses another version can append [`render`] to its own scrape.
//!
//! A send, a receive or a run only updates counters in its own channel or stage. Those counters are
//! read on a scrape, or once a second for the application's recorder, and are added up by channel
//! name and strategy.

mod aggregator;
mod background;
mod channel;
#[cfg(feature = "prometheus")]
mod exporter;
#[cfg(feature = "prometheus")]
mod global_recorder;
mod histogram;
mod publish;
mod reading;
mod registration;
mod registry;
mod render;
mod series;
mod summary;
mod text;

/// The `metrics` crate that dittoq records through, which is version 0.25.
///
/// Each version of that crate has its own global recorder, so a recorder or a series of another
/// version is kept apart from dittoq's series. Whatever is recorded through this re-export reaches
/// the same recorder as they do.
///
/// ```
/// dittoq::metrics::facade::counter!("logins_total").increment(1);
/// ```
pub use ::metrics as facade;
#[cfg(feature = "prometheus")]
pub use exporter::{Exporter, ExporterError, install};
pub use histogram::BUCKETS;
#[cfg(feature = "pipeline")]
pub(crate) use histogram::Histogram;
pub use publish::publish;
#[cfg(feature = "pipeline")]
pub(crate) use reading::StageReading;
#[cfg(feature = "pipeline")]
pub(crate) use registration::{ReadCounts, Registration, register_server, register_source};
#[cfg(feature = "pipeline")]
pub(crate) use registry::channel_names;
pub use render::{CONTENT_TYPE, render};
pub use summary::{ChannelSummary, channels};
