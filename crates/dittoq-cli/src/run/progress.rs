//! The counts of a run, and the bar that shows them.

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};

use super::console::Console;

const FRAME: Duration = Duration::from_millis(100);
const BAR: &str = "{elapsed_precise} {bar:24} {wide_msg}";
/// The input is streamed, so there is no total to draw a bar against until it ends.
const COUNTER: &str = "{elapsed_precise} {wide_msg}";

#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Gives the count before.
    pub fn add_one(&self) -> u64 {
        self.0.fetch_add(1, Relaxed)
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Jobs of every stage together.
#[derive(Debug, Default)]
pub struct Progress {
    pub accepted: Counter,
    pub succeeded: Counter,
    pub failed: Counter,
    /// Those that an earlier run finished. They do not count as accepted.
    pub skipped: Counter,
    /// How many lists of jobs have yet to end, less one for the input, which is open at first.
    open_lists: AtomicI64,
}

impl Progress {
    pub fn accept(&self, gives_jobs: bool) {
        self.accepted.add_one();
        self.open_lists.fetch_add(gives_jobs.into(), Relaxed);
    }

    /// Notes that the input, or a job of an earlier stage, gives no more jobs.
    pub fn end_list(&self) {
        self.open_lists.fetch_sub(1, Relaxed);
    }

    pub fn ended(&self) -> u64 {
        self.succeeded.get() + self.failed.get()
    }

    /// Keeps the bar drawn until the console ends.
    pub fn show(&self, console: &Console) {
        let started = Instant::now();
        thread::sleep(FRAME);
        while console.draw_bar(|bar| self.draw(bar, started.elapsed())) {
            thread::sleep(FRAME);
        }
    }

    fn draw(&self, bar: &mut Option<ProgressBar>, elapsed: Duration) {
        let (has_total, ended) = (self.open_lists.load(Relaxed) < 0, self.ended());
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
        let style = ProgressStyle::with_template(if has_total { BAR } else { COUNTER });
        let bar = bar.get_or_insert_with(|| ProgressBar::no_length().with_elapsed(elapsed));
        bar.set_style(style.expect("the templates are valid"));
        bar.set_message(message);
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(ended);
        });
    }
}
