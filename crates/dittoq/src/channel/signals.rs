//! The word through which a receive learns of the channel's state without taking its lock.

use super::subqueue::STRATEGY_BITS;
use crate::strategy::Strategy;

/// Flags, the lanes in use, and how often those have changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Signals(pub u64);

impl Signals {
    pub const SENDERS_ASLEEP: u64 = 1;
    /// A receiver has lost many wake-ups, and the others give way.
    pub const RECEIVER_STARVING: u64 = 1 << 1;
    pub const AUDITED: u64 = 1 << 2;
    /// An earlier strategy's lane may hold tasks.
    pub const DRAINING: u64 = 1 << 3;
    /// Closed with no permit left: no position will be reserved again.
    pub const FINISHED: u64 = 1 << 4;
    pub const RECEIVERS_ASLEEP: u64 = 1 << 5;
    /// Room is kept for a sender that has been woken.
    pub const CAPACITY_HELD: u64 = 1 << 6;
    /// Sends put in another lane than the home lane.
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

    /// The lane that receives take from.
    #[inline]
    pub fn oldest(self) -> Strategy {
        self.subqueue(Self::OLDEST_SHIFT)
    }

    /// The lane that sends put in.
    #[inline]
    pub fn current(self) -> Strategy {
        self.subqueue(Self::CURRENT_SHIFT)
    }

    #[inline]
    pub fn has_same_subqueues(self, earlier: Self) -> bool {
        self.0 >> Self::OLDEST_SHIFT == earlier.0 >> Self::OLDEST_SHIFT
    }
}
