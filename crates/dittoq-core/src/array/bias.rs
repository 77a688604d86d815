//! A gate that one thread, its *owner*, moves with plain stores.
//!
//! Senders are shared by reference, so no handle can tell that it is alone. Instead the gate is
//! given to a thread for as long as no other wants to change it.
//!
//! # Invariant
//! While the gate's word has the flag `BIASED`, only the owner changes it. A compare-and-swap that
//! expects the word without that flag fails, and whoever sees the flag *revokes* the bias first. So
//! sleeping, closing and auditing need to know nothing of it.
//!
//! # Revoking
//! The owner raises its thread's flag, has the light half of a [`barrier`], and stores only if it
//! is still the owner. A revoker names nobody as the owner, has the heavy half, and waits while
//! that flag is up. So either the owner sees the revocation, or the revoker waits for its store.
//! The flag is the thread's and not the gate's, or a former owner could lower it under the present
//! one.

use std::ptr;
use std::sync::{Arc, PoisonError};

use crossbeam_utils::CachePadded;

use super::contention::SpinWait;
use super::speed::SpeedMonitor;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicPtr};
use crate::sync::{Mutex, MutexGuard, barrier, thread_local};

/// Whether a thread is between its check that it owns a gate, and its store.
type Storing = CachePadded<AtomicBool>;

thread_local! {
    static STORING: Arc<Storing> = Arc::new(CachePadded::new(AtomicBool::new(false)));
}

#[derive(Debug)]
#[repr(C)]
pub(super) struct Bias {
    /// The address of the owner's flag, or null. It is only compared.
    owner: AtomicPtr<Storing>,
    state: Mutex<BiasState>,
}

/// What beginning and revoking use, one at a time.
#[derive(Debug)]
struct BiasState {
    /// It keeps the address from passing to another thread when the owner ends.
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

    /// Runs `store` if this thread is the owner, and keeps revokers waiting meanwhile.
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

    /// If a streak has earned it at `position`, makes this thread the owner and calls `raise_flag`.
    /// The answer is whether puts come at full speed.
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

    /// If there is an owner, stops it and calls `lower_flag`.
    #[cold]
    pub fn revoke(&self, lower_flag: impl FnOnce()) {
        let mut state = self.lock();
        let Some(storing) = state.owner.take() else {
            return;
        };
        self.owner.store(ptr::null_mut(), Relaxed);
        barrier::heavy();
        let mut spin_wait = SpinWait::default();
        while storing.load(Acquire) {
            spin_wait.wait();
        }
        lower_flag();
    }
}
