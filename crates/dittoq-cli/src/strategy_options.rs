//! The options that `dittoq bench` and `dittoq soak` share, and the parsers of their values.

use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use dittoq::Strategy;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// The maximum number of senders, receivers or threads, and of tasks in a batch.
const MAX_COUNT: u64 = 1024;

/// The maximum duration that an option may give, so that sums of durations cannot overflow.
const MAX_DURATION: Duration = Duration::from_secs(366 * 24 * 3600);

#[derive(Debug, clap::Args)]
pub struct StrategyOptions {
    /// Try only these strategies, separated by commas [default: all]
    #[arg(short, long = "strategy", value_name = "NAME", value_delimiter = ',')]
    strategies: Vec<Strategy>,

    /// Do not show progress
    #[arg(long)]
    pub no_progress: bool,
}

impl StrategyOptions {
    pub fn strategies(&self) -> Vec<Strategy> {
        chosen(Strategy::ALL, &self.strategies)
    }

    /// Returns a progress bar of `steps` steps. It is drawn only on a terminal, and only when it is
    /// updated.
    pub fn progress_bar(&self, steps: u64) -> ProgressBar {
        if self.no_progress {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{elapsed_precise} {bar:24} {wide_msg}");
        ProgressBar::new(steps)
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear)
    }
}

/// Returns the items of `all` that are in `named`, or every item if `named` is empty.
pub fn chosen<T: Copy + PartialEq>(all: &[T], named: &[T]) -> Vec<T> {
    let is_chosen = |one: &T| named.is_empty() || named.contains(one);
    all.iter().copied().filter(is_chosen).collect()
}

/// Returns a parser for a count from `min` to [`MAX_COUNT`].
pub fn count_from(min: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(min..=MAX_COUNT)
}

/// Parses a duration such as `200ns` or `5m`.
pub fn duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(&text.replace(['µ', 'μ'], "u")) {
        Ok(duration) if duration <= MAX_DURATION => Ok(duration),
        Ok(_) => Err("it must be a year at most".to_owned()),
        Err(error) => Err(error.to_string()),
    }
}

/// Parses a duration as [`duration`] does, and refuses zero.
pub fn nonzero_duration(text: &str) -> Result<Duration, String> {
    let duration = Some(duration(text)?).filter(|duration| !duration.is_zero());
    duration.ok_or_else(|| "it must be more than zero".to_owned())
}
