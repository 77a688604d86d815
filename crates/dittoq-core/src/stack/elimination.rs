//! The elimination-backoff stack (Hendler, Shavit and Yerushalmi, 2004).
//!
//! It is a Treiber stack whose calls, after a lost race, visit a random exchanger. A put and a take
//! that meet there take effect at that instant, the put first, and the stack is as it was. No other
//! thread has seen their node, so the take frees it at once.

use std::cell::Cell;
use std::fmt;

use crossbeam_utils::CachePadded;

use super::ExactStack;
use super::exchanger::{Exchanger, Miss};
use super::list::{AtomicTop, Loose, Top};
use super::lock_free::Treiber;
use crate::Collection;
use crate::collection::attempt::Attempt;
use crate::collection::backoff::random_below;
use crate::collection::payload::Payload;
use crate::collection::{Backoff, reclaim};
use crate::sync::MODEL;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;

const DEFAULT_SLOTS: usize = if MODEL { 1 } else { 8 };
const MAX_SLOTS: usize = 1024;
const DEFAULT_WAIT: u32 = 128;

thread_local! {
    /// How many slots this thread picks among. It follows the contention that the thread meets.
    static RANGE: Cell<u32> = const { Cell::new(1) };
}

struct Slot<T> {
    exchanger: Exchanger<Payload<T>>,
    eliminations: AtomicU64,
}

/// The algorithm, over any way to swap the top.
pub(super) struct Eliminating<T, A: Top> {
    pub(super) stack: Treiber<T, A>,
    slots: Box<[CachePadded<Slot<T>>]>,
    pub(super) wait: u32,
}

impl<T, A: Top> Eliminating<T, A> {
    pub(super) fn new() -> Self {
        let mut new = Self {
            stack: Treiber::new(),
            slots: Box::default(),
            wait: DEFAULT_WAIT,
        };
        new.stack.backoff = Backoff::none();
        new.set_slots(DEFAULT_SLOTS);
        new
    }

    #[track_caller]
    pub(super) fn set_slots(&mut self, slots: usize) {
        assert!(
            (1..=MAX_SLOTS).contains(&slots),
            "an elimination array has 1 to {MAX_SLOTS} slots, not {slots}"
        );
        let mut so_far = self.eliminations();
        let slot = |_| Slot {
            exchanger: Exchanger::new(),
            eliminations: AtomicU64::new(std::mem::take(&mut so_far)),
        };
        self.slots = (0..slots).map(slot).map(CachePadded::new).collect();
    }

    #[inline]
    pub(super) fn put(&self, task: T) {
        let mut node = Loose::new(Payload::new(task));
        let mut backoff = self.stack.backoff;
        while let Err(refused) = self.stack.list.try_push(node) {
            match self.meet_take(refused) {
                Ok(()) => return,
                Err(unwanted) => node = unwanted,
            }
            backoff.wait();
        }
    }

    #[inline]
    pub(super) fn take(&self) -> Option<T> {
        let mut backoff = self.stack.backoff;
        loop {
            match reclaim::pinned(|guard| self.stack.try_take(guard)) {
                Attempt::Won(task) | Attempt::Tied(task) => return Some(task),
                Attempt::Empty => {
                    reclaim::collect_when_idle();
                    return None;
                }
                Attempt::Lost | Attempt::Helped => {}
            }
            if let Some(task) = self.meet_put() {
                return Some(task);
            }
            backoff.wait();
        }
    }

    #[cold]
    fn meet_take(&self, node: Loose<Payload<T>>) -> Result<(), Loose<Payload<T>>> {
        let given = self.pick().exchanger.give(node, self.wait);
        self.adapt(given.as_ref().err().map(|(_, miss)| *miss));
        given.map_err(|(node, _)| node)
    }

    #[cold]
    fn meet_put(&self) -> Option<T> {
        let slot = self.pick();
        let received = slot.exchanger.receive(self.wait);
        self.adapt(received.as_ref().err().copied());
        let payload = received.ok()?.into_payload();
        slot.eliminations.fetch_add(1, Relaxed);
        // SAFETY: the put made this payload from its task, and it is now ours alone.
        Some(unsafe { payload.move_out() })
    }

    fn range(&self) -> u32 {
        RANGE.get().min(self.slots.len() as u32)
    }

    fn pick(&self) -> &Slot<T> {
        &self.slots[random_below(self.range()) as usize]
    }

    /// Spreads out after finding company, and draws in after waiting alone.
    fn adapt(&self, miss: Option<Miss>) {
        RANGE.set(match miss {
            Some(Miss::Timeout) => (self.range() / 2).max(1),
            Some(Miss::Crowded) | None => self.range() + 1,
        });
    }

    pub(super) fn eliminations(&self) -> u64 {
        let counts = self.slots.iter().map(|slot| &slot.eliminations);
        counts.map(|count| count.load(Relaxed)).sum()
    }
}

/// An exact, lock-free stack in which a put and a take that collide can cancel out.
///
/// ```
/// use dittoq_core::{Collection, stack::EliminationStack};
///
/// let stack = EliminationStack::new().with_slots(4).with_wait(256);
/// stack.put(1);
/// stack.put(2);
/// assert_eq!(stack.take(), Some(2));
/// assert_eq!(stack.eliminations(), 0);
/// ```
pub struct EliminationStack<T>(Eliminating<T, AtomicTop>);

impl<T> EliminationStack<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        Self(Eliminating::new())
    }

    /// Sets the size of the elimination array. The default is 8.
    ///
    /// # Panics
    /// If `slots` is 0 or above 1,024.
    #[must_use]
    #[track_caller]
    pub fn with_slots(mut self, slots: usize) -> Self {
        self.0.set_slots(slots);
        self
    }

    /// Sets how many spins a call waits in the array for a partner. The default is 128.
    #[must_use]
    pub fn with_wait(mut self, spins: u32) -> Self {
        self.0.wait = spins;
        self
    }

    /// Sets a further wait after a visit to the array that met nobody. The default is none.
    #[must_use]
    pub fn with_backoff(mut self, backoff: Backoff) -> Self {
        self.0.stack.backoff = backoff;
        self
    }
}

impl<T: Send> Collection<T> for EliminationStack<T> {
    #[inline]
    fn put(&self, task: T) {
        self.0.put(task);
    }

    #[inline]
    fn take(&self) -> Option<T> {
        self.0.take()
    }

    fn eliminations(&self) -> u64 {
        self.0.eliminations()
    }
}

impl<T: Send> ExactStack<T> for EliminationStack<T> {}

impl<T> Default for EliminationStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for EliminationStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EliminationStack").finish_non_exhaustive()
    }
}
