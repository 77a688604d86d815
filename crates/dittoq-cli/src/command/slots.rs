//! The numbered slots in which a stage's jobs run. A slot's number replaces `{%}`.
//!
//! A run keeps its slot until its processes are gone. So a run that has lost a race and is still
//! cleaning up counts towards `--jobs`, although its worker has started on another job.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::sync::watch;

#[derive(Debug)]
pub struct Slots(watch::Sender<State>);

#[derive(Debug, Default)]
struct State {
    count: usize,
    /// The highest number that has been given out.
    highest: usize,
    /// The numbers up to `highest` that have been given back.
    free: BTreeSet<usize>,
}

impl State {
    /// Takes the lowest free number, or returns `None` if every slot is in use.
    fn take(&mut self) -> Option<usize> {
        (self.highest - self.free.len() < self.count).then(|| {
            self.free.pop_first().unwrap_or_else(|| {
                self.highest += 1;
                self.highest
            })
        })
    }
}

impl Slots {
    pub fn new(count: usize) -> Arc<Self> {
        let slots = Arc::new(Self(watch::Sender::default()));
        slots.resize(count);
        slots
    }

    pub fn count(&self) -> usize {
        self.0.borrow().count
    }

    /// Changes the number of slots. If it shrinks, the surplus runs keep their slots until they
    /// end.
    pub fn resize(&self, count: usize) {
        self.0.send_modify(|state| state.count = count);
    }

    /// Waits for a free slot. Cancelling it takes none.
    pub async fn take(self: &Arc<Self>) -> Slot {
        let mut changes = self.0.subscribe();
        loop {
            let mut taken = None;
            // Taking a slot frees none, so the other waiters are not woken.
            self.0.send_if_modified(|state| {
                taken = state.take();
                false
            });
            if let Some(number) = taken {
                let slots = Arc::clone(self);
                return Slot { number, slots };
            }
            _ = changes.changed().await;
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
        (self.slots.0).send_modify(|state| _ = state.free.insert(self.number));
    }
}
