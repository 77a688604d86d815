//! Futures polled by hand, so that a test chooses the interleaving and sees every wake-up.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

/// A future may yield a few times before it parks. One that goes on is burning CPU.
const MOST_YIELDS: usize = 100;

/// A waker that records whether it was woken.
#[derive(Default)]
pub struct Signal(AtomicBool);

impl Signal {
    pub fn is_set(&self) -> bool {
        self.0.load(SeqCst)
    }

    /// Polls as an executor would, until `poll` is ready or leaves the signal unset.
    #[track_caller]
    pub fn drive<R>(
        self: &Arc<Self>,
        mut poll: impl FnMut(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<R> {
        let waker = Waker::from(Arc::clone(self));
        for _ in 0..MOST_YIELDS {
            self.0.store(false, SeqCst);
            let outcome = poll(&mut Context::from_waker(&waker));
            if outcome.is_ready() || !self.is_set() {
                return outcome;
            }
        }
        panic!("the future keeps waking itself");
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A parked future with a waker of its own.
pub struct Manual<'a, R> {
    future: Pin<Box<dyn Future<Output = R> + Send + 'a>>,
    signal: Arc<Signal>,
}

impl<'a, R> Manual<'a, R> {
    /// Polls `future` until it parks, which it must.
    #[track_caller]
    pub fn parked(future: impl Future<Output = R> + Send + 'a) -> Self {
        let mut manual = Self {
            future: Box::pin(future),
            signal: Arc::default(),
        };
        assert!(manual.poll().is_pending(), "the future did not wait");
        manual
    }

    pub fn is_woken(&self) -> bool {
        self.signal.is_set()
    }

    /// Polls the future if it was woken, as an executor would. So a lost wake-up shows as
    /// `Pending`.
    #[track_caller]
    pub fn resume(&mut self) -> Poll<R> {
        if self.is_woken() {
            self.poll()
        } else {
            Poll::Pending
        }
    }

    /// Returns the future's output, which a wake-up must have made ready.
    #[track_caller]
    pub fn finish(mut self) -> R {
        assert!(self.is_woken(), "the future was not woken");
        match self.poll() {
            Poll::Ready(output) => output,
            Poll::Pending => panic!("the future was woken, and parked again"),
        }
    }

    /// Polls the future with a new waker, and forgets the old one.
    #[track_caller]
    pub fn change_waker(&mut self) {
        self.signal = Arc::default();
        assert!(self.poll().is_pending(), "the future stopped waiting");
    }

    pub fn into_future(self) -> Pin<Box<dyn Future<Output = R> + Send + 'a>> {
        self.future
    }

    #[track_caller]
    fn poll(&mut self) -> Poll<R> {
        self.signal.drive(|cx| self.future.as_mut().poll(cx))
    }
}

/// The output of a future that has no reason to park.
#[track_caller]
pub fn now<R>(future: impl Future<Output = R>) -> R {
    let mut future = Box::pin(future);
    match Arc::<Signal>::default().drive(|cx| future.as_mut().poll(cx)) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("the future parked"),
    }
}

/// Resumes futures as they are woken, until all have finished. One may wake the next.
#[track_caller]
pub fn finish_all<R>(mut waiting: Vec<Manual<'_, R>>) -> Vec<R> {
    let mut outputs = Vec::new();
    while let Some(index) = waiting.iter().position(Manual::is_woken) {
        if let Poll::Ready(output) = waiting[index].resume() {
            waiting.remove(index);
            outputs.push(output);
        }
    }
    assert!(waiting.is_empty(), "{} were left parked", waiting.len());
    outputs
}
