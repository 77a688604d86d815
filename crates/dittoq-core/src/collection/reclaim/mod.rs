//! Epoch-based reclamation of the linked collections' nodes.
//!
//! A thread reads nodes only inside [`pinned`]. The thread that makes a node unreachable *retires*
//! it, and crossbeam-epoch says when every thread that might still see it has unpinned. Only
//! freeing the memory is deferred. A node's task has left before that, and no destructor runs here.
//!
//! This module adds three things to ordinary epochs:
//! - Nodes are retired in batches, and a batch that has expired is reused whole (see [`pool`]).
//! - A thread that is preempted while pinned stops the epoch, and the others would pile up garbage
//!   at full speed. Once that exceeds [`pool::BACKLOG_LIMIT`], they wait for the epoch instead, for
//!   a bounded time.
//! - Epochs advance only while some thread works, so a take that finds nothing calls
//!   [`collect_when_idle`].
//!
//! The collector is dittoq's own, so that no other library's long pin can slow it down.

mod local;
mod pool;

use std::alloc::Layout;
use std::ptr::NonNull;

use local::Local;

use crate::sync::{NodeTracker, node_tracker};

/// A proof that the thread is pinned. No node that the thread can reach is freed while it exists.
pub(crate) struct Guard<'a> {
    /// This is `None` only under loom, where the node tracker can replace the collector.
    pin: Option<(&'a Local, crossbeam_epoch::Guard)>,
    /// Under loom, this is the number of nodes that were retired before the thread pinned.
    pinned_at: usize,
}

impl Guard<'_> {
    /// Borrows a node for as long as the thread is pinned.
    ///
    /// # Safety
    /// `node` came from [`allocate`], and was not yet retired at some moment of this pin.
    #[inline]
    pub(crate) unsafe fn node<N>(&self, node: *mut N) -> &N {
        node_tracker().inspect(|tracker| tracker.visit(node.addr(), self.pinned_at));
        // SAFETY: a node retired after the pin began outlives the pin.
        unsafe { &*node }
    }

    /// Frees the node's memory, without dropping it, once no pinned thread can see it.
    ///
    /// # Safety
    /// `node` came from [`allocate`], no thread that pins from now on can reach it, and nobody
    /// else retires or frees it.
    #[inline]
    pub(crate) unsafe fn retire<N>(&self, node: *mut N) {
        node_tracker().inspect(|tracker| tracker.retire(node.addr()));
        // SAFETY: `allocate` never returns null, and the rest is the caller's promise.
        unsafe {
            let node = NonNull::new_unchecked(node).cast();
            match (&self.pin, node_tracker()) {
                (Some((local, epoch)), _) => local.retire(node, Layout::new::<N>(), epoch),
                (None, Some(tracker)) => tracker.keep(node, Layout::new::<N>()),
                (None, None) => unreachable!("only a model has guards without a pin"),
            }
        }
    }
}

/// Runs `work` with the thread pinned. Calls may nest.
#[inline]
pub(crate) fn pinned<R>(work: impl FnOnce(&Guard<'_>) -> R) -> R {
    let run = |pin: Option<(&Local, _)>| {
        let pinned_at = node_tracker().map_or(0, NodeTracker::pin);
        work(&Guard { pin, pinned_at })
    };
    if node_tracker().is_some_and(NodeTracker::replaces_collector) {
        return run(None);
    }
    Local::with(|local| {
        let result = run(Some((local, local.pin())));
        local.wait_for_epoch_if_due();
        result
    })
}

/// Moves `node` to the heap, into reused memory if there is some.
#[inline]
pub(crate) fn allocate<N>(node: N) -> *mut N {
    let layout = Layout::new::<N>();
    let memory = match node_tracker() {
        Some(_) => pool::allocate_new(layout),
        None => Local::with(|local| local.allocate(layout)),
    };
    let memory = memory.cast::<N>();
    // SAFETY: the memory has the layout of `N`, and nobody else has it.
    unsafe { memory.write(node) };
    node_tracker().inspect(|tracker| tracker.allocate(memory.addr().get()));
    memory.as_ptr()
}

/// Frees a node's memory at once, without dropping it.
///
/// # Safety
/// `node` came from [`allocate`], and no thread will use it again.
#[inline]
pub(crate) unsafe fn free<N>(node: *mut N) {
    node_tracker().inspect(|tracker| tracker.free(node.addr()));
    // SAFETY: `allocate` got it from the global allocator, with this layout.
    unsafe { std::alloc::dealloc(node.cast(), Layout::new::<N>()) }
}

/// Frees the nodes that a burst left waiting for the epoch. It costs one load if there are few.
#[inline]
pub(crate) fn collect_when_idle() {
    if pool::backlog() > pool::IDLE_BACKLOG {
        Local::with(Local::collect_when_idle);
    }
}

/// Calls `drop_next` until it returns false, and goes on doing so if a task's `Drop` panics.
pub(crate) fn drop_all(drop_next: impl FnMut() -> bool) {
    struct Rest<F: FnMut() -> bool>(F);

    impl<F: FnMut() -> bool> Drop for Rest<F> {
        fn drop(&mut self) {
            while self.0() {}
        }
    }

    let mut rest = Rest(drop_next);
    while rest.0() {}
    collect_when_idle();
}
