//! Live output, which `--line-buffer` prints line by line while the run lasts.
//!
//! Runs put whole lines in one short queue, and a thread prints them. A run that finds the queue
//! full stops reading its pipe, so a slow reader applies backpressure to the job. An unfinished
//! line stays in the run's [`SpillBuffer`], which bounds its memory.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{io, mem};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::TaskTracker;

use super::outcome::Output;
use super::spill_buffer::SpillBuffer;

/// How many pieces of output may wait to be printed. Each has at most one block in memory.
const QUEUE_CAPACITY: usize = 16;

/// Some lines of one run, and optionally a sender to notify once they are printed.
type Message = (Output, Option<oneshot::Sender<()>>);

/// The queue to which runs send their lines. Clones share the queue.
#[derive(Clone, Debug)]
pub struct LiveQueue(mpsc::Sender<Message>);

impl LiveQueue {
    /// Returns the queue, and the function that its thread must run. That function returns when
    /// `print` fails, or when every clone of the queue has been dropped.
    pub fn new(
        print: impl Fn(&Output) -> anyhow::Result<()>,
    ) -> (Self, impl FnOnce() -> anyhow::Result<()>) {
        let (sender, mut receiver) = mpsc::channel::<Message>(QUEUE_CAPACITY);
        let work = move || {
            while let Some((lines, waiter)) = receiver.blocking_recv() {
                print(&lines)?;
                _ = waiter.map(|it| it.send(()));
            }
            Ok(())
        };
        (Self(sender), work)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stream {
    Stdout,
    Stderr,
}

/// The live output of one run.
#[derive(Debug)]
pub(super) struct LiveOutput {
    queue: LiveQueue,
    /// Whether standard output is live. It is not if it is the next stage's input.
    has_stdout: bool,
    prefix: Arc<[u8]>,
    stdout_bytes: AtomicU64,
    /// This holds a token for each stream that is waiting for room in the queue.
    waits: TaskTracker,
}

impl LiveOutput {
    pub fn new(queue: LiveQueue, has_stdout: bool, prefix: Arc<[u8]>) -> Self {
        Self {
            queue,
            has_stdout,
            prefix,
            stdout_bytes: AtomicU64::new(0),
            waits: TaskTracker::new(),
        }
    }

    /// Returns how many bytes of standard output have been moved to the queue.
    pub fn stdout_bytes(&self) -> u64 {
        self.stdout_bytes.load(Relaxed)
    }

    /// Whether the run is blocked by a slow reader of dittoq's own output.
    ///
    /// A full queue alone does not show that. The queue also fills if the job prints faster than
    /// the thread can write to a file, and that time counts as the job's own.
    pub fn waits_for_reader(&self) -> bool {
        let (stdout, stderr) = (io::stdout(), io::stderr());
        let mut streams = [
            PollFd::new(&stdout, PollFlags::OUT),
            PollFd::new(&stderr, PollFlags::OUT),
        ];
        !self.waits.is_empty()
            && poll(&mut streams, Some(&Timespec::default())).is_ok_and(|ready| ready < 2)
    }

    /// Moves the complete lines from `buffer` to the queue. Cancelling it moves none.
    pub async fn forward(&self, stream: Stream, buffer: &mut SpillBuffer) {
        if (stream == Stream::Stdout && !self.has_stdout) || !buffer.has_new_line() {
            return;
        }
        let _waiting = self.waits.token();
        let Ok(permit) = self.queue.0.reserve().await else {
            // The printing thread has failed to write. That is not this job's failure, and it will
            // end every run.
            return pending().await;
        };
        let (lines, none) = (buffer.take_lines(), SpillBuffer::default());
        let lines = match stream {
            Stream::Stdout => self.lines(lines, none),
            Stream::Stderr => self.lines(none, lines),
        };
        permit.send((lines, None));
    }

    /// Sends the rest of `output`, and returns whether all of the run's lines were printed.
    pub async fn finish(&self, output: &mut Output) -> bool {
        let stdout = self.has_stdout.then(|| mem::take(&mut output.stdout));
        let rest = self.lines(stdout.unwrap_or_default(), mem::take(&mut output.stderr));
        let (waiter, printed) = oneshot::channel();
        _ = self.queue.0.send((rest, Some(waiter))).await;
        printed.await.is_ok()
    }

    fn lines(&self, stdout: SpillBuffer, stderr: SpillBuffer) -> Output {
        self.stdout_bytes.fetch_add(stdout.len(), Relaxed);
        Output {
            stdout,
            stderr,
            prefix: Some(Arc::clone(&self.prefix)),
            ..Output::default()
        }
    }
}
