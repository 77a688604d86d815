//! The counts of jobs, and the progress bar that shows them.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};

use crate::console::Console;

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);
const BAR_TEMPLATE: &str = "{elapsed_precise} {bar:24} {wide_msg}";
/// The template for use until the input ends. Before that, there is no total to draw a bar against.
const COUNTER_TEMPLATE: &str = "{elapsed_precise} {wide_msg}";

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Adds one, and returns the previous count.
    pub fn add_one(&self) -> u64 {
        self.0.fetch_add(1, Relaxed)
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The counts of the jobs of all stages together.
#[derive(Debug, Default)]
pub struct Progress {
    pub accepted: Counter,
    pub succeeded: Counter,
    pub failed: Counter,
    /// The jobs that the journal shows as finished. They do not count as accepted.
    pub skipped: Counter,
    /// The number of inputs that may still add jobs, minus one. Standard input is open at the
    /// start, so the count starts at zero, and the total is known once it is negative.
    open_inputs: AtomicI64,
}

impl Progress {
    pub fn accept(&self, feeds_next_stage: bool) {
        self.accepted.add_one();
        self.open_inputs.fetch_add(feeds_next_stage.into(), Relaxed);
    }

    /// Notes that standard input, or a job of an earlier stage, will add no more jobs.
    pub fn close_input(&self) {
        self.open_inputs.fetch_sub(1, Relaxed);
    }

    pub fn ended(&self) -> u64 {
        self.succeeded.get() + self.failed.get()
    }

    /// Redraws the bar until the console ends.
    pub fn show(&self, console: &Console) {
        let started = Instant::now();
        thread::sleep(REDRAW_INTERVAL);
        while console.draw_bar(|bar| self.draw(bar, started.elapsed())) {
            thread::sleep(REDRAW_INTERVAL);
        }
    }

    fn draw(&self, bar: &mut Option<ProgressBar>, elapsed: Duration) {
        let (has_total, ended) = (self.open_inputs.load(Relaxed) < 0, self.ended());
        let total = self.accepted.get().max(ended);
        let more = if has_total { "" } else { "+" };
        let mut message = format!("{}/{}{more} jobs", HumanCount(ended), HumanCount(total));
        if let failed @ 1.. = self.failed.get() {
            message += &format!(", {} failed", HumanCount(failed));
        }
        if has_total && ended > 0 {
            let left = elapsed.mul_f64((total - ended) as f64 / ended as f64);
            message += &format!(", about {} left", HumanDuration(left));
        }
        let style = ProgressStyle::with_template(if has_total {
            BAR_TEMPLATE
        } else {
            COUNTER_TEMPLATE
        });
        let bar = bar.get_or_insert_with(|| ProgressBar::no_length().with_elapsed(elapsed));
        bar.set_style(style.expect("the templates are valid"));
        bar.set_message(message);
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(ended);
        });
    }
}
