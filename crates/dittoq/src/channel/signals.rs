//! The word through which a receive learns of the channel's state without taking its lock.

use super::subqueue::STRATEGY_BITS;
use crate::strategy::Strategy;

/// One word that holds some flags, the oldest and the current subqueue, and a generation that rises
/// whenever the subqueues in use change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Signals(pub u64);

impl Signals {
    /// The senders' wait queue is not empty.
    pub const SENDERS_ASLEEP: u64 = 1;
    /// A receiver has lost many wake-ups to other receivers, so the others must yield to it.
    pub const RECEIVER_STARVING: u64 = 1 << 1;
    /// An audit is recording the takes.
    pub const AUDITED: u64 = 1 << 2;
    /// The subqueue of an earlier strategy may still hold tasks.
    pub const DRAINING: u64 = 1 << 3;
    /// The channel is closed and has no permit left, so no position will be reserved again.
    pub const FINISHED: u64 = 1 << 4;
    /// The receivers' wait queue is not empty.
    pub const RECEIVERS_ASLEEP: u64 = 1 << 5;
    /// Capacity is held for a sender that has been woken.
    pub const CAPACITY_HELD: u64 = 1 << 6;
    /// Sends put into a subqueue other than the primary one.
    pub const SECONDARY_IN_USE: u64 = 1 << 7;
    /// Senders sleep and wake so often that lingering would be cheaper.
    pub const HIGH_SLEEP_RATE: u64 = 1 << 8;

    pub const OLDEST_SHIFT: u32 = 9;
    pub const CURRENT_SHIFT: u32 = Self::OLDEST_SHIFT + STRATEGY_BITS;
    pub const GENERATION_SHIFT: u32 = Self::CURRENT_SHIFT + STRATEGY_BITS;

    #[inline]
    pub fn has(self, flags: u64) -> bool {
        self.0 & flags != 0
    }

    #[inline]
    fn subqueue(self, shift: u32) -> Strategy {
        Strategy::ALL[(self.0 >> shift) as usize % (1 << STRATEGY_BITS)]
    }

    /// Returns the strategy of the subqueue that receives take from.
    #[inline]
    pub fn oldest(self) -> Strategy {
        self.subqueue(Self::OLDEST_SHIFT)
    }

    /// Returns the strategy of the subqueue that sends put into.
    #[inline]
    pub fn current(self) -> Strategy {
        self.subqueue(Self::CURRENT_SHIFT)
    }

    /// Returns whether the subqueues in use have not changed since `earlier` was read.
    #[inline]
    pub fn has_same_subqueues(self, earlier: Self) -> bool {
        self.0 >> Self::OLDEST_SHIFT == earlier.0 >> Self::OLDEST_SHIFT
    }
}
