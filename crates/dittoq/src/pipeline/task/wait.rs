//! Waiting for one thing or another.

use std::future::pending;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

/// The output of `work`, unless `interrupt` ends first.
///
/// `interrupt` is polled only when `work` has to wait, so what it sets up (a timer, a place in a
/// wait list) costs nothing otherwise. It can also rely on being polled whenever that happens,
/// which `tokio::select!` does not promise once the task's budget is spent.
#[inline]
pub(crate) fn unless<W: Future, I: Future>(
    mut work: Pin<&mut W>,
    mut interrupt: Pin<&mut I>,
) -> impl Future<Output = Result<W::Output, I::Output>> {
    poll_inline(
        #[inline(always)]
        move |cx| match work.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => interrupt.as_mut().poll(cx).map(Err),
        },
    )
}

/// `poll_fn`, but always inlined. A result that is returned through memory stalls the processor.
#[inline(always)]
pub(crate) fn poll_inline<R>(
    poll: impl FnMut(&mut Context<'_>) -> Poll<R> + Unpin,
) -> impl Future<Output = R> + Unpin {
    struct Inline<F>(F);

    impl<R, F: FnMut(&mut Context<'_>) -> Poll<R> + Unpin> Future for Inline<F> {
        type Output = R;

        #[inline(always)]
        fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<R> {
            (self.0)(cx)
        }
    }

    Inline(poll)
}

/// Sleeps until `span` after `start`, or for ever if the clock cannot count that far.
pub(crate) async fn after(start: Instant, span: Duration) {
    // The timer rounds a deadline up, which must not overflow either.
    match start.checked_add(span.saturating_add(Duration::from_secs(1))) {
        Some(_) => sleep_until(start + span).await,
        None => pending().await,
    }
}
