//! The linked list under both linked queues (Michael and Scott, 1996).
//!
//! The head is a sentinel, and the tasks are in the nodes after it. The tail is the last node or
//! the one before, and the head never passes it. A put takes effect when it links its node, a take
//! when the head moves onto its node, and an empty answer when it reads no successor of the head.
//!
//! Whoever moves the head retires the old sentinel. Neither end can name that node again.
//!
//! Every link and end is written with `Release` and read with `Acquire`, so a thread that reaches a
//! node sees it initialised.

use std::ptr;

use crossbeam_utils::CachePadded;

use crate::collection::Backoff;
use crate::collection::reclaim::{self, Guard};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

struct Node<P> {
    /// Null, then the successor for good.
    next: AtomicPtr<Node<P>>,
    payload: P,
}

impl<P> Node<P> {
    #[inline]
    fn allocate(payload: P) -> *mut Self {
        let next = AtomicPtr::new(ptr::null_mut());
        reclaim::allocate(Self { next, payload })
    }
}

/// It never drops a payload, and is `Send` and `Sync` whatever `P` is: its owner sees to both.
pub(crate) struct List<P> {
    head: CachePadded<AtomicPtr<Node<P>>>,
    tail: CachePadded<AtomicPtr<Node<P>>>,
}

/// The oldest task's node, as it was at some moment of a pin.
pub(crate) struct Front<'a, P> {
    list: &'a List<P>,
    guard: &'a Guard<'a>,
    sentinel: *mut Node<P>,
    first: *mut Node<P>,
}

impl<P> List<P> {
    pub(crate) fn new(vacant: P) -> Self {
        let sentinel = Node::allocate(vacant);
        Self {
            head: CachePadded::new(AtomicPtr::new(sentinel)),
            tail: CachePadded::new(AtomicPtr::new(sentinel)),
        }
    }

    #[inline]
    pub(crate) fn push(&self, payload: P, mut backoff: Backoff) {
        let node = Node::allocate(payload);
        while !reclaim::pinned(|guard| self.try_link(node, guard)) {
            backoff.wait();
        }
    }

    #[inline]
    fn try_link(&self, node: *mut Node<P>, guard: &Guard<'_>) -> bool {
        let tail = self.tail.load(Acquire);
        // SAFETY: the tail's node is not retired.
        let link = &unsafe { guard.node(tail) }.next;
        let linked = link.compare_exchange(ptr::null_mut(), node, Release, Acquire);
        self.advance_tail(tail, linked.err().unwrap_or(node));
        linked.is_ok()
    }

    #[inline]
    fn advance_tail(&self, from: *mut Node<P>, to: *mut Node<P>) {
        // On failure somebody else has done it. Acquire keeps that before the node's retirement.
        let _ = self.tail.compare_exchange(from, to, Release, Acquire);
    }

    /// `None` if the list is empty.
    #[inline]
    pub(crate) fn front<'a>(&'a self, guard: &'a Guard<'a>) -> Option<Front<'a, P>> {
        let sentinel = self.head.load(Acquire);
        // SAFETY: the head's node is not retired.
        let first = unsafe { guard.node(sentinel) }.next.load(Acquire);
        if first.is_null() {
            return None;
        }
        // A put links only to the tail's node, so a second task proves that the tail has left the
        // sentinel, and takers stay off the putters' cache line.
        // SAFETY: a node is retired after its predecessor.
        let alone = unsafe { guard.node(first) }.next.load(Acquire).is_null();
        if alone && self.tail.load(Acquire) == sentinel {
            self.advance_tail(sentinel, first);
        }
        Some(Front {
            list: self,
            guard,
            sentinel,
            first,
        })
    }

    /// Empties the list, giving each payload that was never removed to `dispose`.
    pub(crate) fn clear(&mut self, mut dispose: impl FnMut(&P)) {
        reclaim::drop_all(|| {
            let sentinel = self.head.load(Relaxed);
            // SAFETY: nobody else uses the list, and no node from the head on is retired.
            let first = unsafe { &*sentinel }.next.load(Relaxed);
            if first.is_null() {
                return false;
            }
            self.head.store(first, Relaxed);
            // SAFETY: as above. The tail does not lag while no put is running.
            unsafe {
                reclaim::free(sentinel);
                dispose(&(*first).payload);
            }
            true
        });
    }
}

impl<P> Drop for List<P> {
    fn drop(&mut self) {
        self.clear(|_| ());
        // SAFETY: only the sentinel is left, and nobody else uses the list.
        unsafe { reclaim::free(self.head.load(Relaxed)) };
    }
}

impl<'a, P> Front<'a, P> {
    /// Never the vacant one.
    #[inline]
    pub(crate) fn payload(&self) -> &'a P {
        // SAFETY: its predecessor was the head during this pin.
        &unsafe { self.guard.node(self.first) }.payload
    }

    /// Tries once to move the head onto this node. It fails only if somebody else has done so.
    #[inline]
    pub(crate) fn remove(&self) -> bool {
        let head = &self.list.head;
        let moved = head.compare_exchange(self.sentinel, self.first, Release, Relaxed);
        if moved.is_ok() {
            // SAFETY: `front` saw the tail past the sentinel, and the head leaves it only once.
            unsafe { self.guard.retire(self.sentinel) };
        }
        moved.is_ok()
    }
}
