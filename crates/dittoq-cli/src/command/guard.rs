//! A second process, which kills the runs that this one leaves behind.
//!
//! A process cannot act on its own `kill -9`, and its runs would then overlap those of whoever takes
//! the jobs up again. So it tells the guard of each process group through a pipe: the id when the
//! run starts, and its negative when the run ends. The system closes the pipe however the process
//! ends, and the guard then kills the groups that are left.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::SigSet;
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::{Pid, Signal};

/// The guard is this same program under another name.
const NAME: &str = "dittoq-guard";
const MESSAGE: usize = size_of::<i32>();
/// How long messages gather in the pipe, which spares the guard two wake-ups for each run.
const NAP: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 20_000_000,
};

/// The guard process, or nothing if it could not be started.
#[derive(Debug, Default)]
pub struct Guard(Option<Child>);

impl Guard {
    /// Starts the guard. Runs work without one, so a failure is only a warning.
    pub(super) fn start() -> Self {
        let started = own_program().and_then(|program| {
            Command::new(program)
                .arg0(NAME)
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                // Out of reach of a signal to this process's group.
                .process_group(0)
                .spawn()
        });
        if let Err(error) = &started {
            let warning = "jobs will outlive a kill -9, since their guard did not start";
            crate::prompt::warn(&format!("{warning}: {error}"));
        }
        Self(started.ok())
    }

    /// Does the guard's work if this process was started as one, and says whether it was.
    pub fn serve() -> bool {
        let is_guard = std::env::args_os().next().is_some_and(|name| name == NAME);
        if is_guard {
            // A supervisor may signal every process of a service, and the guard must outlast that.
            _ = SigSet::all().thread_block();
            let abandoned = groups_left().into_iter();
            abandoned.filter_map(Pid::from_raw).for_each(kill);
        }
        is_guard
    }

    pub(super) fn watch(&self, group: Pid) {
        self.tell(group.as_raw_nonzero().get());
    }

    pub(super) fn forget(&self, group: Pid) {
        self.tell(-group.as_raw_nonzero().get());
    }

    fn tell(&self, message: i32) {
        if let Some(mut pipe) = self.0.as_ref().and_then(|guard| guard.stdin.as_ref()) {
            // A write this small is atomic. It fails only if somebody has killed the guard.
            _ = pipe.write_all(&message.to_ne_bytes());
        }
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        if let Some(guard) = &mut self.0 {
            // This closes the pipe first.
            _ = guard.wait();
        }
    }
}

fn kill(group: Pid) {
    // The group may have ended by itself.
    _ = rustix::process::kill_process_group(group, Signal::KILL);
}

fn own_program() -> io::Result<PathBuf> {
    // By this path the guard's process name is "exe", so `killall -9 dittoq` spares it.
    let link = PathBuf::from("/proc/self/exe");
    match link.exists() {
        true => Ok(link),
        false => std::env::current_exe(),
    }
}

/// Follows the messages until the pipe closes.
fn groups_left() -> HashSet<i32> {
    let (mut pipe, mut groups) = (io::stdin(), HashSet::new());
    let mut buffer = vec![0; 16 * 1024 * MESSAGE];
    loop {
        let messages = match pipe.read(&mut buffer) {
            Ok(0) => return groups,
            Ok(bytes) => buffer[..bytes].as_chunks::<MESSAGE>().0,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            // Without the rest of the messages, an id may be some other group's by now.
            Err(_) => return HashSet::new(),
        };
        for message in messages.iter().copied().map(i32::from_ne_bytes) {
            match message {
                // To `kill`, group 1 means every process.
                2.. => groups.insert(message),
                _ => groups.remove(&message.wrapping_neg()),
            };
        }
        // With no event asked for, only the closing of the pipe cuts the nap short.
        _ = rustix::event::poll(&mut [PollFd::new(&pipe, PollFlags::empty())], Some(&NAP));
    }
}
