//! Keeping a stream clear of its `max_bytes` on a server older than 2.10.10.
//!
//! Such a server admits a message by the size of its headers and body, and then counts it with its
//! subject and framing. If that takes the stream past its limit, the oldest task is dropped. So a
//! process stops at seven eighths of the limit. It uses a quarter of the room that it last saw and
//! then looks again, so that several processes together stay within the last eighth.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::refusal::STREAM_FULL;
use crate::{Error, ErrorKind};

/// How long a look at the stream counts for.
const FRESHNESS: Duration = Duration::from_millis(20);

/// How much of a stream's `max_bytes` may be used.
pub(crate) fn usable(max_bytes: u64) -> u64 {
    max_bytes - max_bytes / 8
}

#[derive(Default)]
pub(crate) struct Headroom {
    /// The lock is fair, so messages pass it in the order that they came.
    allowance: Mutex<Allowance>,
    /// The bytes that have been let through, and that the server has yet to answer for.
    under_way: AtomicU64,
}

#[derive(Default)]
struct Allowance {
    bytes: u64,
    until: Option<Instant>,
}

/// Room for one message, to be kept until the server has answered.
pub(crate) struct Reservation<'a>(&'a AtomicU64, u64);

impl Headroom {
    /// Takes room for `bytes`. `look` asks the server how many more bytes may be used.
    pub async fn reserve(
        &self,
        bytes: u64,
        look: impl Future<Output = Result<u64, Error>>,
    ) -> Result<Reservation<'_>, Error> {
        let mut allowance = self.allowance.lock().await;
        if allowance.bytes < bytes || allowance.until.is_none_or(|it| it <= Instant::now()) {
            let under_way = self.under_way.load(Ordering::Relaxed);
            let room = look.await?.saturating_sub(under_way);
            *allowance = Allowance {
                bytes: room.min(bytes).max(room / 4),
                until: Some(Instant::now() + FRESHNESS),
            };
        }
        allowance.bytes = allowance.bytes.checked_sub(bytes).ok_or_else(|| {
            ErrorKind::Server.because(format!(
                "a server older than 2.10.10 is filled to seven eighths of max_bytes; {STREAM_FULL}"
            ))
        })?;
        self.under_way.fetch_add(bytes, Ordering::Relaxed);
        Ok(Reservation(&self.under_way, bytes))
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Ordering::Relaxed);
    }
}
