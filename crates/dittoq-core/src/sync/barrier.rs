//! An asymmetric fence, which has one half that costs nothing and one that costs microseconds.
//!
//! A [`light`] half and a [`heavy`] half order memory as two `SeqCst` fences would. The heavy half
//! is Linux's `membarrier`, which interrupts every running thread of the process. Where that call
//! is missing or forbidden, [`is_available`] returns false, and the halves must not be relied on.

pub(crate) use chosen::*;

#[cfg(not(dittoq_loom))]
mod chosen {
    use std::sync::OnceLock;
    use std::sync::atomic::Ordering::{Relaxed, SeqCst};
    use std::sync::atomic::{AtomicBool, compiler_fence, fence};
    use std::time::Duration;

    /// This is set if a sandbox forbade `membarrier` after the process had registered for it.
    static FORBIDDEN: AtomicBool = AtomicBool::new(false);

    /// This is longer than a tick of any kernel's scheduler.
    const TICK: Duration = Duration::from_millis(20);

    /// Returns whether the barrier works. The first call registers the process, which blocks for
    /// several milliseconds.
    pub fn is_available() -> bool {
        static REGISTERED: OnceLock<bool> = OnceLock::new();
        *REGISTERED.get_or_init(|| membarrier(Command::Register)) && !FORBIDDEN.load(Relaxed)
    }

    #[inline]
    pub fn light() {
        compiler_fence(SeqCst);
    }

    #[cold]
    pub fn heavy() {
        fence(SeqCst);
        if !membarrier(Command::Barrier) {
            // No thread will begin to rely on the barrier from now on. For those that already do,
            // we sleep: a store leaves its core within microseconds, and at the next interrupt at
            // the latest.
            FORBIDDEN.store(true, Relaxed);
            std::thread::sleep(TICK);
        }
        fence(SeqCst);
    }

    enum Command {
        Register,
        Barrier,
    }

    #[cfg(all(target_os = "linux", not(miri)))]
    fn membarrier(command: Command) -> bool {
        let command = match command {
            Command::Register => libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED,
            Command::Barrier => libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED,
        };
        // SAFETY: the call takes three integers, and touches none of the process's memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }

    #[cfg(not(all(target_os = "linux", not(miri))))]
    fn membarrier(_: Command) -> bool {
        false
    }
}

/// Both halves update one word, so that a light half is ordered against a heavy one, but not
/// against an ordinary fence. A protocol that leaves out the heavy half therefore fails its model.
#[cfg(dittoq_loom)]
mod chosen {
    use loom::sync::atomic::Ordering::{AcqRel, SeqCst};
    use loom::sync::atomic::{AtomicU8, fence};

    loom::lazy_static! {
        static ref WORD: AtomicU8 = AtomicU8::new(0);
    }

    pub fn is_available() -> bool {
        true
    }

    pub fn light() {
        WORD.fetch_add(0, AcqRel);
    }

    pub fn heavy() {
        fence(SeqCst);
        light();
        fence(SeqCst);
    }
}
