//! Under loom, tracks every node to check that the collections follow the rules of epoch-based
//! reclamation.
//!
//! A model is too short for the collector to free anything, so a node that is retired too early
//! would go unnoticed. The tracker panics as soon as the collector *could* have freed a node that
//! is in use, which is when a thread visits a node that was retired before the thread pinned.
//!
//! The collector's own atomics multiply the schedules a hundredfold, so the tracker also replaces
//! the collector, unless a model calls [`NodeTracker::use_collector`].

use std::alloc::Layout;
use std::collections::HashMap;
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::primitives::atomic::AtomicUsize;
use super::primitives::atomic::Ordering::{Acquire, Relaxed, Release};

#[derive(Clone, Copy, Debug, PartialEq)]
enum NodeState {
    InUse,
    /// The node is retired. The value is the number of earlier retirements.
    Retired(usize),
    Freed,
}

/// The memory of a retired node, which is freed when this is dropped.
struct RetiredNode(NonNull<u8>, Layout);

// SAFETY: the memory holds no value, and any thread may free it.
unsafe impl Send for RetiredNode {}

impl Drop for RetiredNode {
    fn drop(&mut self) {
        // SAFETY: the caller of `keep` gave us the node to free, with its layout. The tracker
        // outlives the model's threads, so none of them can still see the node.
        unsafe { std::alloc::dealloc(self.0.as_ptr(), self.1) };
    }
}

/// Returns the tracker for this execution of the model.
#[cfg(dittoq_loom)]
pub fn node_tracker() -> Option<&'static NodeTracker> {
    loom::lazy_static! {
        static ref TRACKER: NodeTracker = Default::default();
    }
    Some(&TRACKER)
}

/// Returns `None`, since only a model tracks nodes.
#[cfg(not(dittoq_loom))]
#[inline(always)]
pub fn node_tracker() -> Option<&'static NodeTracker> {
    None
}

/// The state of each node in one execution of a model.
#[derive(Default)]
pub struct NodeTracker {
    /// The number of retirements. A pin that reads a retirement here is ordered after it, as an
    /// epoch's fences would ensure.
    retirements: AtomicUsize,
    steps: AtomicUsize,
    // The other fields use the standard library's types, which order nothing in the model.
    nodes: Mutex<HashMap<usize, NodeState>>,
    /// The retired nodes, which are kept until the execution ends if the tracker replaces the
    /// collector.
    garbage: Mutex<Vec<RetiredNode>>,
    uses_collector: AtomicBool,
}

impl std::fmt::Debug for NodeTracker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map().entries(self.nodes().iter()).finish()
    }
}

impl NodeTracker {
    /// Makes this execution pin and retire through crossbeam-epoch too. Call it before anything
    /// else.
    pub fn use_collector(&self) {
        self.uses_collector.store(true, Relaxed);
    }

    pub(crate) fn replaces_collector(&self) -> bool {
        !self.uses_collector.load(Relaxed)
    }

    /// # Safety
    /// The caller keeps the promises of `reclaim::Guard::retire`, and `layout` is the node's
    /// layout.
    pub(crate) unsafe fn keep(&self, node: NonNull<u8>, layout: Layout) {
        let garbage = self.garbage.lock();
        garbage
            .unwrap_or_else(PoisonError::into_inner)
            .push(RetiredNode(node, layout));
    }

    /// Returns how many nodes are neither retired nor freed.
    pub fn in_use(&self) -> usize {
        let nodes = self.nodes();
        nodes
            .values()
            .filter(|&&state| state == NodeState::InUse)
            .count()
    }

    fn nodes(&self) -> MutexGuard<'_, HashMap<usize, NodeState>> {
        self.nodes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes loom try another thread here. Loom pairs each access only with the latest access to
    /// the same atomic, so by itself it misses many schedules of code that loads a word and then
    /// swaps it.
    fn preemption_point(&self) {
        self.steps.fetch_add(1, Relaxed);
    }

    pub(crate) fn allocate(&self, node: usize) {
        self.preemption_point();
        self.nodes().insert(node, NodeState::InUse);
    }

    pub(crate) fn pin(&self) -> usize {
        self.preemption_point();
        self.retirements.load(Acquire)
    }

    pub(crate) fn visit(&self, node: usize, pinned_at: usize) {
        self.preemption_point();
        let state = self.nodes()[&node];
        let safe =
            state == NodeState::InUse || matches!(state, NodeState::Retired(at) if at >= pinned_at);
        assert!(safe, "a thread reached a node that could be freed");
    }

    pub(crate) fn retire(&self, node: usize) {
        self.end(
            node,
            NodeState::Retired(self.retirements.fetch_add(1, Release)),
        );
    }

    pub(crate) fn free(&self, node: usize) {
        self.end(node, NodeState::Freed);
    }

    fn end(&self, node: usize, state: NodeState) {
        let before = self.nodes().insert(node, state);
        assert_eq!(before, Some(NodeState::InUse), "a node was given up twice");
    }
}
