//! How a call waits on its executor: by yielding to other work, or by blocking its thread.

use std::cell::Cell;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use dittoq_core::sync::{thread, thread_local};

struct Unpark(thread::Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn thread_waker() -> Waker {
    Waker::from(Arc::new(Unpark(thread::current())))
}

thread_local! {
    static THREAD_WAKER: Waker = thread_waker();
}

std::thread_local! {
    /// Whether this thread is inside [`block_on_poll`].
    static BLOCKING: Cell<bool> = const { Cell::new(false) };
    /// Whether this thread has woken itself, so that its next park says nothing about the load.
    static YIELDED: Cell<bool> = const { Cell::new(false) };
    /// Whether this thread's last park in `block_on_poll` was shorter than [`SHORT_PARK`].
    static WOKEN_SOON: Cell<bool> = const { Cell::new(false) };
}

/// If a thread parks for less than this, its channel is busy, however few tasks that thread got.
const SHORT_PARK: Duration = Duration::from_micros(500);

/// The kind of code that is calling, which decides what sleeping costs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// An async task on an executor, which sleeps cheaply.
    Async,
    /// A thread in a blocking call.
    Thread,
    /// A thread in a blocking call that was woken soon after it last parked.
    BusyThread,
}

impl Caller {
    #[inline]
    pub fn current() -> Self {
        match (BLOCKING.get(), WOKEN_SOON.get()) {
            (false, _) => Self::Async,
            (true, false) => Self::Thread,
            (true, true) => Self::BusyThread,
        }
    }
}

/// Returns whether the caller is on a tokio runtime with only one worker thread.
pub(super) fn has_one_thread() -> bool {
    tokio::runtime::Handle::try_current().is_ok_and(|runtime| runtime.metrics().num_workers() == 1)
}

/// Lets other work on this core run first. The caller must return `Pending`, and is polled again.
///
/// tokio schedules a task that is out of budget after all tasks that merely woke themselves. The
/// other end of the channel is often out of budget, so this uses tokio's own yield, which defers
/// the caller in the same way.
pub(super) fn yield_now(waker: &Waker) {
    if BLOCKING.get() {
        thread::yield_now();
        YIELDED.set(true);
        waker.wake_by_ref();
    } else {
        _ = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(waker));
    }
}

/// Yields the thread to the operating system, and asks the executor to poll the caller again.
pub(super) fn yield_thread<R>(waker: &Waker) -> Poll<R> {
    thread::yield_now();
    waker.wake_by_ref();
    Poll::Pending
}

/// Calls `poll` until it is ready, and parks this thread between calls.
pub(super) fn block_on_poll<R>(poll: impl FnMut(&Waker) -> Poll<R>) -> R {
    block_on_poll_until(None, poll).expect("there is no deadline")
}

/// Like [`block_on_poll`], but returns `None` once `deadline` has passed.
pub(super) fn block_on_poll_until<R>(
    deadline: Option<Instant>,
    mut poll: impl FnMut(&Waker) -> Poll<R>,
) -> Option<R> {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            BLOCKING.set(self.0);
        }
    }

    let _restore = Restore(BLOCKING.replace(true));
    let mut run = |waker: &Waker| loop {
        if let Poll::Ready(output) = poll(waker) {
            return Some(output);
        }
        let has_yielded = YIELDED.take();
        let parked = (!has_yielded).then(Instant::now);
        match deadline {
            None => thread::park(),
            Some(deadline) => {
                thread::park_timeout(deadline.checked_duration_since(Instant::now())?)
            }
        }
        if let Some(parked) = parked {
            WOKEN_SOON.set(parked.elapsed() < SHORT_PARK);
        }
    };
    // The cached waker is gone if this runs in another thread-local's destructor.
    (THREAD_WAKER.try_with(&mut run)).unwrap_or_else(|_| run(&thread_waker()))
}
