//! The watchdog: a second process, which kills the runs that the main process leaves behind.
//!
//! A process cannot react to its own `kill -9`. Its runs would go on, and overlap those of the
//! process that takes the jobs over. So the main process reports each process group to the watchdog
//! through a pipe. It writes the group's id when the run starts, and the negated id when the run
//! ends. The system closes the pipe however the main process ends, and the watchdog then kills the
//! groups that are left.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::SigSet;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::{Pid, Signal};

/// The watchdog is this same program, started under this name. Users know it as the guard.
const NAME: &str = "dittoq-guard";
const MESSAGE_BYTES: usize = size_of::<i32>();
/// How long the watchdog lets messages gather in the pipe. This saves it two wake-ups for each run.
const BATCH_DELAY: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 20_000_000,
};

/// The watchdog process, or `None` if it could not be started.
#[derive(Debug, Default)]
pub struct Watchdog(Option<Child>);

impl Watchdog {
    /// Starts the watchdog. Jobs can run without one, so a failure is only a warning.
    pub(super) fn start() -> Self {
        let started = own_program().and_then(|program| {
            Command::new(program)
                .arg0(NAME)
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                // A signal to the main process's group must not reach the watchdog.
                .process_group(0)
                .spawn()
        });
        if let Err(error) = &started {
            let warning = "jobs will outlive a kill -9, since their guard did not start";
            crate::stderr::report(&format!("{warning}: {error}"));
        }
        Self(started.ok())
    }

    /// Runs the watchdog to its end, if this process was started as one. Returns whether it was.
    pub fn run_if_requested() -> bool {
        let is_watchdog = std::env::args_os().next().is_some_and(|name| name == NAME);
        if is_watchdog {
            // A supervisor may signal every process of a service, and the watchdog must survive
            // that.
            _ = SigSet::all().thread_block();
            let abandoned = read_until_closed().into_iter();
            abandoned.filter_map(Pid::from_raw).for_each(kill);
        }
        is_watchdog
    }

    pub(super) fn register(&self, group: Pid) {
        self.send(group.as_raw_nonzero().get());
    }

    pub(super) fn unregister(&self, group: Pid) {
        self.send(-group.as_raw_nonzero().get());
    }

    fn send(&self, message: i32) {
        if let Some(mut pipe) = self.0.as_ref().and_then(|watchdog| watchdog.stdin.as_ref()) {
            // A write this small is atomic. It fails only if the watchdog has been killed.
            _ = pipe.write_all(&message.to_ne_bytes());
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        if let Some(watchdog) = &mut self.0 {
            // `wait` closes the pipe first, which ends the watchdog.
            _ = watchdog.wait();
        }
    }
}

fn kill(group: Pid) {
    // The group may have ended by itself.
    _ = rustix::process::kill_process_group(group, Signal::KILL);
}

fn own_program() -> io::Result<PathBuf> {
    // With this path the watchdog's process name is "exe", so `killall -9 dittoq` spares it.
    let link = PathBuf::from("/proc/self/exe");
    match link.exists() {
        true => Ok(link),
        false => std::env::current_exe(),
    }
}

/// Reads messages until the pipe closes, and returns the groups whose runs have not ended.
fn read_until_closed() -> HashSet<i32> {
    let (mut pipe, mut groups) = (io::stdin(), HashSet::new());
    let mut buffer = vec![0; 16 * 1024 * MESSAGE_BYTES];
    loop {
        let messages = match pipe.read(&mut buffer) {
            Ok(0) => return groups,
            Ok(bytes) => buffer[..bytes].as_chunks::<MESSAGE_BYTES>().0,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            // The unread messages may have ended any run, and its id may have been reused since.
            Err(_) => return HashSet::new(),
        };
        for message in messages.iter().copied().map(i32::from_ne_bytes) {
            match message {
                // Group 1 is never recorded, since to `kill` it means every process.
                2.. => groups.insert(message),
                _ => groups.remove(&message.wrapping_neg()),
            };
        }
        // No event is requested, so only the closing of the pipe ends this wait early.
        _ = rustix::event::poll(
            &mut [PollFd::new(&pipe, PollFlags::empty())],
            Some(&BATCH_DELAY),
        );
    }
}
