//! Coordinates writes to standard output and standard error with the progress bar.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::Context;
use indicatif::ProgressBar;

use crate::command::{Output, SpillBuffer};
use crate::shutdown::Notifier;
use crate::stdout::CANNOT_WRITE;
use crate::threads::{self, lock};
use crate::writer::{Writer, write_whole};

/// One of the two streams.
#[derive(Debug)]
struct Stream {
    file: File,
    cannot_write: &'static str,
}

impl Stream {
    fn new(of: impl AsFd, cannot_write: &'static str) -> anyhow::Result<Self> {
        let file = of
            .as_fd()
            .try_clone_to_owned()
            .context(cannot_write)?
            .into();
        Ok(Self { file, cannot_write })
    }

    fn file_id(&self) -> Option<(u64, u64)> {
        self.file.metadata().ok().map(|it| (it.dev(), it.ino()))
    }

    /// Writes all of `buffer`, and returns whether it ends in the middle of a line.
    fn print(&self, buffer: &SpillBuffer, prefix: Option<&[u8]>) -> anyhow::Result<bool> {
        let printed = write_whole(&self.file, |writer| match prefix {
            Some(prefix) => buffer.write_lines_to(writer, prefix).map(|()| false),
            None => buffer.write_to(writer).map(|last| last != Some(b'\n')),
        });
        printed.context(self.cannot_write)
    }
}

/// What standard error shows now.
#[derive(Debug, Default)]
struct Screen {
    bar: Option<ProgressBar>,
    /// Whether the last output lacked a final newline. Drawing the bar would erase that line.
    is_mid_line: bool,
    has_ended: bool,
}

impl Screen {
    fn clear_bar(&mut self) {
        if let Some(bar) = self.bar.take() {
            bar.finish_and_clear();
        }
    }
}

#[derive(Debug)]
pub struct Console {
    stdout: Stream,
    stderr: Stream,
    /// Whether both streams go to the same terminal, pipe or file.
    has_one_destination: bool,
    screen: Mutex<Screen>,
}

impl Console {
    pub fn new() -> anyhow::Result<Self> {
        let stdout = Stream::new(io::stdout(), CANNOT_WRITE)?;
        let stderr = Stream::new(io::stderr(), "cannot write to standard error")?;
        Ok(Self {
            has_one_destination: stdout.file_id() == stderr.file_id() || stdout.file.is_terminal(),
            stdout,
            stderr,
            screen: Mutex::default(),
        })
    }

    /// Prints both streams of a job's output, with nothing else in the middle of either.
    pub fn print(&self, output: &Output) -> anyhow::Result<()> {
        let prefix = output.prefix.as_deref();
        if self.has_one_destination {
            let screen = &mut lock(&self.screen);
            print_on(screen, &self.stdout, &output.stdout, prefix)?;
            return print_on(screen, &self.stderr, &output.stderr, prefix);
        }
        // Only one thread writes to standard output. It does not take the lock, so that a slow
        // reader does not delay messages.
        self.stdout.print(&output.stdout, prefix)?;
        self.print_stderr(output)
    }

    /// Prints only what the job wrote to standard error.
    pub fn print_stderr(&self, output: &Output) -> anyhow::Result<()> {
        let (stderr, prefix) = (&output.stderr, output.prefix.as_deref());
        match stderr.is_empty() {
            true => Ok(()),
            false => print_on(&mut lock(&self.screen), &self.stderr, stderr, prefix),
        }
    }

    /// Prints all the output of a failed job to standard error, and `message` after it.
    pub fn print_failure(&self, output: Option<&Output>, message: &str) -> anyhow::Result<()> {
        let screen = &mut lock(&self.screen);
        if let Some(output) = output {
            let prefix = output.prefix.as_deref();
            print_on(screen, &self.stderr, &output.stdout, prefix)?;
            print_on(screen, &self.stderr, &output.stderr, prefix)?;
        }
        self.report_on(screen, message)
    }

    /// Prints one of dittoq's own messages. A failure is ignored, since it cannot be reported.
    pub fn report(&self, message: &str) {
        _ = self.report_on(&mut lock(&self.screen), message);
    }

    /// Returns a function for rare notices. It prints each on a new thread, since a write blocks if
    /// the reader is slow. A notice that comes after [`end`](Self::end) is out of date, and is
    /// dropped.
    pub fn notifier(self: &Arc<Self>) -> Notifier {
        let console = Arc::clone(self);
        Arc::new(move |notice| {
            let console = Arc::clone(&console);
            _ = threads::spawn("notice", move || {
                let screen = &mut lock(&console.screen);
                if !screen.has_ended {
                    _ = console.report_on(screen, notice);
                }
            });
        })
    }

    fn report_on(&self, screen: &mut Screen, message: &str) -> anyhow::Result<()> {
        screen.clear_bar();
        let start = if screen.is_mid_line { "\n" } else { "" };
        screen.is_mid_line = false;
        let line = format!("{start}dittoq: {message}\n");
        (Writer::to(&self.stderr.file).write_all(line.as_bytes())).context(self.stderr.cannot_write)
    }

    /// Calls `draw` to make or update the bar, unless the cursor is in the middle of a line.
    /// Returns false once the console has ended.
    pub fn draw_bar(&self, draw: impl FnOnce(&mut Option<ProgressBar>)) -> bool {
        let mut screen = lock(&self.screen);
        if !screen.is_mid_line && !screen.has_ended {
            draw(&mut screen.bar);
        }
        !screen.has_ended
    }

    /// Removes the bar permanently, and drops all later notices.
    pub fn end(&self) {
        let mut screen = lock(&self.screen);
        screen.clear_bar();
        screen.has_ended = true;
    }

    /// Whether either stream goes to the file at `path`.
    pub fn writes_to(&self, path: &Path) -> bool {
        let streams = [self.stdout.file_id(), self.stderr.file_id()];
        (path.metadata()).is_ok_and(|it| streams.contains(&Some((it.dev(), it.ino()))))
    }

    pub fn stdout_is_an_empty_file(&self) -> bool {
        let metadata = self.stdout.file.metadata();
        metadata.is_ok_and(|it| it.is_file() && it.len() == 0)
    }

    /// Waits until standard output is on the disk, if it is a file.
    pub fn sync(&self) -> anyhow::Result<()> {
        let file = &self.stdout.file;
        match file.metadata().is_ok_and(|it| it.is_file()) {
            true => file.sync_data().context(self.stdout.cannot_write),
            false => Ok(()),
        }
    }
}

fn print_on(
    screen: &mut Screen,
    stream: &Stream,
    buffer: &SpillBuffer,
    prefix: Option<&[u8]>,
) -> anyhow::Result<()> {
    if !buffer.is_empty() {
        screen.clear_bar();
        screen.is_mid_line = stream.print(buffer, prefix)?;
    }
    Ok(())
}
