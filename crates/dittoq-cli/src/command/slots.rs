//! The numbered places in which a stage's jobs run, which `{%}` stands for.
//!
//! A run keeps its slot until its processes are gone. So one that has lost a race and is still
//! cleaning up counts towards `--jobs`, although its worker has moved on.

use std::sync::{Arc, Mutex};

use tokio::sync::Semaphore;

use crate::threads::lock;

#[derive(Debug)]
pub struct Slots {
    free: Mutex<Vec<usize>>,
    /// One permit for each number in `free`.
    permits: Semaphore,
}

impl Slots {
    pub fn new(count: usize) -> Arc<Self> {
        Arc::new(Self {
            free: Mutex::new((1..=count).rev().collect()),
            permits: Semaphore::new(count),
        })
    }

    /// Waits for a free slot. Cancelling it takes none.
    pub async fn take(self: &Arc<Self>) -> Slot {
        let permit = self.permits.acquire().await;
        permit.expect("it is never closed").forget();
        Slot {
            number: lock(&self.free).pop().expect("a permit stands for one"),
            slots: Arc::clone(self),
        }
    }
}

#[derive(Debug)]
pub struct Slot {
    pub number: usize,
    slots: Arc<Slots>,
}

impl Drop for Slot {
    fn drop(&mut self) {
        lock(&self.slots.free).push(self.number);
        self.slots.permits.add_permits(1);
    }
}
