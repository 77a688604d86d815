//! The set stack with physical removal: a doubly linked list above a sentinel.
//!
//! A node's `lower` is fixed. Its `upper` is the node above it, empty, or dead for good.
//! Live nodes form one chain from the sentinel, so the one whose `upper` is empty is the true top,
//! and `top` is only a hint that walks towards it. A put takes effect when it links its node. Takes
//! take effect when one of them marks the node dead; all who saw it alive before may share it.
//!
//! # Repairs to the published algorithm
//! A put moves the hint to its own node. Reading `upper` again for that could find it empty.
//!
//! A thread that is about to move the hint from a node up to `n` can be delayed while `n` is taken
//! and unlinked and the hint comes back down. It then points the hint at the unlinked `n`. The next
//! call walks down again, so a garbage collector forgives this, but retiring `n` when it is
//! unlinked would free it under that call. A version on the hint could wrap, so each node counts
//! its *routes*, and is retired when none is left:
//! - one for the link from its lower node;
//! - one for each thread that may yet move the hint up to it;
//! - one while the hint is at it or above it. A successful move up hands its route to the hint.
//!
//! Every change of a link, the hint or a count is `AcqRel` and every read is `Acquire`: a thread
//! that reaches a node sees it initialised, and all routes are gone before it is retired.

#[cfg(test)]
mod tests;

use std::marker::PhantomData;
use std::{fmt, ptr};

use crossbeam_utils::CachePadded;

use crate::collection::attempt::{Attempt, retry_take};
use crate::collection::payload::{
    Removal, SharedPayload, TakeMode, TaskOnly, WithDuplicateFlag, WithHolder,
};
use crate::collection::reclaim::{self, Guard};
use crate::collection::{Backoff, Owns};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};
use crate::{Collection, Holder};

struct Node<T> {
    /// Null in the sentinel.
    lower: *mut Node<T>,
    upper: AtomicPtr<Node<T>>,
    routes: AtomicUsize,
    payload: SharedPayload<T>,
}

impl<T> Node<T> {
    /// The `upper` of a live node with nothing above it.
    const EMPTY: *mut Self = ptr::null_mut();
    /// The `upper` of a node that was taken.
    const DEAD: *mut Self = ptr::without_provenance_mut(1);

    fn allocate(payload: SharedPayload<T>) -> *mut Self {
        reclaim::allocate(Self {
            lower: ptr::null_mut(),
            upper: AtomicPtr::new(Self::EMPTY),
            // The link, and its put's move of the hint.
            routes: AtomicUsize::new(2),
            payload,
        })
    }
}

fn swap_if<N>(word: &AtomicPtr<N>, expected: *mut N, new: *mut N) -> Result<*mut N, *mut N> {
    word.compare_exchange(expected, new, AcqRel, Acquire)
}

/// A lock-free, doubly linked stack with multiplicity, which never buries a taken node.
///
/// Takes that overlap may get the same task. [`SetStack`](super::SetStack) gives the same
/// guarantee with fewer atomic writes.
///
/// ```
/// use dittoq_core::{Collection, stack::PhysicalSetStack};
///
/// let stack = PhysicalSetStack::new();
/// stack.put(1);
/// stack.put(2);
/// assert_eq!(stack.take(), Some(2));
/// ```
pub struct PhysicalSetStack<T> {
    top: CachePadded<AtomicPtr<Node<T>>>,
    backoff: Backoff,
    tasks: Owns<T>,
}

impl<T> PhysicalSetStack<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        Self {
            top: CachePadded::new(AtomicPtr::new(Node::allocate(SharedPayload::vacant()))),
            backoff: Backoff::default(),
            tasks: PhantomData,
        }
    }

    /// Sets how long a call waits after it loses a race.
    #[must_use]
    pub fn with_backoff(mut self, backoff: Backoff) -> Self {
        self.backoff = backoff;
        self
    }
}

/// A node that had a route at some moment of a pin.
struct Seen<'a, T> {
    raw: *mut Node<T>,
    guard: &'a Guard<'a>,
}

impl<'a, T> Seen<'a, T> {
    fn node(&self) -> &'a Node<T> {
        // SAFETY: a node is retired only when it has no route.
        unsafe { self.guard.node(self.raw) }
    }

    /// `raw` is this node's `lower`, or a node that its `upper` named during the pin.
    fn neighbour(&self, raw: *mut Node<T>) -> Self {
        Self { raw, ..*self }
    }

    /// Fails if the node has no route left, and so is retired.
    fn add_route(&self) -> bool {
        let add = |routes| (routes > 0).then_some(routes + 1);
        self.node()
            .routes
            .fetch_update(AcqRel, Acquire, add)
            .is_ok()
    }

    /// Gives up `count` routes that the caller holds or has cut.
    fn drop_routes(&self, count: usize) {
        if count > 0 && self.node().routes.fetch_sub(count, AcqRel) == count {
            // SAFETY: nothing leads to the node, and a count of zero never rises.
            unsafe { self.guard.retire(self.raw) };
        }
    }
}

