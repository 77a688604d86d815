//! Telling when a run has lasted too long, with one timer for run after run.
//!
//! Registering a timer takes a lock that the whole runtime shares. So the timer is left as it is
//! when a run ends. Its deadline is earlier than that of any later run, and when it fires during
//! one, it is set again. A busy worker therefore registers it once for each timeout's length.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::coop::unconstrained;
use tokio::time::{Sleep, sleep_until};

use crate::pipeline::task::{Clock, Pauses, Time};

/// It must always be polled by the same tokio task, whose waker it keeps.
pub(crate) struct RunTimer {
    clock: Clock,
    /// The timer, which has been polled, and its deadline.
    armed: Option<(Pin<Box<Sleep>>, Time)>,
}

impl RunTimer {
    pub fn new(clock: Clock) -> Self {
        Self { clock, armed: None }
    }

    /// Waits until the run that began at `started` has lasted for `span`, apart from its pauses.
    #[inline]
    pub async fn lasted(&mut self, started: Time, span: Duration, pauses: &Pauses) {
        let mut deadline = started + span;
        loop {
            poll_fn(|cx| self.poll_until(deadline, cx)).await;
            let postponed = started + span + pauses.total().await;
            if std::mem::replace(&mut deadline, postponed) == postponed {
                return;
            }
        }
    }

    #[inline]
    fn poll_until(&mut self, deadline: Time, cx: &mut Context<'_>) -> Poll<()> {
        match &self.armed {
            Some((timer, due)) if *due <= deadline && !timer.is_elapsed() => Poll::Pending,
            Some((_, due)) if *due == deadline => Poll::Ready(()),
            _ => self.arm(deadline, cx),
        }
    }

    #[cold]
    fn arm(&mut self, deadline: Time, cx: &mut Context<'_>) -> Poll<()> {
        let timer = Box::pin(sleep_until(self.clock.instant(deadline)));
        let (timer, _) = self.armed.insert((timer, deadline));
        // A handler that is never short of work has spent the tokio task's budget whenever it waits.
        pin!(unconstrained(timer)).poll(cx)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tokio::time::{sleep, timeout};

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn each_run_gets_its_own_span_whatever_the_last_one_left() {
        let (clock, pauses) = (Clock::start(), Pauses::default());
        let mut timer = RunTimer::new(clock);
        for (left_armed, span) in [(5, 10), (60, 10), (1, 1)] {
            let unfinished = timer.lasted(clock.now(), left_armed * SECOND, &pauses);
            assert!(timeout(SECOND / 2, unfinished).await.is_err());
            let started = clock.now();
            timer.lasted(started, span * SECOND, &pauses).await;
            assert_eq!(clock.now().since(started), span * SECOND);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn pauses_do_not_count() {
        let (clock, pauses) = (Clock::start(), Arc::<Pauses>::default());
        let mut timer = RunTimer::new(clock);
        let pausing = async {
            for length in [30, 4] {
                sleep(SECOND).await;
                let _pause = pauses.begin();
                sleep(length * SECOND).await;
            }
        };
        tokio::join!(timer.lasted(clock.now(), 10 * SECOND, &pauses), pausing);
        assert_eq!(clock.now(), Time::default() + 44 * SECOND);
    }
}
