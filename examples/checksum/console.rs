//! Lines on standard output; progress, complaints and the summary on standard error.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::time::Instant;

use dittoq::pipeline::Stats;
use indicatif::{HumanBytes, ProgressBar, ProgressFinish};

use crate::report::Line;

/// Unlike `eprintln!`, this does not panic if nobody is listening.
pub fn say(message: fmt::Arguments<'_>) {
    _ = io::stderr().write_all(format!("checksum: {message}\n").as_bytes());
}

pub struct Console {
    /// It draws only on a terminal.
    progress: ProgressBar,
    unwritten: Vec<u8>,
    files: u64,
    bytes: u64,
    started: Instant,
}

impl Console {
    pub fn new() -> Self {
        Self {
            progress: ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear),
            unwritten: Vec::new(),
            files: 0,
            bytes: 0,
            started: Instant::now(),
        }
    }

    pub fn print(&mut self, line: &Line) -> io::Result<()> {
        self.files += 1;
        self.bytes += line.file_size;
        self.unwritten.extend(&line.text);
        if self.unwritten.len() >= 64 << 10 {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let written = (self.progress).suspend(|| io::stdout().write_all(&self.unwritten));
        self.unwritten.clear();
        written
    }

    pub fn say(&self, message: fmt::Arguments<'_>) {
        self.progress.suspend(|| say(message));
    }

    pub fn refresh(&mut self, stats: &Stats) -> io::Result<()> {
        let (files, found) = (self.files, stats.stages[1].entered);
        let bytes = HumanBytes(self.bytes);
        (self.progress).set_message(format!("{files} of {found} files, {bytes}"));
        self.progress.tick();
        self.flush()
    }

    pub fn summarise(self, stats: &Stats) {
        self.progress.finish_and_clear();
        let (files, bytes) = (self.files, HumanBytes(self.bytes));
        let seconds = self.started.elapsed().as_secs_f64();
        let mut text = format!("{files} files, {bytes}, {seconds:.2} s\n");
        text += "channel  strategy             completed  failed  duplicates  retries  hedges";
        for stage in &stats.stages {
            _ = write!(
                text,
                "\n{:<8} {:<19} {:>10} {:>7} {:>11} {:>8} {:>7}",
                stage.name,
                stage.strategy.to_string(),
                stage.completed,
                stage.dead,
                stage.channel.duplicates,
                stage.retries,
                stage.hedges,
            );
        }
        say(format_args!("{text}"));
    }
}
