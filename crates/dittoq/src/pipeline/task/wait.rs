//! Waiting for one thing or another.

use std::pin::Pin;
use std::task::{Context, Poll};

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
