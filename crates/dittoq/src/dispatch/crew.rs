//! The workers of a stage: how many there are, and how to get their attention.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Poll;

use crossbeam_utils::CachePadded;
use futures_util::task::AtomicWaker;

use super::lock;

/// One worker's place. A waker of its own spares it a shared wait list each time it waits.
#[derive(Default)]
pub(super) struct Seat {
    waker: AtomicWaker,
    /// How many tasks its present run is working on.
    running: AtomicU64,
}

pub(super) type SeatRef = Arc<CachePadded<Seat>>;

impl Seat {
    #[inline]
    pub fn set_running(&self, tasks: usize) {
        self.running.store(tasks as u64, Ordering::Relaxed);
    }

    /// Waits until `news` is true, which only a change in the [`Crew`] can bring about.
    pub async fn until(&self, news: impl Fn() -> bool) {
        poll_fn(|cx| {
            self.waker.register(cx.waker());
            if news() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }
}

#[derive(Default)]
pub(super) struct Crew {
    seats: Mutex<Vec<SeatRef>>,
    /// Rises on each reload and on the stop, so that a worker checks for both with one load.
    version: AtomicU64,
    stopped: AtomicBool,
}

impl Crew {
    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::Acquire)
    }

    /// Has every worker look at the settings again.
    pub fn announce(&self) {
        self.version.fetch_add(1, Ordering::Release);
        for seat in lock(&self.seats).iter() {
            seat.waker.wake();
        }
    }

    pub fn stop(&self) {
        self.stopped.store(true, Ordering::Release);
        self.announce();
    }

    /// A seat for one more worker, if there are fewer than `wanted`.
    pub fn hire(&self, wanted: usize) -> Option<SeatRef> {
        let mut seats = lock(&self.seats);
        (seats.len() < wanted).then(|| {
            let seat = SeatRef::default();
            seats.push(Arc::clone(&seat));
            seat
        })
    }

    /// Gives up `seat` if there are more workers than are `wanted` now.
    pub fn retire(&self, seat: &SeatRef, wanted: impl FnOnce() -> usize) -> bool {
        let mut seats = lock(&self.seats);
        let surplus = seats.len() > wanted();
        if surplus {
            seats.retain(|other| !Arc::ptr_eq(other, seat));
        }
        surplus
    }

    pub fn running(&self) -> u64 {
        let seats = lock(&self.seats);
        seats
            .iter()
            .map(|it| it.running.load(Ordering::Relaxed))
            .sum()
    }
}
