//! The life of a pipeline: keeping it staffed, seeing when it is done, and taking it down.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use super::hub::Hub;
use super::lock;
use super::stage::{AnyStage, Plant};
use super::station::Station;
use super::wait::unless;

/// Starts the pipeline. `close_outputs` is called when it has ended.
pub(crate) fn supervise(
    plant: Plant,
    close_outputs: impl FnOnce() + Send + Sync + 'static,
) -> Arc<[Arc<Station>]> {
    let Plant { hub, stages, .. } = plant;
    let stations: Arc<[_]> = stages.iter().map(|it| Arc::clone(it.station())).collect();
    for stage in &stages {
        Arc::clone(stage).start();
        Arc::clone(stage).staff();
    }
    let supervisor = Supervisor {
        hub,
        stages,
        close_outputs: Some(Box::new(close_outputs)),
    };
    tokio::spawn(supervisor.live());
    stations
}

struct Supervisor {
    hub: Arc<Hub>,
    stages: Vec<Arc<dyn AnyStage>>,
    close_outputs: Option<Box<dyn FnOnce() + Send + Sync>>,
}

impl Supervisor {
    async fn live(self) {
        let hub = &self.hub;
        let ended = hub
            .deadline
            .run_until_cancelled(self.until_no_work_is_left());
        _ = unless(pin!(ended), pin!(self.keep_staffed())).await;

        // Workers first, or they would run the retries that the stop puts back in the channels.
        for stage in &self.stages {
            stage.station().crew.stop();
        }
        hub.stop.cancel();
        // A resend that came before the stop is in the ledger by the time this lock is free.
        drop(lock(&hub.verdict));
        hub.tracker.close();
        hub.tracker.wait().await;
        for stage in &self.stages {
            stage.sweep().await;
        }
        hub.close_remotes().await;
    }

    async fn keep_staffed(&self) -> Infallible {
        loop {
            self.hub.reloaded.notified().await;
            self.stages.iter().for_each(|it| Arc::clone(it).staff());
        }
    }

    async fn until_no_work_is_left(&self) {
        let hub = &self.hub;
        hub.closed.cancelled().await;
        if hub.has_remotes() {
            hub.idle().await;
            hub.remotes_drained().await;
            hub.leaving.cancel();
        }
        hub.watch(|| {
            let _verdict = lock(&hub.verdict);
            let is_done = hub.balance().first_busy_stage().is_none();
            if is_done {
                hub.stop.cancel();
            }
            is_done
        })
        .await;
    }
}

/// A drop, so that nobody is left waiting even if the runtime shuts down under the pipeline.
impl Drop for Supervisor {
    fn drop(&mut self) {
        let hub = &self.hub;
        hub.close();
        hub.stop.cancel();
        for stage in self.stages.drain(..) {
            stage.station().channel.close();
            stage.station().finish();
            // Whoever has seen the end can count on the handlers being gone.
            super::contain::discard(stage);
        }
        hub.dead_letters.close();
        if let Some(close_outputs) = self.close_outputs.take() {
            close_outputs();
        }
        hub.done.cancel();
        hub.nudge();
    }
}
