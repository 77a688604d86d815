//! Receives the signals that ask the process to end, and ends the process by one of them.
//!
//! A signal that was ignored when the process started stays ignored, for the process and its jobs.
//! `nohup` relies on that, and so does a script that starts a command with `&` to shield it from
//! Ctrl-C.

use std::ffi::c_int;
use std::future::poll_fn;
use std::process::{self, ExitCode};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use anyhow::Context;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use tokio::signal::unix::{self, SignalKind};

/// Signals that come within this time of one another count as one request. A wrapper such as `npm`
/// or `timeout` forwards a signal that its whole process group has already received.
pub const REPEAT_WINDOW: Duration = Duration::from_millis(500);

/// The number of the latest signal, or 0. The signal handler itself writes it.
static LATEST: AtomicUsize = AtomicUsize::new(0);

/// SIGINT, SIGTERM or SIGHUP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signal(c_int);

impl Signal {
    pub const INTERRUPT: Self = Self(SIGINT);
    pub const TERMINATE: Self = Self(SIGTERM);
    pub const HANGUP: Self = Self(SIGHUP);
    pub const ALL: [Self; 3] = [Self::INTERRUPT, Self::TERMINATE, Self::HANGUP];

    /// Returns the latest signal, even if [`Signals::next`] has not returned it yet.
    pub fn latest() -> Option<Self> {
        let number = LATEST.load(Ordering::SeqCst);
        Self::ALL.into_iter().find(|it| it.0 as usize == number)
    }

    pub fn number(self) -> c_int {
        self.0
    }

    /// Returns the status that a shell reports for a process that this signal ended. See [`exit`].
    pub fn exit_code(self) -> ExitCode {
        ExitCode::from(128 + self.0 as u8)
    }
}

/// A listener for signals. Once one has been made, no [`Signal`] ends the process by itself.
#[derive(Debug)]
pub struct Signals {
    streams: Vec<(Signal, unix::Signal)>,
    last_returned: Option<Instant>,
}

impl Signals {
    /// Starts listening. Call it inside a tokio runtime.
    pub fn listen() -> anyhow::Result<Self> {
        const CANNOT_LISTEN: &str = "cannot listen for signals";
        let listen = |number| unix::signal(SignalKind::from_raw(number)).context(CANNOT_LISTEN);
        let is_wanted = |number| was_ignored(number) != Some(true);
        if is_wanted(SIGXFSZ) {
            // When SIGXFSZ is caught, a write past `ulimit -f` returns an error, as on a full disk.
            _ = listen(SIGXFSZ)?;
        }
        let mut streams = Vec::new();
        for signal in Signal::ALL.into_iter().filter(|it| is_wanted(it.0)) {
            streams.push((signal, listen(signal.0)?));
            signal_hook::flag::register_usize(signal.0, &LATEST, signal.0 as usize)
                .context(CANNOT_LISTEN)?;
        }
        Ok(Self {
            streams,
            last_returned: None,
        })
    }

    /// Waits for the next signal that is not a [repeat](REPEAT_WINDOW). Cancelling it loses no
    /// signal.
    pub async fn next(&mut self) -> Signal {
        loop {
            let signal = poll_fn(|cx| {
                let mut streams = self.streams.iter_mut();
                let found = streams.find_map(|(signal, stream)| {
                    stream.poll_recv(cx).is_ready().then_some(*signal)
                });
                found.map_or(Poll::Pending, Poll::Ready)
            })
            .await;
            if (self.last_returned).is_none_or(|it| it.elapsed() >= REPEAT_WINDOW) {
                self.last_returned = Some(Instant::now());
                return signal;
            }
        }
    }
}

/// Whether the process started with this signal ignored, or `None` if the system does not say.
pub fn was_ignored(signal: c_int) -> Option<bool> {
    // Every handler is installed after a call to this function, so the first call reads the mask
    // that the process inherited.
    static MASK: LazyLock<Option<u128>> = LazyLock::new(|| {
        let status = std::fs::read("/proc/self/status").ok()?;
        let status = String::from_utf8_lossy(&status);
        let mask = status.lines().find_map(|it| it.strip_prefix("SigIgn:"))?;
        u128::from_str_radix(mask.trim(), 16).ok()
    });
    MASK.map(|mask| mask >> (signal - 1) & 1 == 1)
}

/// Ends the process by the signal that `status` stands for. Returns any other status unchanged.
///
/// A shell continues its script after a command that exits with 130, but stops after one that
/// SIGINT ended. systemd treats an exit with 143 as a failure, but an end by SIGTERM as a clean
/// stop.
pub fn exit(status: ExitCode) -> ExitCode {
    let signal = Signal::ALL.into_iter().find(|it| it.exit_code() == status);
    // The first process of a container cannot end itself by a signal.
    if let Some(signal) = signal.filter(|_| process::id() != 1) {
        _ = signal_hook::low_level::emulate_default_handler(signal.0);
    }
    status
}
