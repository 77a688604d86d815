//! Time limits for sends and receives.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

/// This is longer than any real wait, and short enough to add to an `Instant`.
const FOREVER: Duration = Duration::from_secs(30 * 365 * 24 * 3600);

/// Returns the instant that is `limit` from now, or a distant one if that could overflow.
pub(super) fn deadline_after(limit: Duration) -> Instant {
    Instant::now() + limit.min(FOREVER)
}

/// Calls `poll` until it is ready, or returns `None` once `limit` has passed. It uses tokio's clock
/// inside a tokio runtime, and a timer thread elsewhere. A call that is ready at once starts no
/// timer.
pub(super) async fn poll_with_timeout<R>(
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
        Poll::Ready(output) => Poll::Ready(Some(output)),
        Poll::Pending => timer.as_mut().poll(cx).map(|()| None),
    })
    .await
}
