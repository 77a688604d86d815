//! Batches of unused nodes, and the small pool through which threads pass them to each other.
//!
//! Takes retire nodes and puts need them, so reuse has to cross threads. It does so one batch at a
//! time. No thread waits for the pool's lock: one that finds it held uses the allocator instead.

use std::alloc::{self, Layout};
use std::collections::VecDeque;
use std::ptr::NonNull;
// These are the standard library's even under loom. They affect when memory is freed, but never
// whether freeing it is safe.
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use crate::sync::{MODEL, REUSE_NODES};

/// The size at which a batch is full.
const BATCH_BYTES: usize = 8 << 10;

/// The most bytes that the pool keeps, for the whole process.
const POOL_BYTES: usize = 256 << 10;

/// When more bytes than this wait for the epoch in the whole process, threads that retire nodes
/// wait for it too.
pub(super) const BACKLOG_LIMIT: usize = 4 << 20;

/// This many bytes may go on waiting for the epoch while every queue and stack is idle.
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

/// A batch owns blocks of memory of one layout, and frees them when it is dropped.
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

    /// Returns how many nodes of this layout fill a batch.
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

    /// Offers the batch for reuse once every thread that is pinned now has unpinned.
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
        // The oldest batches are evicted first, so that an unused layout cannot fill the pool.
        while pool.bytes > POOL_BYTES
            && let Some(oldest) = pool.batches.pop_front()
        {
            pool.bytes -= oldest.bytes();
        }
    }

    /// Takes the newest batch of this layout from the pool.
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
            // SAFETY: the caller of `push` promised that the node is ours to free, has this layout,
            // and is no longer visible to any thread.
            unsafe { alloc::dealloc(node.as_ptr(), self.layout) };
        }
    }
}

/// Returns the bytes in batches that wait for the epoch.
#[inline]
pub(super) fn backlog() -> usize {
    // All the models in a process share the count, so none may depend on it.
    if MODEL { 0 } else { BACKLOG.load(Relaxed) }
}

/// Allocates a block from the global allocator.
#[inline]
pub(super) fn allocate_new(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0, "every node has a link");
    // SAFETY: the size is not zero.
    let block = unsafe { alloc::alloc(layout) };
    NonNull::new(block).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}
