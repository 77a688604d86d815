//! Calls that are polled by hand.
//!
//! Three threads that all block and retry have too many schedules to search. So in those models
//! a call has at most one poll that races, and the rest of its polls follow on one thread.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};

use loom::thread::{self, JoinHandle};

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

pub struct Call<R> {
    future: Pin<Box<dyn Future<Output = R>>>,
    woken: Arc<Flag>,
    output: Poll<R>,
}

impl<R: 'static> Call<R> {
    pub fn new(future: impl Future<Output = R> + 'static) -> Self {
        Self {
            future: Box::pin(future),
            woken: Arc::new(Flag(true.into())),
            output: Poll::Pending,
        }
    }

    pub fn is_woken(&self) -> bool {
        self.output.is_pending() && self.woken.0.load(Relaxed)
    }

    /// Polls it once, if it is new or has been woken.
    pub fn polled(mut self) -> Self {
        if self.is_woken() {
            self.woken.0.store(false, Relaxed);
            let waker = Waker::from(Arc::clone(&self.woken));
            self.output = self.future.as_mut().poll(&mut Context::from_waker(&waker));
        }
        self
    }

    /// Does that on a thread of its own.
    pub fn race(self) -> JoinHandle<Self> {
        thread::spawn(|| self.polled())
    }
}

/// Polls the calls for as long as any is woken, and fails if one is then left asleep.
pub fn finish<R: 'static, const N: usize>(mut calls: [Call<R>; N]) -> [R; N] {
    while calls.iter().any(Call::is_woken) {
        calls = calls.map(Call::polled);
    }
    calls.map(|call| match call.output {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("a call sleeps, and nobody will wake it"),
    })
}

pub fn joined<R>(thread: JoinHandle<R>) -> R {
    thread.join().unwrap()
}
