//! The singly linked list under the Treiber, elimination and set stacks.
//!
//! A node's `next` is fixed once it is linked. Whoever moves the top off a node retires it. A take
//! is pinned from reading the top to swapping it, so the node cannot be reused and come back
//! meanwhile. A put needs no pin: it reads no node, and whichever node is at the address that it
//! swaps out is the right one to link to.

use std::marker::PhantomData;
use std::ptr;

use crossbeam_utils::CachePadded;

use crate::collection::Backoff;
use crate::collection::reclaim::{self, Guard};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The word that names the top node. A `get` sees all that came before any earlier `swap_if`.
pub(super) trait Top: Send + Sync {
    fn null() -> Self;
    fn get(&self) -> *mut ();
    fn swap_if(&self, expected: *mut (), new: *mut ()) -> bool;
}

pub(super) type AtomicTop = AtomicPtr<()>;

impl Top for AtomicTop {
    fn null() -> Self {
        Self::new(ptr::null_mut())
    }

    #[inline]
    fn get(&self) -> *mut () {
        // Pairs with every earlier swap, since they form one release sequence.
        self.load(Acquire)
    }

    #[inline]
    fn swap_if(&self, expected: *mut (), new: *mut ()) -> bool {
        let swapped = self.compare_exchange(expected, new, Release, Relaxed);
        swapped.is_ok()
    }
}

struct Node<P> {
    /// An address, for the node there may have been replaced between a put's read and its swap.
    next: usize,
    payload: P,
}

/// A node that is in no list, and that only its owner can reach. Dropping it leaks it.
pub(super) struct Loose<P>(*mut Node<P>);

impl<P> Loose<P> {
    #[inline]
    pub(super) fn new(payload: P) -> Self {
        let node = reclaim::allocate(Node { next: 0, payload });
        node.expose_provenance();
        Self(node)
    }

    /// Never null, and aligned as a `usize` is.
    pub(super) fn into_raw(self) -> *mut () {
        self.0.cast()
    }

    /// # Safety
    /// `raw` came from `into_raw` of the same type, and the caller alone owns it.
    pub(super) unsafe fn from_raw(raw: *mut ()) -> Self {
        Self(raw.cast())
    }

    pub(super) fn into_payload(self) -> P {
        // SAFETY: the node is ours alone, and freeing it drops nothing.
        unsafe {
            let payload = ptr::read(&raw const (*self.0).payload);
            reclaim::free(self.0);
            payload
        }
    }
}

/// Its owner must `clear` it. It is `Send` and `Sync` whatever `P` is: its owner sees to that too.
pub(super) struct List<P, A = AtomicTop> {
    top: CachePadded<A>,
    nodes: PhantomData<fn(P) -> P>,
}

/// The top node, as it was at some moment of a pin.
pub(super) struct Front<'a, P, A> {
    top: &'a A,
    guard: &'a Guard<'a>,
    node: *mut Node<P>,
}

impl<P, A: Top> List<P, A> {
    pub(super) fn new() -> Self {
        Self {
            top: CachePadded::new(A::null()),
            nodes: PhantomData,
        }
    }

    #[inline]
    pub(super) fn push(&self, payload: P, mut backoff: Backoff) {
        let mut node = Loose::new(payload);
        while let Err(refused) = self.try_push(node) {
            node = refused;
            backoff.wait();
        }
    }

    #[inline]
    pub(super) fn try_push(&self, node: Loose<P>) -> Result<(), Loose<P>> {
        let top = self.top.get();
        // SAFETY: a loose node is its owner's alone.
        unsafe { (*node.0).next = top.addr() };
        if self.top.swap_if(top, node.0.cast()) {
            Ok(())
        } else {
            Err(node)
        }
    }

    /// `None` if the list is empty.
    #[inline]
    pub(super) fn front<'a>(&'a self, guard: &'a Guard<'a>) -> Option<Front<'a, P, A>> {
        let top = &*self.top;
        let node = top.get().cast::<Node<P>>();
        (!node.is_null()).then_some(Front { top, guard, node })
    }

    /// Empties the list, giving the payload of each linked node to `dispose`.
    pub(super) fn clear(&mut self, mut dispose: impl FnMut(P)) {
        let top = std::mem::replace(&mut *self.top, A::null());
        let mut rest = top.get().cast::<Node<P>>();
        reclaim::drop_all(|| {
            if rest.is_null() {
                return false;
            }
            let node = Loose(rest);
            // SAFETY: nobody else uses the list, and a linked node is not retired.
            rest = ptr::with_exposed_provenance_mut(unsafe { (*rest).next });
            dispose(node.into_payload());
            true
        });
    }
}

impl<'a, P, A: Top> Front<'a, P, A> {
    #[inline]
    fn node(&self) -> &'a Node<P> {
        // SAFETY: it was the top during this pin.
        unsafe { self.guard.node(self.node) }
    }

    #[inline]
    pub(super) fn payload(&self) -> &'a P {
        &self.node().payload
    }

    /// Tries once to move the top off this node.
    #[inline]
    pub(super) fn unlink(&self) -> bool {
        let next = ptr::with_exposed_provenance_mut(self.node().next);
        let unlinked = self.top.swap_if(self.node.cast(), next);
        if unlinked {
            // SAFETY: only the top led to the node, and it is never linked again.
            unsafe { self.guard.retire(self.node) };
        }
        unlinked
    }
}
