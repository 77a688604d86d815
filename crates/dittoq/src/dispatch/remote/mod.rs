//! A stage whose channel is on a server.
//!
//! ```text
//! upstream, feed ─▶ outbox ─▶ server ─▶ intake ─▶ the stage's own inlet ─▶ workers
//! ```
//!
//! The outbox is an inlet like any other, so upstream knows nothing of the server. In the ledger, a
//! task that is stored has left the stage, and one that is delivered is fed to it. A [`Trace`]
//! follows the delivered task, and settles its message when nothing of it is left in memory.

mod counts;
mod intake;
mod outbox;
mod trace;
mod unstored;

use std::pin::pin;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::task::coop::unconstrained;

pub use counts::Counts;
pub use intake::Intake;
pub(super) use trace::Branch;
pub(crate) use trace::Trace;
pub(crate) use unstored::{Unstored, Waiter};

use super::form::Form;
use super::hub::Hub;
use super::inlet::Inlet;
use super::ledger::Entry;
use super::run::Run;
use super::stage::Stage;
use super::station::{AnyChannel, Station};
use super::task::{Job, Payload, Task, receive};
use super::wait::unless;
use super::{batch, discard, lock};
use crate::channel::{BuildError, Receiver, Sender};
use crate::config::Settings;
use crate::pipeline::transport::Transport;
use counts::Counted;
use intake::Queued;

/// What a stage has besides, when its channel is on a server.
pub(super) struct Away<T> {
    transport: Arc<dyn Transport<T>>,
    pub outbox: Arc<Inlet<T>>,
    outgoing: Receiver<Task<T>>,
    counts: Arc<Counts>,
}

impl<T: Payload> Away<T> {
    /// `station_for` is given the stage's channel, as the station should see it.
    pub fn wire(
        transport: Arc<dyn Transport<T>>,
        local: Sender<Task<T>>,
        settings: &Settings,
        station_for: impl FnOnce(Box<dyn AnyChannel>) -> Arc<Station>,
    ) -> Result<Self, BuildError> {
        let outbox = crate::channel("outbox");
        let (tx, outgoing) = outbox.with_capacity(settings.capacity()).build_unlisted()?;
        let counts = Counts::listed(local.name(), settings.strategy());
        let station = station_for(Box::new(Counted {
            local,
            outbox: tx.clone(),
            counts: Arc::clone(&counts),
        }));
        // Stages are wired from the last to the first.
        lock(&station.hub.remotes).insert(0, (station.index, transport.remote()));
        let outbox = Arc::new(Inlet {
            station,
            tx,
            keys: None,
            window: None,
            unstored: Some(Unstored::new(&transport)),
        });
        Ok(Self {
            transport,
            outbox,
            outgoing,
            counts,
        })
    }
}

impl<F: Form> Stage<F> {
    /// The way in for a task that is new to the stage.
    pub(super) fn entrance(&self) -> &Arc<Inlet<F::In>> {
        self.away.as_ref().map_or(&self.inlet, |it| &it.outbox)
    }

    /// Whether a shutdown gives `task` back to this stage's server, instead of starting it.
    pub(super) fn gives_back_on_leaving(&self, task: &Task<F::In>) -> bool {
        self.away.is_some() && task.is_on_server()
    }

    /// Starts moving tasks to the server and from it.
    pub(super) fn start_away(self: &Arc<Self>) {
        let Some(away) = &self.away else { return };
        let tracker = &self.station.hub.tracker;
        let (transport, outgoing) = (Arc::clone(&away.transport), away.outgoing.clone());
        tracker.spawn(outbox::store_all(
            Arc::clone(&away.outbox),
            outgoing,
            transport,
        ));

        let batch = self.form.batching().map_or(1, |it| it.size);
        let (inlet, counts) = (Arc::clone(&self.inlet), Arc::clone(&away.counts));
        let intake = Intake::new(inlet, batch, counts, Arc::clone(self) as _);
        if let Some(receiving) = away.transport.receive(intake) {
            let stage = Arc::clone(self);
            tracker.spawn(receiving.map(move |()| stage.give_back_queued(|_| true)));
        }
    }

    /// Gives back those of the server's queued tasks that `goes` picks, for other processes to run.
    fn give_back_queued(&self, mut goes: impl FnMut(&Task<F::In>) -> bool) {
        let (mut rx, mut kept) = (self.rx.clone(), Vec::new());
        while let Some(Some(delivery)) = unconstrained(receive(&mut rx)).now_or_never() {
            // Workers may hold the same task, so it is contested as they contest it.
            let job = match self.form.batching() {
                Some(_) => batch::claimed(delivery).map(Job::of),
                None => (Run::of(delivery).filter(Run::is_last_to_leave)).map(|run| run.job),
            };
            for task in job.into_iter().flat_map(Job::into_tasks) {
                if task.is_on_server() && goes(&task) {
                    task.give_back(&self.station);
                } else {
                    kept.push(task);
                }
            }
        }
        kept.into_iter().for_each(|task| self.inlet.requeue(task));
    }

    /// Runs `sweep`, and meanwhile puts what was never stored where that finds it.
    pub(super) async fn with_outbox_swept(&self, sweep: impl Future<Output = ()>) {
        let unstored = async {
            let mut outgoing = self.away.as_ref().map(|it| it.outgoing.clone());
            while let Some(outgoing) = &mut outgoing
                && let Some(task) = outgoing.recv().await
            {
                self.inlet.requeue(task);
            }
            std::future::pending::<()>().await;
        };
        _ = unless(pin!(sweep), pin!(unstored)).await;
    }
}

impl<F: Form> Queued for Stage<F> {
    fn give_back_unstarted(&self, keep: usize) {
        let mut places = 0..keep;
        // A retry stays, since another delivery would give it a fresh set of attempts.
        self.give_back_queued(|task| places.next().is_none() && task.attempt() == 1);
    }
}

impl<T: Payload> Task<T> {
    /// Whether the server would deliver again the message that this task came of, so that dropping
    /// the task loses nothing.
    pub(super) fn is_on_server(&self) -> bool {
        let trace = self.extras().and_then(|it| it.lineage.trace.as_ref());
        trace.is_some_and(|it| !it.is_resent())
    }

    /// Drops a task that [is on a server](Self::is_on_server), which has it delivered again.
    pub(super) fn give_back(mut self, station: &Station) {
        self.leave();
        station.page().enter(Entry::HandedBack, 1);
        discard(self);
        station.hub.nudge();
    }
}

impl Hub {
    pub(crate) fn has_remotes(&self) -> bool {
        !lock(&self.remotes).is_empty()
    }

    /// Waits until the work queues have been empty, each in turn. A task is settled only after its
    /// outputs are stored, so all that was stored before the call has then ended.
    pub(crate) async fn remotes_drained(&self) {
        let remotes = lock(&self.remotes).clone();
        for (_, remote) in remotes {
            self.leaving.run_until_cancelled(remote.drained()).await;
        }
    }

    /// Waits until no server has a task left to deliver to the stage `last`, or to an earlier one.
    pub(super) async fn remotes_exhausted(&self, last: usize) {
        let remotes = lock(&self.remotes).clone();
        for (_, remote) in remotes.iter().filter(|(stage, _)| *stage <= last) {
            self.leaving.run_until_cancelled(remote.exhausted()).await;
        }
    }

    pub(super) async fn close_remotes(&self) {
        let remotes = std::mem::take(&mut *lock(&self.remotes));
        futures_util::future::join_all(remotes.iter().map(|(_, it)| it.close())).await;
    }
}
