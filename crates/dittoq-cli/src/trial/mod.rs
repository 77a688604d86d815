//! What `dittoq soak` and `dittoq bench` share: both try strategies under a load, and tabulate.

mod table;

use std::thread;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use dittoq::Strategy;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use table::Table;

/// The most senders, receivers or threads that a trial starts.
const LARGEST_CROWD: u64 = 1024;

/// The longest time that an option may give, so that sums of times cannot overflow.
const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);

#[derive(Debug, clap::Args)]
pub struct Options {
    /// Try only these strategies, with commas between them [default: all]
    #[arg(short, long = "strategy", value_name = "NAME", value_delimiter = ',')]
    strategies: Vec<Strategy>,

    /// Show no progress
    #[arg(long)]
    pub no_progress: bool,
}

impl Options {
    pub fn strategies(&self) -> Vec<Strategy> {
        chosen(Strategy::ALL, &self.strategies)
    }

    /// A bar of `steps` steps. It is drawn only on a terminal, and only when it is moved.
    pub fn bar(&self, steps: u64) -> ProgressBar {
        if self.no_progress {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{elapsed_precise} {bar:24} {wide_msg}");
        ProgressBar::new(steps)
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear)
    }
}

/// Each of `named` once, or `all` if none was named.
pub fn chosen<T: Copy + PartialEq>(all: &[T], named: &[T]) -> Vec<T> {
    let is_chosen = |one: &T| named.is_empty() || named.contains(one);
    all.iter().copied().filter(is_chosen).collect()
}

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// Parses a number of senders, receivers or threads.
pub fn crowd(least: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=LARGEST_CROWD)
}

/// Parses a time such as `200ns` or `5m`.
pub fn time(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(&text.replace(['µ', 'μ'], "u")) {
        Ok(time) if time <= LONGEST => Ok(time),
        Ok(_) => Err("it must be a year at most".to_owned()),
        Err(error) => Err(error.to_string()),
    }
}

/// Like [`time`], and refuses zero.
pub fn some_time(text: &str) -> Result<Duration, String> {
    let time = Some(time(text)?).filter(|time| !time.is_zero());
    time.ok_or_else(|| "it must be more than zero".to_owned())
}
