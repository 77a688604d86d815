//! The workers of a stage: how many there are, and how to get their attention.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use futures_util::task::AtomicWaker;
use tokio::time::Instant;

use super::lock;

/// One worker's place. A waker of its own spares it a shared wait list each time it waits.
pub(super) struct Seat {
    waker: AtomicWaker,
    /// How many tasks its present run is working on.
    running: AtomicU64,
    /// When that run began, in nanoseconds after `hired`.
    began: AtomicU64,
    hired: Instant,
    /// Where it is in the crew's list. It changes only under that list's lock.
    index: AtomicUsize,
}

pub(super) type SeatRef = Arc<CachePadded<Seat>>;

impl Seat {
    #[inline]
    pub fn set_running(&self, tasks: usize) {
        self.running.store(tasks as u64, Ordering::Release);
    }

    #[inline]
    pub fn set_began(&self, began: Instant) {
        let nanos = began.saturating_duration_since(self.hired).as_nanos();
        self.began.store(nanos as u64, Ordering::Relaxed);
    }

    /// When the run that is under way began, if there is one.
    fn began(&self) -> Option<Instant> {
        // Pairs with `set_running`, so that the time is not that of an earlier run.
        let is_running = self.running.load(Ordering::Acquire) > 0;
        is_running.then(|| self.hired + Duration::from_nanos(self.began.load(Ordering::Relaxed)))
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
            let seat = Arc::new(CachePadded::new(Seat {
                waker: AtomicWaker::new(),
                running: AtomicU64::new(0),
                began: AtomicU64::new(0),
                hired: Instant::now(),
                index: AtomicUsize::new(seats.len()),
            }));
            seats.push(Arc::clone(&seat));
            seat
        })
    }

    /// Gives up `seat` if there are more workers than are `wanted` now.
    pub fn retire(&self, seat: &SeatRef, wanted: impl FnOnce() -> usize) -> bool {
        let mut seats = lock(&self.seats);
        let surplus = seats.len() > wanted();
        if surplus {
            let index = seat.index.load(Ordering::Relaxed);
            seats.swap_remove(index);
            if let Some(moved) = seats.get(index) {
                moved.index.store(index, Ordering::Relaxed);
            }
        }
        surplus
    }

    /// How long the oldest of the runs that are under way has lasted.
    pub fn oldest_run(&self) -> Duration {
        let oldest = lock(&self.seats).iter().filter_map(|it| it.began()).min();
        oldest.map_or(Duration::ZERO, |began| began.elapsed())
    }

    pub fn running(&self) -> u64 {
        let seats = lock(&self.seats);
        seats
            .iter()
            .map(|it| it.running.load(Ordering::Relaxed))
            .sum()
    }
}
