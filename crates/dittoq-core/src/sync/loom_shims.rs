//! Replacements for the primitives that a model needs, and that loom lacks or gets wrong.

#![allow(missing_docs)]

/// Replaces crossbeam's `AtomicCell`, which is compiled out under loom. It orders nothing in the
/// model, so it suits only caches.
#[derive(Debug)]
pub struct AtomicCell<T>(std::sync::Mutex<T>);

impl<T: Default> AtomicCell<T> {
    pub fn new(value: T) -> Self {
        Self(value.into())
    }

    pub fn take(&self) -> T {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    pub fn store(&self, value: T) {
        *self.0.lock().unwrap() = value;
    }
}

/// Loom's own `unpark` forgets its token if the thread yields or waits for a lock before it parks,
/// and so reports deadlocks that cannot happen. This one keeps it, as the standard library's does.
pub mod thread {
    use std::sync::Arc;

    use loom::sync::Notify;
    pub use loom::thread::yield_now;

    #[derive(Clone, Debug)]
    pub struct Thread(Arc<Notify>);

    loom::thread_local! {
        static CURRENT: Thread = Thread(Arc::new(Notify::new()));
    }

    impl Thread {
        pub fn unpark(&self) {
            self.0.notify();
        }
    }

    pub fn current() -> Thread {
        CURRENT.with(Thread::clone)
    }

    pub fn park() {
        current().0.wait();
    }

    /// A model has no clock, so the time never runs out.
    pub fn park_timeout(_: std::time::Duration) {
        park();
    }
}
