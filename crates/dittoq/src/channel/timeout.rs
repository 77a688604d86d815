//! Time limits for sends and receives.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

/// Longer than any wait, and short enough to add to an `Instant`.
const FOREVER: Duration = Duration::from_secs(30 * 365 * 24 * 3600);

/// The instant `limit` from now.
pub(super) fn deadline_after(limit: Duration) -> Instant {
    Instant::now() + limit.min(FOREVER)
}

/// Polls until `limit` has passed: on tokio's clock inside its runtime, and otherwise on a timer
/// thread. A call that is ready at once starts no timer.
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
        Poll::Ready(answer) => Poll::Ready(Some(answer)),
        Poll::Pending => timer.as_mut().poll(cx).map(|()| None),
    })
    .await
}