impl<T> PhysicalSetStack<T> {
    fn hint<'a>(&self, guard: &'a Guard<'a>) -> Seen<'a, T> {
        let raw = self.top.load(Acquire);
        Seen { raw, guard }
    }

    /// The true top. If the hint is elsewhere, moves it one step and returns `None`.
    fn find_top<'a>(&self, guard: &'a Guard<'a>) -> Option<Seen<'a, T>> {
        let hint = self.hint(guard);
        let upper = hint.node().upper.load(Acquire);
        if upper == Node::EMPTY {
            return Some(hint);
        }
        if upper == Node::DEAD {
            self.unlink(&hint);
        } else if let upper = hint.neighbour(upper)
            && upper.add_route()
        {
            self.raise(&hint, &upper);
        }
        None
    }

    /// Moves the hint up, and spends one of the caller's routes to `upper`.
    fn raise(&self, from: &Seen<'_, T>, upper: &Seen<'_, T>) {
        if swap_if(&self.top, from.raw, upper.raw).is_err() {
            upper.drop_routes(1);
        }
    }

    /// Cuts the link to a dead node that the hint was at, and moves the hint down.
    fn unlink(&self, dead: &Seen<'_, T>) {
        let lower = dead.neighbour(dead.node().lower);
        let cut = swap_if(&lower.node().upper, dead.raw, Node::EMPTY).is_ok();
        let lowered = swap_if(&self.top, dead.raw, lower.raw).is_ok();
        dead.drop_routes(usize::from(cut) + usize::from(lowered));
    }

    /// Links `node` above `top`, and returns it with a route for the hint.
    ///
    /// # Safety
    /// `node` is from `Node::allocate`, and not yet linked.
    unsafe fn link<'a>(top: &Seen<'a, T>, node: *mut Node<T>) -> Option<Seen<'a, T>> {
        // SAFETY: nobody else can reach the node.
        unsafe { (*node).lower = top.raw };
        let linked = swap_if(&top.node().upper, Node::EMPTY, node);
        linked.ok().map(|_| top.neighbour(node))
    }

    fn push(&self, task: T) {
        let node = Node::allocate(SharedPayload::new(task));
        let attempt = |guard: &Guard<'_>| {
            let top = self.find_top(guard)?;
            // SAFETY: the loop ends as soon as the node is linked.
            let linked = unsafe { Self::link(&top, node) }?;
            self.raise(&top, &linked);
            Some(())
        };
        let mut backoff = self.backoff;
        while reclaim::pinned(attempt).is_none() {
            backoff.wait();
        }
    }
}

impl<T: Clone + Sync> PhysicalSetStack<T> {
    fn take_as<M: TakeMode<T>>(&self) -> Option<M::Taken> {
        retry_take(self.backoff, |guard| {
            let Some(top) = self.find_top(guard) else {
                return Attempt::Lost;
            };
            let node = top.node();
            if node.lower.is_null() {
                return Attempt::Empty;
            }
            let mut won = false;
            let remove = || {
                let marked = swap_if(&node.upper, Node::EMPTY, Node::DEAD);
                won = marked.is_ok();
                // Finding it dead is the duplicate: it was alive earlier in this call.
                if !won && marked != Err(Node::DEAD) {
                    return Removal::Refused;
                }
                self.unlink(&top);
                Removal::removed(won)
            };
            // SAFETY: only the sentinel's payload is vacant.
            let taken = unsafe { M::take(&node.payload, remove) };
            Attempt::of(taken, won)
        })
    }
}

impl<T: Clone + Send + Sync> Collection<T> for PhysicalSetStack<T> {
    #[inline]
    fn put(&self, task: T) {
        self.push(task);
    }

    #[inline]
    fn take(&self) -> Option<T> {
        self.take_as::<TaskOnly>()
    }

    #[inline]
    fn take_counted(&self) -> Option<(T, bool)> {
        self.take_as::<WithDuplicateFlag>()
    }

    #[inline]
    fn take_held(&self) -> Option<(T, Holder)> {
        self.take_as::<WithHolder>()
    }
}

impl<T> Drop for PhysicalSetStack<T> {
    fn drop(&mut self) {
        // Afterwards the hint is at the true top, and every node off the chain is retired.
        while reclaim::pinned(|guard| self.find_top(guard).is_none()) {}
        let mut rest = self.top.load(Relaxed);
        reclaim::drop_all(|| {
            let node = rest;
            if node.is_null() {
                return false;
            }
            // SAFETY: nobody else uses the stack. The chain's nodes are live, so all but the
            // sentinel have their tasks.
            let task = unsafe {
                rest = (*node).lower;
                let task = (!rest.is_null()).then(|| (*node).payload.move_out());
                reclaim::free(node);
                task
            };
            drop(task);
            true
        });
    }
}

impl<T> Default for PhysicalSetStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for PhysicalSetStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PhysicalSetStack").finish_non_exhaustive()
    }
}
