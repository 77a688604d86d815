//! A folder to run `dittoq` in, and ways to watch it that do not depend on the machine's speed.

use std::fs::{self, File};
use std::io::{Read, Seek, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Once};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use tempfile::TempDir;

pub const DITTOQ: &str = env!("CARGO_BIN_EXE_dittoq");

/// Only a test that fails waits this long without seeing progress.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
/// The limit on a wait that does see progress.
const TOTAL_TIMEOUT: Duration = Duration::from_secs(300);

/// For a script: `await FILE` returns once the file exists, and fails once the test has ended.
const PRELUDE: &str =
    r#"await() { until [ -e "$1" ]; do [ -d "$PWD" ] || exit 9; sleep 0.02; done; }"#;

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    /// A missing file counts as an empty one.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Writes the script `job`, which `sh job` then runs with the line as `$1`.
    pub fn job(&self, script: &str) -> &Self {
        self.write("job", format!("{PRELUDE}\n{script}\n"));
        self
    }

    /// A line of `sh` in which `dittoq` is the binary. Its last command should start with `exec`
    /// if the test will signal it.
    pub fn shell(&self, line: &str) -> Call {
        let mut command = Command::new("sh");
        let path = std::env::var("PATH").unwrap();
        let own_folder = DITTOQ.rsplit_once('/').unwrap().0;
        command.args(["-c", line]).current_dir(&self.0);
        command.env("PATH", format!("{own_folder}:{path}"));
        Call::new(command)
    }

    /// `dittoq` with these arguments, which are split as a shell would.
    pub fn dittoq(&self, arguments: &str) -> Call {
        let mut command = Command::new(DITTOQ);
        command.args(shlex::split(arguments).unwrap());
        command.current_dir(&self.0);
        Call::new(command)
    }

    pub fn wait_for_lines(&self, name: &str, count: usize) {
        let has_them = || self.read(name).matches('\n').count() >= count;
        wait_until(&format!("{name} has {count} lines"), has_them);
    }

    /// Signals the process group of every job whose id is in the file.
    pub fn signal_jobs(&self, name: &str, signal: Signal) {
        for id in self.read(name).split_whitespace() {
            let id = Pid::from_raw(id.parse().unwrap()).unwrap();
            rustix::process::kill_process_group(id, signal).unwrap();
        }
    }

    /// Waits for the end of every process whose id is in the file.
    pub fn wait_for_deaths(&self, name: &str) {
        let ids = self.read(name);
        assert!(!ids.is_empty());
        for id in ids.split_whitespace() {
            // An orphan stays a zombie in a container whose first process reaps none.
            let has_ended = || state_of(id).is_none_or(|it| it == 'Z');
            wait_until(&format!("process {id} has ended"), has_ended);
        }
    }
}

/// A command whose streams are files, unless the test replaces them.
pub struct Call {
    pub command: Command,
    streams: [File; 3],
}

impl Call {
    fn new(mut command: Command) -> Self {
        give_children_default_signals();
        let streams = [(); 3].map(|()| tempfile::tempfile().unwrap());
        let [stdin, stdout, stderr] = streams.each_ref().map(|it| it.try_clone().unwrap());
        command.stdin(stdin).stdout(stdout).stderr(stderr);
        command.env_remove("LD_LIBRARY_PATH");
        Self { command, streams }
    }

    pub fn with(mut self, change: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        change(&mut self.command);
        self
    }

    pub fn start(mut self, input: impl AsRef<[u8]>) -> Running {
        self.streams[0].write_all(input.as_ref()).unwrap();
        self.streams[0].rewind().unwrap();
        Running {
            child: self.command.spawn().unwrap(),
            streams: self.streams,
        }
    }

    pub fn run(self, input: impl AsRef<[u8]>) -> Ended {
        self.start(input).wait()
    }
}

/// The tests may have been started with signals ignored, as by `&` in a script. A child inherits
/// that, and does not inherit a handler.
fn give_children_default_signals() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::TSTP] {
            let always = Arc::new(AtomicBool::new(true));
            signal_hook::flag::register_conditional_default(signal.as_raw(), always).unwrap();
        }
    });
}

