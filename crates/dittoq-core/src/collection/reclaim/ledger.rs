//! Under loom, a record of every node, which holds the collections to the contract of epochs.
//!
//! A model is too short for the collector to free anything, so a node retired too early would go
//! unnoticed. The ledger objects as soon as the collector *could* have freed a node in use: when a
//! thread visits a node that was retired before the thread pinned.
//!
//! The collector's own atomics multiply the schedules a hundredfold, so the ledger also stands in
//! for it, unless a model calls [`Ledger::use_collector`].

use std::alloc::Layout;
use std::collections::HashMap;
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::pool::Batch;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Life {
    InUse,
    /// With the number of retirements before its own.
    Retired(usize),
    Freed,
}

/// What became of each node in one run of a model.
#[derive(Default)]
pub struct Ledger {
    /// A pin that counts a retirement comes after it, as an epoch's fences would have it.
    retirements: AtomicUsize,
    steps: AtomicUsize,
    // The rest are the standard library's, which order nothing in the model.
    nodes: Mutex<HashMap<usize, Life>>,
    /// Retired nodes, kept to the end of the run while the ledger stands in for the collector.
    garbage: Mutex<Vec<Batch>>,
    uses_collector: AtomicBool,
}

impl std::fmt::Debug for Ledger {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map().entries(self.nodes().iter()).finish()
    }
}

impl Ledger {
    /// Makes this run pin and retire through crossbeam-epoch too. Call it before anything else.
    pub fn use_collector(&self) {
        self.uses_collector.store(true, Relaxed);
    }

    pub(super) fn stands_in(&self) -> bool {
        !self.uses_collector.load(Relaxed)
    }

    /// # Safety
    /// As for [`super::Guard::retire`], and `layout` is the node's.
    pub(super) unsafe fn keep(&self, node: NonNull<u8>, layout: Layout) {
        let mut batch = Batch::new(layout);
        // SAFETY: the node is ours to free, and the ledger outlives the model's threads.
        unsafe { batch.push(node) };
        let garbage = self.garbage.lock();
        garbage.unwrap_or_else(PoisonError::into_inner).push(batch);
    }

    /// How many nodes are neither retired nor freed.
    pub fn in_use(&self) -> usize {
        let nodes = self.nodes();
        nodes.values().filter(|&&life| life == Life::InUse).count()
    }

    fn nodes(&self) -> MutexGuard<'_, HashMap<usize, Life>> {
        self.nodes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes loom try another thread here. It pairs each access only with the latest one to the same
    /// atomic, so by itself it misses many orders of code that loads a word and then swaps it.
    fn step(&self) {
        self.steps.fetch_add(1, Relaxed);
    }

    pub(super) fn allocate(&self, node: usize) {
        self.step();
        self.nodes().insert(node, Life::InUse);
    }

    pub(super) fn pin(&self) -> usize {
        self.step();
        self.retirements.load(Acquire)
    }

    pub(super) fn visit(&self, node: usize, pinned_at: usize) {
        self.step();
        let life = self.nodes()[&node];
        let safe = life == Life::InUse || matches!(life, Life::Retired(at) if at >= pinned_at);
        assert!(safe, "a thread reached a node that could be freed");
    }

    pub(super) fn retire(&self, node: usize) {
        self.end(node, Life::Retired(self.retirements.fetch_add(1, Release)));
    }

    pub(super) fn free(&self, node: usize) {
        self.end(node, Life::Freed);
    }

    fn end(&self, node: usize, life: Life) {
        let before = self.nodes().insert(node, life);
        assert_eq!(before, Some(Life::InUse), "a node was given up twice");
    }
}
