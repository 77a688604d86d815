//! Batches of unused nodes, and the small store through which threads pass them on.
//!
//! Takers retire nodes and putters need them, so reuse has to cross threads. It does so a batch at
//! a time. The store's lock is only ever tried: a thread that finds it held uses the allocator.

use std::alloc::{self, Layout};
use std::collections::VecDeque;
use std::ptr::NonNull;
// The standard library's even under loom: these steer when memory is freed, never whether it may be.
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use crate::sync::{MODEL, REUSE_NODES};

/// The size at which a batch is full.
const BATCH_BYTES: usize = 8 << 10;

/// The most that the store keeps, in the whole process.
const POOL_BYTES: usize = 256 << 10;

/// Bytes waiting for the epoch, in the whole process, past which retiring threads give way.
pub(super) const BACKLOG_LIMIT: usize = 4 << 20;

/// Bytes that may go on waiting for the epoch while every collection is idle.
pub(super) const IDLE_BACKLOG: usize = 128 << 10;

static BACKLOG: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));

static POOL: Mutex<Pool> = Mutex::new(Pool {
    batches: VecDeque::new(),
    bytes: 0,
});

struct Pool {
    batches: VecDeque<Batch>,
    bytes: usize,
}

/// Owns blocks of memory of one layout, and frees them when dropped.
pub(super) struct Batch {
    layout: Layout,
    nodes: Vec<NonNull<u8>>,
}

// SAFETY: the blocks hold no values, and any thread may free memory.
unsafe impl Send for Batch {}

impl Batch {
    pub(super) fn new(layout: Layout) -> Self {
        let nodes = Vec::new();
        Self { layout, nodes }
    }

    /// How many nodes of this layout fill a batch.
    #[inline]
    pub(super) fn full_len(layout: Layout) -> usize {
        BATCH_BYTES.div_ceil(layout.size())
    }

    #[inline]
    pub(super) fn layout(&self) -> Layout {
        self.layout
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    fn bytes(&self) -> usize {
        self.len() * self.layout.size()
    }

    /// # Safety
    /// `node` is from the global allocator, has the batch's layout, and is the caller's to free.
    /// The batch is not dropped or popped while any thread can still see the node.
    #[inline]
    pub(super) unsafe fn push(&mut self, node: NonNull<u8>) {
        if self.nodes.capacity() == 0 {
            self.nodes.reserve_exact(Self::full_len(self.layout));
        }
        self.nodes.push(node);
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<NonNull<u8>> {
        self.nodes.pop()
    }

    /// Offers the batch for reuse once every thread that is pinned now has left.
    pub(super) fn defer(self, epoch: &crossbeam_epoch::Guard) {
        BACKLOG.fetch_add(self.bytes(), Relaxed);
        epoch.defer(move || {
            BACKLOG.fetch_sub(self.bytes(), Relaxed);
            self.recycle();
        });
        epoch.flush();
    }

    fn recycle(self) {
        if !REUSE_NODES || self.bytes() > POOL_BYTES {
            return;
        }
        let Ok(mut pool) = POOL.try_lock() else {
            return;
        };
        pool.bytes += self.bytes();
        pool.batches.push_back(self);
        // The oldest go first, so that a layout which nobody asks for cannot fill the store.
        while pool.bytes > POOL_BYTES
            && let Some(oldest) = pool.batches.pop_front()
        {
            pool.bytes -= oldest.bytes();
        }
    }

    /// Takes the newest stored batch of this layout.
    pub(super) fn fetch(layout: Layout) -> Option<Self> {
        let mut pool = POOL.try_lock().ok()?;
        let newest = pool.batches.iter().rposition(|b| b.layout == layout)?;
        let batch = pool.batches.remove(newest)?;
        pool.bytes -= batch.bytes();
        Some(batch)
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        for node in &self.nodes {
            // SAFETY: promised by the caller of `push`.
            unsafe { alloc::dealloc(node.as_ptr(), self.layout) };
        }
    }
}

/// Bytes in batches that wait for the epoch.
#[inline]
pub(super) fn backlog() -> usize {
    // All the models in a process share the count, so none may depend on it.
    if MODEL { 0 } else { BACKLOG.load(Relaxed) }
}

/// A block from the global allocator.
#[inline]
pub(super) fn allocate_new(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0, "every node has a link");
    // SAFETY: the size is not zero.
    let block = unsafe { alloc::alloc(layout) };
    NonNull::new(block).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}