pub struct Running {
    pub child: Child,
    streams: [File; 3],
}

impl Running {
    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Signals the process group that it leads, as a terminal does.
    pub fn signal_group(&self, signal: Signal) {
        rustix::process::kill_process_group(Pid::from_child(&self.child), signal).unwrap();
    }

    /// How many bytes of its input it has read.
    pub fn input_read(&self) -> u64 {
        (&self.streams[0]).stream_position().unwrap()
    }

    pub fn stdout(&self) -> String {
        text(&self.bytes(1))
    }

    pub fn stderr(&self) -> String {
        text(&self.bytes(2))
    }

    pub fn wait_for_stderr(&self, words: &str) {
        wait_until(&format!("it says {words:?}"), || {
            self.stderr().contains(words)
        });
    }

    pub fn wait(mut self) -> Ended {
        wait_with_progress("it ends", || {
            let printed = self.streams[1].metadata().unwrap().len();
            (self.child.try_wait().unwrap().is_some(), printed)
        });
        let status = self.child.wait().unwrap();
        Ended {
            status: status
                .code()
                .unwrap_or_else(|| 128 + status.signal().unwrap()),
            signal: status.signal().and_then(Signal::from_named_raw),
            bytes: self.bytes(1),
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }

    /// Opens the stream anew, so as not to move the offset that the child writes at.
    fn bytes(&self, stream: usize) -> Vec<u8> {
        use std::os::fd::AsRawFd;

        let path = format!("/proc/self/fd/{}", self.streams[stream].as_raw_fd());
        let mut bytes = Vec::new();
        File::open(path).unwrap().read_to_end(&mut bytes).unwrap();
        bytes
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub struct Ended {
    /// The exit status as a shell reports it.
    pub status: i32,
    /// The signal that ended it, if it did not exit.
    pub signal: Option<Signal>,
    /// Standard output, as it was written.
    pub bytes: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    /// Standard output, after a success with nothing on standard error.
    #[track_caller]
    pub fn quietly(self) -> String {
        assert_eq!((self.status, self.stderr.as_str()), (0, ""));
        self.stdout
    }

    /// Standard output, after `status` with `words` on standard error.
    #[track_caller]
    pub fn saying(self, status: i32, words: &str) -> String {
        let Self { stderr, .. } = &self;
        assert!(stderr.contains(words), "no {words:?} in: {stderr}");
        assert_eq!(self.status, status, "{stderr}");
        self.stdout
    }

    /// It has printed nothing but an error with `words` in it.
    #[track_caller]
    pub fn refusing(self, words: &str) {
        assert_eq!(self.saying(2, words), "");
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    wait_with_progress(what, || (is_so(), ()));
}

/// Waits for work that takes a round trip for each task, and so can be very slow on a busy machine.
/// `poll` returns whether the wait is over, and a value that changes while the work advances.
#[track_caller]
pub fn wait_with_progress<P: PartialEq>(what: &str, mut poll: impl FnMut() -> (bool, P)) {
    let started = Instant::now();
    let (mut last_progress, mut advanced) = (None, started);
    while let (false, progress) = poll() {
        if last_progress.as_ref() != Some(&progress) {
            (last_progress, advanced) = (Some(progress), Instant::now());
        }
        let is_in_time = advanced.elapsed() < STALL_TIMEOUT && started.elapsed() < TOTAL_TIMEOUT;
        assert!(is_in_time, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(3));
    }
}

/// The letter that `ps` shows for a process, or `None` once it has been reaped.
pub fn state_of(id: impl std::fmt::Display) -> Option<char> {
    let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    stat.rsplit_once(") ")?.1.chars().next()
}

/// The lines 1 to `count`.
pub fn numbers(count: usize) -> String {
    (1..=count).map(|number| format!("{number}\n")).collect()
}

/// Shorter lines first, so that numbers come in their order.
pub fn sorted(text: &str) -> String {
    let mut lines = Vec::from_iter(text.split_inclusive('\n'));
    lines.sort_by_key(|line| (line.len(), *line));
    lines.concat()
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
