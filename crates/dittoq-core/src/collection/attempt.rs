//! The retry loop of a take, which the linked collections share.

use crate::collection::backoff::Backoff;
use crate::collection::reclaim::{self, Guard};

/// How one attempt to take ended.
pub(crate) enum Attempt<R> {
    Empty,
    /// The attempt got a task, and lost no race.
    Won(R),
    /// The attempt got a task, although it lost a race.
    Tied(R),
    /// The attempt lost a race, and got nothing.
    Lost,
    /// The attempt finished another call's work, and got nothing.
    Helped,
}

impl<R> Attempt<R> {
    #[inline]
    pub(crate) fn of(taken: Option<R>, won: bool) -> Self {
        match taken {
            Some(taken) if won => Self::Won(taken),
            Some(taken) => Self::Tied(taken),
            None => Self::Lost,
        }
    }
}

/// Repeats `attempt` until it gets a task or finds the collection empty. The thread is never pinned
/// while it backs off.
#[inline]
pub(crate) fn retry_take<R>(
    mut backoff: Backoff,
    attempt: impl Fn(&Guard<'_>) -> Attempt<R>,
) -> Option<R> {
    loop {
        match reclaim::pinned(&attempt) {
            Attempt::Won(taken) => return Some(taken),
            Attempt::Tied(taken) => {
                // Without this wait, takers that run in lockstep would go on sharing every task.
                backoff.wait();
                return Some(taken);
            }
            Attempt::Empty => {
                reclaim::collect_when_idle();
                return None;
            }
            Attempt::Lost => backoff.wait(),
            Attempt::Helped => {}
        }
    }
}
