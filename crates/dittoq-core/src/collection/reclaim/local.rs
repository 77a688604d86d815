//! One thread's part in reclamation: its epoch handle, and its nodes on the way in and out.

use std::alloc::Layout;
use std::cell::{Cell, RefCell, RefMut};
use std::ptr::NonNull;
use std::time::Duration;
use std::{mem, thread};

use crossbeam_epoch::{Guard, LocalHandle};

use super::pool::{self, Batch};
use super::{BACKLOG_LIMIT, IDLE_BACKLOG};
use crate::sync;

/// Giving way is some yields, then naps: more the further the backlog is past its limit, but never
/// without end, so that a thread which stays pinned slows the others and does not stop them.
const YIELDS: usize = 4;
const NAPS_PER_LIMIT: usize = 16;
const MOST_NAPS: usize = 256;
const NAP: Duration = Duration::from_micros(100);

/// A batch expires two epochs after its own, so this many fruitless attempts mean a stall.
const FRUITLESS_COLLECTIONS: u32 = 4;

sync::thread_local! {
    static LOCAL: Local = Local::new();
}

pub(super) struct Local {
    handle: LocalHandle,
    /// One for each node layout that the thread has used. Never borrowed while user code runs.
    bins: RefCell<Vec<Bin>>,
    must_give_way: Cell<bool>,
}

struct Bin {
    retired: Batch,
    spare: Batch,
    /// Allocations left before the store, found empty, is asked again.
    until_fetch: usize,
}

impl Local {
    fn new() -> Self {
        Self {
            handle: sync::collector().register(),
            bins: RefCell::default(),
            must_give_way: Cell::new(false),
        }
    }

    #[inline]
    pub(super) fn with<R>(work: impl FnOnce(&Self) -> R) -> R {
        let stand_in;
        let local = match LOCAL.try_with(std::ptr::from_ref) {
            // SAFETY: a thread-local that is alive now is destroyed only after this call returns.
            Ok(local) => unsafe { &*local },
            // The thread is exiting, and another thread-local's destructor uses a collection.
            Err(_) => {
                stand_in = Self::new();
                &stand_in
            }
        };
        work(local)
    }

    #[inline]
    pub(super) fn pin(&self) -> Guard {
        self.handle.pin()
    }

    #[inline]
    fn bin(&self, layout: Layout) -> RefMut<'_, Bin> {
        RefMut::map(self.bins.borrow_mut(), |bins| {
            let known = bins.iter().position(|bin| bin.spare.layout() == layout);
            let index = known.unwrap_or_else(|| Bin::add(bins, layout));
            &mut bins[index]
        })
    }

    #[inline]
    pub(super) fn allocate(&self, layout: Layout) -> NonNull<u8> {
        let mut bin = self.bin(layout);
        bin.spare.pop().unwrap_or_else(|| bin.refill())
    }

    /// # Safety
    /// As for [`super::Guard::retire`], and `layout` is the node's.
    #[inline]
    pub(super) unsafe fn retire(&self, node: NonNull<u8>, layout: Layout, epoch: &Guard) {
        let mut bin = self.bin(layout);
        // SAFETY: the node is ours to free, and `retired` is only ever emptied through the epoch.
        unsafe { bin.retired.push(node) };
        if bin.retired.len() >= Batch::full_len(layout) {
            bin.defer(epoch);
            self.must_give_way.set(pool::backlog() > BACKLOG_LIMIT);
        }
    }

    #[inline]
    pub(super) fn give_way_if_due(&self) {
        if self.must_give_way.get() {
            self.give_way();
        }
    }

    /// Lends the processor to whichever pinned thread holds the epoch back.
    #[cold]
    fn give_way(&self) {
        // In a nested call, that thread may be this one. The outer call gives way.
        if self.handle.is_pinned() {
            return;
        }
        self.must_give_way.set(false);
        let naps = (pool::backlog() / BACKLOG_LIMIT * NAPS_PER_LIMIT).min(MOST_NAPS);
        for round in 0..YIELDS + naps {
            if self.collect_down_to(BACKLOG_LIMIT).is_some() {
                return;
            } else if round < YIELDS {
                thread::yield_now();
            } else {
                thread::sleep(NAP);
            }
        }
    }

    /// Frees what it can before the collections go idle.
    #[cold]
    pub(super) fn settle(&self) {
        if let Some(collections) = self.collect_down_to(IDLE_BACKLOG) {
            // Each collection leaves one bag of the collector's own garbage, and frees eight.
            (0..collections / 4 + FRUITLESS_COLLECTIONS).for_each(|_| self.pin().flush());
        }
    }

    /// Frees expired batches until at most `bytes` wait. Returns how many collections that took, or
    /// `None` if the epoch is stalled.
    fn collect_down_to(&self, bytes: usize) -> Option<u32> {
        let mut least = pool::backlog();
        let (mut collections, mut fruitless) = (0, 0);
        while least > bytes && fruitless < FRUITLESS_COLLECTIONS {
            self.pin().flush();
            let now = pool::backlog();
            collections += 1;
            fruitless = if now < least { 0 } else { fruitless + 1 };
            least = least.min(now);
        }
        (least <= bytes).then_some(collections)
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        for bin in self.bins.get_mut() {
            if bin.retired.len() > 0 {
                bin.defer(&self.handle.pin());
            }
        }
    }
}

impl Bin {
    #[cold]
    fn add(bins: &mut Vec<Self>, layout: Layout) -> usize {
        bins.push(Self {
            retired: Batch::new(layout),
            spare: Batch::new(layout),
            until_fetch: 0,
        });
        bins.len() - 1
    }

    #[cold]
    fn defer(&mut self, epoch: &Guard) {
        let empty = Batch::new(self.retired.layout());
        mem::replace(&mut self.retired, empty).defer(epoch);
    }

    /// Finds a node when `spare` has none.
    fn refill(&mut self) -> NonNull<u8> {
        let layout = self.spare.layout();
        if self.until_fetch > 0 {
            self.until_fetch -= 1;
        } else if let Some(mut batch) = Batch::fetch(layout)
            && let Some(node) = batch.pop()
        {
            self.spare = batch;
            return node;
        } else {
            self.until_fetch = Batch::full_len(layout) / 4;
        }
        pool::fresh(layout)
    }
}
