//! The three ways in which a call waits: by yielding, by blocking its thread, and against a clock.

use std::cell::Cell;
use std::future::poll_fn;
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
    static STEPPED_ASIDE: Cell<bool> = const { Cell::new(false) };
    /// Whether its last park there was shorter than [`BRIEF`].
    static WOKEN_SOON: Cell<bool> = const { Cell::new(false) };
}

/// A thread that parks for less than this has a busy channel, however few tasks it got itself.
const BRIEF: Duration = Duration::from_micros(500);

/// What waiting costs the caller.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// A task of an executor, which sleeps cheaply.
    Task,
    /// A blocked thread.
    Thread,
    /// A blocked thread that was woken soon after it last parked.
    BusyThread,
}

impl Caller {
    #[inline]
    pub fn current() -> Self {
        match (BLOCKING.get(), WOKEN_SOON.get()) {
            (false, _) => Self::Task,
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
pub(super) fn step_aside(waker: &Waker) {
    if BLOCKING.get() {
        thread::yield_now();
        STEPPED_ASIDE.set(true);
        waker.wake_by_ref();
    } else {
        _ = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(waker));
    }
}

/// Lets other threads and other tasks run, and asks to be polled again.
pub(super) fn yield_to_others<R>(waker: &Waker) -> Poll<R> {
    thread::yield_now();
    waker.wake_by_ref();
    Poll::Pending
}

/// Parks this thread between polls.
pub(super) fn block_on<R>(poll: impl FnMut(&Waker) -> Poll<R>) -> R {
    block_on_until(None, poll).expect("there is no deadline")
}

/// Parks this thread between polls, and gives up at `deadline`.
pub(super) fn block_on_until<R>(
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
        if let Poll::Ready(answer) = poll(waker) {
            return Some(answer);
        }
        let has_stepped_aside = STEPPED_ASIDE.take();
        let parked = (!has_stepped_aside).then(Instant::now);
        match deadline {
            None => thread::park(),
            Some(deadline) => {
                thread::park_timeout(deadline.checked_duration_since(Instant::now())?)
            }
        }
        if let Some(parked) = parked {
            WOKEN_SOON.set(parked.elapsed() < BRIEF);
        }
    };
    // The cached waker is gone if this runs in another thread-local's destructor.
    (THREAD_WAKER.try_with(&mut run)).unwrap_or_else(|_| run(&thread_waker()))
}

/// The instant `limit` from now.
pub(super) fn after(limit: Duration) -> Instant {
    Instant::now() + limit.min(FOREVER)
}

/// Polls until `limit` has passed: on tokio's clock inside its runtime, and otherwise on a timer
/// thread. A call that is ready at once starts no timer.
pub(super) async fn within<R>(
    limit: Duration,
    mut poll: impl FnMut(&mut Context<'_>) -> Poll<R>,
) -> Option<R> {
    let mut timer = pin!(async {
        match tokio::runtime::Handle::try_current() {
            Ok(_) => tokio::time::sleep(limit).await,
            Err(_) => futures_timer::Delay::new(limit.min(FOREVER)).await,
        }
    });
    poll_fn(|cx| match poll(cx) {
        Poll::Ready(answer) => Poll::Ready(Some(answer)),
        Poll::Pending => timer.as_mut().poll(cx).map(|()| None),
    })
    .await
}

/// Longer than any wait, and short enough to add to an `Instant`.
const FOREVER: Duration = Duration::from_secs(30 * 365 * 24 * 3600);
