//! The three ways in which a call waits: by yielding, by blocking its thread, and against a clock.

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
    /// Whether this thread is inside [`block_on`].
    static BLOCKING: Cell<bool> = const { Cell::new(false) };
    /// Whether it has woken itself, so that its next park tells nothing.
    static YIELDED: Cell<bool> = const { Cell::new(false) };
    /// Whether its last park there was shorter than [`BRIEF`].
    static WOKEN_SOON: Cell<bool> = const { Cell::new(false) };
}

/// A thread that parks for less than this has a busy channel, however few tasks it got itself.
const SHORT_PARK: Duration = Duration::from_micros(500);

/// What waiting costs the caller.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// A task of an executor, which sleeps cheaply.
    Async,
    /// A blocked thread.
    Thread,
    /// A blocked thread that was woken soon after it last parked.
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

/// Whether this is a tokio runtime whose tasks all take turns on one thread.
pub(super) fn has_one_thread() -> bool {
    tokio::runtime::Handle::try_current().is_ok_and(|runtime| runtime.metrics().num_workers() == 1)
}

/// Lets whatever else could use this core run first. The caller answers `Pending`, and is polled
/// again.
///
/// tokio puts a task that is out of budget behind all that merely woke themselves. That is often
/// the other end of the channel, so this goes behind it in the same way.
pub(super) fn yield_now(waker: &Waker) {
    if BLOCKING.get() {
        thread::yield_now();
        YIELDED.set(true);
        waker.wake_by_ref();
    } else {
        _ = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(waker));
    }
}

/// Lets other threads and other tasks run, and asks to be polled again.
pub(super) fn yield_thread<R>(waker: &Waker) -> Poll<R> {
    thread::yield_now();
    waker.wake_by_ref();
    Poll::Pending
}

/// Parks this thread between polls.
pub(super) fn block_on_poll<R>(poll: impl FnMut(&Waker) -> Poll<R>) -> R {
    block_on_poll_until(None, poll).expect("there is no deadline")
}

/// Parks this thread between polls, and gives up at `deadline`.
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
