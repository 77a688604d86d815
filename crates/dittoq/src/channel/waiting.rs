//! The three ways in which a call waits: by yielding, by blocking its thread, and against a clock.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker, ready};
use std::time::Duration;

use dittoq_core::sync::{thread, thread_local};

/// Spends a tokio task's cooperative budget, so that a loop on a ready channel lets others run.
///
/// Asking tokio costs a good part of a send, so one unit is spent for every few calls. The count is
/// only a pace: threads that share a handle may lose updates to it.
#[derive(Debug, Default)]
pub(super) struct Pace(AtomicU8);

impl Pace {
    const CALLS_PER_UNIT: u8 = 8;

    #[inline]
    pub fn poll(&self, cx: &mut Context<'_>) -> Poll<()> {
        match self.0.load(Relaxed) {
            0 => self.spend(cx),
            left => {
                self.0.store(left - 1, Relaxed);
                Poll::Ready(())
            }
        }
    }

    #[inline(never)]
    pub fn spend(&self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(tokio::task::coop::poll_proceed(cx)).made_progress();
        self.0.store(Self::CALLS_PER_UNIT - 1, Relaxed);
        Poll::Ready(())
    }
}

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

/// Parks this thread between polls.
pub(super) fn block_on<R>(mut poll: impl FnMut(&Waker) -> Poll<R>) -> R {
    let mut run = |waker: &Waker| loop {
        match poll(waker) {
            Poll::Ready(answer) => return answer,
            Poll::Pending => thread::park(),
        }
    };
    // The cached waker is gone if this runs in another thread-local's destructor.
    (THREAD_WAKER.try_with(&mut run)).unwrap_or_else(|_| run(&thread_waker()))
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
