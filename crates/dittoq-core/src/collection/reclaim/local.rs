//! One thread's reclamation state: its epoch handle, and its retired and reusable nodes.

use std::alloc::Layout;
use std::cell::{Cell, RefCell, RefMut};
use std::ptr::NonNull;
use std::time::Duration;
use std::{mem, thread};

use crossbeam_epoch::{Guard, LocalHandle};

use super::pool::{self, BACKLOG_LIMIT, Batch, IDLE_BACKLOG};
use crate::sync;

/// To wait for the epoch, a thread yields a few times and then sleeps. It sleeps more often the
/// further the backlog is past its limit, but the count is bounded. So a thread that stays pinned
/// slows the others down, and does not stop them.
const YIELDS: usize = 4;
const SLEEPS_PER_LIMIT: usize = 16;
const MAX_SLEEPS: usize = 256;
const SLEEP: Duration = Duration::from_micros(100);

/// A batch expires two epochs after its own, so if this many collections in a row free nothing, the
/// epoch has stalled.
const MAX_FAILED_COLLECTIONS: u32 = 4;

sync::thread_local! {
    static LOCAL: Local = Local::new();
}

pub(super) struct Local {
    handle: LocalHandle,
    /// There is one cache for each node layout that the thread has used. They are never borrowed
    /// while user code runs.
    caches: RefCell<Vec<NodeCache>>,
    must_wait_for_epoch: Cell<bool>,
}

struct NodeCache {
    retired: Batch,
    reusable: Batch,
    /// After the pool was found empty, this counts the allocations until it is tried again.
    until_fetch: usize,
}

impl Local {
    fn new() -> Self {
        Self {
            handle: sync::collector().register(),
            caches: RefCell::default(),
            must_wait_for_epoch: Cell::new(false),
        }
    }

    #[inline]
    pub(super) fn with<R>(work: impl FnOnce(&Self) -> R) -> R {
        let temporary;
        let local = match LOCAL.try_with(std::ptr::from_ref) {
            // SAFETY: a thread-local that is alive now is destroyed only after this call returns.
            Ok(local) => unsafe { &*local },
            // The thread is exiting, and another thread-local's destructor uses a collection.
            Err(_) => {
                temporary = Self::new();
                &temporary
            }
        };
        work(local)
    }

    #[inline]
    pub(super) fn pin(&self) -> Guard {
        self.handle.pin()
    }

    #[inline]
    fn cache(&self, layout: Layout) -> RefMut<'_, NodeCache> {
        RefMut::map(self.caches.borrow_mut(), |caches| {
            let known = caches
                .iter()
                .position(|cache| cache.reusable.layout() == layout);
            let index = known.unwrap_or_else(|| NodeCache::add(caches, layout));
            &mut caches[index]
        })
    }

    #[inline]
    pub(super) fn allocate(&self, layout: Layout) -> NonNull<u8> {
        let mut cache = self.cache(layout);
        cache.reusable.pop().unwrap_or_else(|| cache.refill())
    }

    /// # Safety
    /// The caller keeps the promises of [`super::Guard::retire`], and `layout` is the node's
    /// layout.
    #[inline]
    pub(super) unsafe fn retire(&self, node: NonNull<u8>, layout: Layout, epoch: &Guard) {
        let mut cache = self.cache(layout);
        // SAFETY: the node is ours to free, and `retired` is only ever emptied through the epoch.
        unsafe { cache.retired.push(node) };
        if cache.retired.len() >= Batch::full_len(layout) {
            cache.defer(epoch);
            self.must_wait_for_epoch
                .set(pool::backlog() > BACKLOG_LIMIT);
        }
    }

    #[inline]
    pub(super) fn wait_for_epoch_if_due(&self) {
        if self.must_wait_for_epoch.get() {
            self.wait_for_epoch();
        }
    }

    /// Gives up the processor, so that the pinned thread that holds the epoch back can run.
    #[cold]
    fn wait_for_epoch(&self) {
        // In a nested call, that thread may be this one, so the outer call waits instead.
        if self.handle.is_pinned() {
            return;
        }
        self.must_wait_for_epoch.set(false);
        let sleeps = (pool::backlog() / BACKLOG_LIMIT * SLEEPS_PER_LIMIT).min(MAX_SLEEPS);
        for round in 0..YIELDS + sleeps {
            if self.collect_down_to(BACKLOG_LIMIT).is_some() {
                return;
            } else if round < YIELDS {
                thread::yield_now();
            } else {
                thread::sleep(SLEEP);
            }
        }
    }

    /// Frees as many expired nodes as it can before the queues and stacks go idle.
    #[cold]
    pub(super) fn collect_when_idle(&self) {
        if let Some(collections) = self.collect_down_to(IDLE_BACKLOG) {
            // Each collection leaves one bag of the collector's own garbage, and frees eight.
            (0..collections / 4 + MAX_FAILED_COLLECTIONS).for_each(|_| self.pin().flush());
        }
    }

    /// Frees expired batches until at most `bytes` wait. Returns how many collections that took, or
    /// `None` if the epoch is stalled.
    fn collect_down_to(&self, bytes: usize) -> Option<u32> {
        let mut least = pool::backlog();
        let (mut collections, mut failed) = (0, 0);
        while least > bytes && failed < MAX_FAILED_COLLECTIONS {
            self.pin().flush();
            let now = pool::backlog();
            collections += 1;
            failed = if now < least { 0 } else { failed + 1 };
            least = least.min(now);
        }
        (least <= bytes).then_some(collections)
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        for cache in self.caches.get_mut() {
            if cache.retired.len() > 0 {
                cache.defer(&self.handle.pin());
            }
        }
    }
}

impl NodeCache {
    #[cold]
    fn add(caches: &mut Vec<Self>, layout: Layout) -> usize {
        caches.push(Self {
            retired: Batch::new(layout),
            reusable: Batch::new(layout),
            until_fetch: 0,
        });
        caches.len() - 1
    }

    #[cold]
    fn defer(&mut self, epoch: &Guard) {
        let empty = Batch::new(self.retired.layout());
        mem::replace(&mut self.retired, empty).defer(epoch);
    }

    /// Finds a node when `reusable` is empty: from the pool, or else from the allocator.
    fn refill(&mut self) -> NonNull<u8> {
        let layout = self.reusable.layout();
        if self.until_fetch > 0 {
            self.until_fetch -= 1;
        } else if let Some(mut batch) = Batch::fetch(layout)
            && let Some(node) = batch.pop()
        {
            self.reusable = batch;
            return node;
        } else {
            self.until_fetch = Batch::full_len(layout) / 4;
        }
        pool::allocate_new(layout)
    }
}
