//! Biasing a tail to one thread, its *owner*, which then advances it with plain stores.
//!
//! Senders are shared by reference, so no handle can tell that it is the only user. Instead, as in
//! biased locking, the tail belongs to one thread until another thread wants to change it.
//!
//! # Invariant
//! While the tail's word has the flag `BIASED`, only the owner changes it. A compare-and-swap that
//! expects the word without that flag fails, and any other thread that sees the flag *revokes* the
//! bias first. So the code for sleeping, closing and auditing need not know about the bias.
//!
//! # Revoking
//! The owner sets its thread's `STORING` flag, runs the light half of a [`barrier`], and stores
//! only if it is still the owner. A revoker clears the owner, runs the heavy half, and waits while
//! that flag is set. So either the owner sees the revocation, or the revoker waits for the owner's
//! store. The flag belongs to the thread and not to the tail, because a former owner could
//! otherwise clear it while the present owner is storing.

use std::ptr;
use std::sync::{Arc, PoisonError};

use crossbeam_utils::CachePadded;

use super::contention::SpinWait;
use super::speed::SpeedMonitor;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicPtr};
use crate::sync::{Mutex, MutexGuard, barrier, thread_local};

/// A flag that is set while a thread is between checking that it owns a tail and storing to it.
type Storing = CachePadded<AtomicBool>;

thread_local! {
    static STORING: Arc<Storing> = Arc::new(CachePadded::new(AtomicBool::new(false)));
}

#[derive(Debug)]
#[repr(C)]
pub(super) struct Bias {
    /// The address of the owner's flag, or null. It is compared, and never dereferenced.
    owner: AtomicPtr<Storing>,
    state: Mutex<BiasState>,
}

/// The state that starting and revoking a bias use. Its lock keeps them from overlapping.
#[derive(Debug)]
struct BiasState {
    /// The owner's flag. Holding it keeps another thread from reusing its address after the owner
    /// has exited.
    owner: Option<Arc<Storing>>,
    speed: SpeedMonitor,
}

impl Bias {
    pub fn new() -> Self {
        Self {
            owner: AtomicPtr::new(ptr::null_mut()),
            state: Mutex::new(BiasState {
                owner: None,
                speed: SpeedMonitor::new(),
            }),
        }
    }

    fn lock(&self) -> MutexGuard<'_, BiasState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `store` if this thread is the owner, and returns whether it did. A revoker waits until
    /// the store is done.
    #[inline]
    pub fn as_owner(&self, store: impl FnOnce()) -> bool {
        let as_owner = |storing: &Arc<Storing>| {
            storing.store(true, Relaxed);
            barrier::light();
            let is_owner = ptr::eq(self.owner.load(Relaxed), Arc::as_ptr(storing));
            if is_owner {
                store();
            }
            storing.store(false, Release);
            is_owner
        };
        STORING.try_with(as_owner).unwrap_or(false)
    }

    /// Makes this thread the owner and calls `raise_flag`, if puts have been fast for long enough
    /// at `position`. Returns whether puts are arriving at full speed.
    pub fn review_speed(&self, position: u64, raise_flag: impl FnOnce()) -> bool {
        let BiasState { owner, speed } = &mut *self.lock();
        if speed.is_due(position, owner.is_some())
            && let Ok(storing) = STORING.try_with(Arc::clone)
        {
            self.owner.store(Arc::as_ptr(&storing).cast_mut(), Relaxed);
            *owner = Some(storing);
            raise_flag();
        }
        speed.was_fast
    }

    /// Revokes the bias if there is one: waits for the owner's store to end, then calls
    /// `lower_flag`.
    #[cold]
    pub fn revoke(&self, lower_flag: impl FnOnce()) {
        let mut state = self.lock();
        let Some(storing) = state.owner.take() else {
            return;
        };
        self.owner.store(ptr::null_mut(), Relaxed);
        barrier::heavy();
        let mut spin_wait = SpinWait::default();
        // This pairs with the release in `as_owner`, and so makes the owner's last store visible.
        while storing.load(Acquire) {
            spin_wait.wait();
        }
        lower_flag();
    }
}
