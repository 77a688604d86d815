//! Tasks that own something, and a count of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

/// Counts the [`Tracked`] tasks made from it.
#[derive(Clone, Debug, Default)]
pub struct TaskCounter(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    alive: AtomicI64,
    clones: AtomicI64,
}

impl TaskCounter {
    pub fn task(&self, id: u64) -> Tracked {
        self.0.alive.fetch_add(1, SeqCst);
        let counter = self.clone();
        Tracked { id, counter }
    }

    /// Tasks and clones made, less those dropped.
    pub fn alive(&self) -> i64 {
        self.0.alive.load(SeqCst)
    }

    pub fn clones(&self) -> i64 {
        self.0.clones.load(SeqCst)
    }
}

#[derive(Debug)]
pub struct Tracked {
    pub id: u64,
    counter: TaskCounter,
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        self.counter.0.clones.fetch_add(1, SeqCst);
        self.counter.task(self.id)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let before = self.counter.0.alive.fetch_sub(1, SeqCst);
        assert!(before > 0, "task {} was dropped twice", self.id);
    }
}
