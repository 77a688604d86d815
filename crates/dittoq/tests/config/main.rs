//! Config files, overrides and live change, as an application meets them.

mod environment;
mod errors;
mod live;
#[path = "../metrics/log.rs"]
mod log;
mod memory;
mod reading;
#[cfg(feature = "pipeline")]
mod reloading;
#[cfg(feature = "pipeline")]
mod schedules;
mod secrets;
#[cfg(feature = "pipeline")]
mod unused;

use dittoq::Config;

fn config(text: &str) -> Config {
    text.parse().unwrap()
}

fn error(text: &str) -> String {
    text.parse::<Config>().unwrap_err().to_string()
}
