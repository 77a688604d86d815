//! The timers of a pipeline: its delays, its retries and the waits of its partitions.
//!
//! They are kept in one ordered map, which one tokio task follows. Unlike a timer wheel, the map
//! keeps the order of timers that are due together, and gives its memory back as they fire. No
//! timer fires under the lock, so a timer may set another.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::Notify;

use crate::pipeline::task::{Clock, Time, TimerKey, discard_each, lock, unless};

pub(crate) struct Timer {
    pub call: Box<dyn FnOnce() + Send>,
    /// It fires as soon as the pipeline wants no more tasks from servers.
    pub ends_on_leaving: bool,
}

pub(crate) struct Timers {
    pub clock: Clock,
    /// Absent once the timers have closed.
    timers: Mutex<Option<BTreeMap<TimerKey, Timer>>>,
    issued: AtomicU64,
    first_changed: Notify,
}

impl Timers {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            timers: Mutex::new(Some(BTreeMap::new())),
            issued: AtomicU64::new(0),
            first_changed: Notify::new(),
        }
    }

    /// The key for a new timer.
    pub fn key(&self, due: Time) -> TimerKey {
        let number = self.issued.fetch_add(1, Ordering::Relaxed);
        TimerKey { due, number }
    }

    /// Sets a timer, or gives it back if the timers have closed.
    pub fn set(&self, key: TimerKey, timer: Timer) -> Result<(), Timer> {
        let mut timers = lock(&self.timers);
        let Some(timers) = &mut *timers else {
            return Err(timer);
        };
        if timers.keys().next().is_none_or(|first| key < *first) {
            self.first_changed.notify_one();
        }
        timers.insert(key, timer);
        Ok(())
    }

    pub fn remove(&self, key: TimerKey) -> Option<Timer> {
        lock(&self.timers).as_mut()?.remove(&key)
    }

    /// Fires a timer now, unless it has fired already.
    pub fn fire(&self, key: TimerKey) {
        self.remove(key).into_iter().for_each(|it| (it.call)());
    }

    pub fn next_due(&self) -> Option<Time> {
        Some(lock(&self.timers).as_ref()?.keys().next()?.due)
    }

    /// Waits until some timers are due, and fires them. Cancelling it loses none.
    pub async fn fire_next(&self) {
        let due = self
            .clock
            .sleep_until(self.next_due().unwrap_or(Time::NEVER));
        _ = unless(pin!(due), pin!(self.first_changed.notified())).await;
        let now = self.clock.now();
        loop {
            tokio::task::coop::consume_budget().await;
            let Some(timer) = self.take_due(now) else {
                return;
            };
            (timer.call)();
        }
    }

    fn take_due(&self, now: Time) -> Option<Timer> {
        let mut timers = lock(&self.timers);
        let first = timers.as_mut()?.first_entry()?;
        (first.key().due <= now).then(|| first.remove())
    }

    pub fn fire_those_that_end_on_leaving(&self) {
        let keys = {
            let timers = lock(&self.timers);
            let ending = timers.iter().flatten().filter(|it| it.1.ends_on_leaving);
            Vec::from_iter(ending.map(|it| *it.0))
        };
        keys.into_iter().for_each(|key| self.fire(key));
    }

    /// Fires every timer, in order, and takes no more.
    pub fn fire_all_and_close(&self) {
        self.take_all().for_each(|it| (it.call)());
    }

    /// Drops every timer, and takes no more.
    pub fn close(&self) {
        discard_each(self.take_all());
    }

    fn take_all(&self) -> impl Iterator<Item = Timer> + use<> {
        let timers = lock(&self.timers).take();
        timers.into_iter().flat_map(BTreeMap::into_values)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn timers_fire_on_time_and_in_order_and_one_that_is_never_due_waits() {
        let clock = Clock::start();
        let (timers, (tx, fired)) = (Timers::new(clock), mpsc::channel());
        for (name, seconds) in [('a', 9), ('b', 2), ('c', u64::MAX), ('d', 2)] {
            let (tx, due) = (tx.clone(), clock.now() + Duration::from_secs(seconds));
            let call = Box::new(move || tx.send((name, clock.now().0 / 1_000_000_000)).unwrap());
            let ends_on_leaving = false;
            assert!(
                timers
                    .set(
                        timers.key(due),
                        Timer {
                            call,
                            ends_on_leaving
                        }
                    )
                    .is_ok()
            );
        }
        let follow = async {
            loop {
                timers.fire_next().await;
            }
        };
        _ = tokio::time::timeout(Duration::from_secs(100), follow).await;
        timers.fire_all_and_close();
        assert_eq!(
            Vec::from_iter(fired.try_iter()),
            [('b', 2), ('d', 2), ('a', 9), ('c', 100)]
        );
    }
}
