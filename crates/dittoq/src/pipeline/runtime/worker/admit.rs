//! What may keep a worker from starting a run: a pause, a hold on the stage, or its rate.
//!
//! A worker waits for these before it takes a task. So the tasks stay in the queue meanwhile, where
//! priorities and partitions still decide which goes next.

use std::pin::pin;

use super::state::{Worker, until};
use crate::pipeline::policy::{Limiter, RatePermit};
use crate::pipeline::runtime::kind::StageKind;
use crate::pipeline::runtime::stage_shared::StageShared;
use crate::pipeline::task::unless;

/// Waits until a run may start. A change to the hold is news, and so ends this wait from outside.
async fn admission<'a>(
    stage: &StageShared,
    limiter: Option<&'a Limiter>,
) -> Option<RatePermit<'a>> {
    let clock = stage.node.pipeline.clock;
    clock.sleep_until(stage.next_start()).await;
    Some(limiter?.acquire(clock).await)
}

impl<K: StageKind> Worker<'_, K> {
    /// Waits for admission and then for a run to begin, and says whether one has.
    pub async fn take_when_admitted(&mut self) -> bool {
        let (stage, limiter) = (self.stage, self.policies.limiter.clone());
        self.unrecorded.flush();
        let admitted = pin!(admission(&stage.shared, limiter.as_deref()));
        let Err(permit) = unless(pin!(self.news()), admitted).await else {
            return false;
        };
        self.needs_admission = permit.is_some();
        let has_begun = self.take().await;
        if let Some(permit) = permit.filter(|_| has_begun && !self.run.is_cancelled()) {
            permit.spend(self.node.pipeline.clock.now());
        }
        has_begun
    }

    /// Heeds the news that came while the worker took its tasks, and says whether their run is
    /// still wanted.
    pub async fn is_still_admitted(&mut self) -> bool {
        let (stage, pool, pipeline) = (self.stage, self.pool, &self.node.pipeline);
        let has_paid = self.policies.limiter.is_some();
        let goes_back =
            (self.run.tasks.headers.iter()).all(|it| stage.inlet.gives_back_on_leaving(it));
        self.unrecorded.flush();
        loop {
            let version = pool.version();
            if pool.is_stopped() {
                return false;
            }
            self.policies = stage.shared.policies();
            let limiter = self.policies.limiter.as_deref().filter(|_| !has_paid);
            tokio::select! {
                biased;
                () = until(|| pool.version() != version) => {}
                permit = admission(&stage.shared, limiter) => {
                    permit.into_iter().for_each(|it| it.spend(pipeline.clock.now()));
                    return true;
                }
                () = self.run.lost() => return false,
                () = pipeline.leaving.cancelled(), if goes_back => return false,
            }
        }
    }
}
