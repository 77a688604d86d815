//! Finding a worker its next run: a task, a batch, or failing those a hedge.

use std::pin::pin;
use std::sync::Arc;

use super::state::{Worker, until};
use crate::config::Hedge;
use crate::pipeline::runtime::batch::{self, Start};
use crate::pipeline::runtime::kind::StageKind;
use crate::pipeline::runtime::pool::WorkerPool;
use crate::pipeline::task::{Race, Runner, TaskBatch, unless};

impl<K: StageKind> Worker<'_, K> {
    /// Begins a run if a task is there already, and says whether it has.
    #[inline(always)]
    pub fn take_quickly(&mut self) -> bool {
        let mut place = None;
        if self.stage.batcher.is_none() {
            self.reader.take_quickly(&mut place);
        }
        place.map(|task| self.run.begin_as_owner(task)).is_some()
    }

    /// Waits for a run to begin, and says whether one has. If not, there may be news.
    pub async fn take(&mut self) -> bool {
        let (stage, pool, version) = (self.stage, self.pool, self.version);
        let hedges = self.policies.settings.hedge() != Hedge::Off;
        let mut idle = pin!(async {
            self.unrecorded.flush();
            let news = pin!(until(|| Some(pool.version()) != version));
            if !hedges {
                news.await;
                return None;
            }
            let hedge = pin!(stage.hedger.take(|| stage.reader.is_empty()));
            unless(news, hedge).await.err()
        });

        let hedge: Option<(TaskBatch<K::In>, Arc<Race>, Runner)> = match &stage.batcher {
            None => match unless(pin!(self.reader.take()), idle.as_mut()).await {
                Ok(Some(taken)) => return self.run.begin(taken),
                Ok(None) => return closed(pool),
                Err(hedge) => hedge,
            },
            Some(batcher) => {
                let start = Box::pin(batcher.start(&mut self.reader, &stage.inlet));
                let start = unless(pin!(start), idle.as_mut()).await;
                self.run.begin_alone();
                match start {
                    Ok(Some(Start::Retry(tasks))) => {
                        self.run.tasks = tasks;
                        return true;
                    }
                    Ok(Some(Start::First(taken, _turn))) => {
                        let Some(first) = batch::claimed(taken) else {
                            return false;
                        };
                        self.run.tasks.push(first);
                        stage.node().pipeline.progress.notify();
                        let tasks = &mut self.run.tasks;
                        Box::pin(batcher.fill(tasks, &mut self.reader, &stage.inlet)).await;
                        return true;
                    }
                    Ok(None) => return closed(pool),
                    Err(hedge) => hedge,
                }
            }
        };
        hedge.map(|it| self.run.begin_as_hedge(it)).is_some()
    }

    /// Whether there is a rate limit, or news that came while the worker waited for its task.
    #[inline]
    pub fn must_ask(&self) -> bool {
        self.policies.limiter.is_some() || self.has_news()
    }

    /// Waits for the rate limit, and says whether the run is still wanted.
    pub async fn is_admitted(&mut self) -> bool {
        let (stage, pool) = (self.stage, self.pool);
        let goes_back =
            (self.run.tasks.headers.iter()).all(|it| stage.inlet.gives_back_on_leaving(it));
        self.unrecorded.flush();
        loop {
            let version = pool.version();
            if pool.is_stopped() {
                return false;
            }
            self.policies = stage.shared.policies();
            let Some(limiter) = &self.policies.limiter else {
                return true;
            };
            tokio::select! {
                biased;
                () = self.run.lost() => return false,
                () = stage.node().pipeline.leaving.cancelled(), if goes_back => return false,
                () = limiter.admit() => return true,
                () = until(|| pool.version() != version) => {}
            }
        }
    }
}

/// The queue closes under a worker only when the runtime is shutting down.
#[cold]
fn closed(pool: &WorkerPool) -> bool {
    pool.stop();
    false
}
