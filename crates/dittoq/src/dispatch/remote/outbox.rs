//! Moving a stage's new tasks to the server, many at a time.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{AbortHandle, Aborted, abortable};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use slab::Slab;
use tokio::time::sleep;

use crate::channel::Receiver;
use crate::dispatch::contain::{contain, discard};
use crate::dispatch::inlet::Inlet;
use crate::dispatch::ledger::Entry;
use crate::dispatch::lineage::Lineage;
use crate::dispatch::station::Station;
use crate::dispatch::task::{Payload, Task};
use crate::pipeline::transport::Transport;
use crate::pipeline::{DeadLetter, TaskError};

/// How many tasks may await the server's word that they are stored.
const MOST_UNDER_WAY: usize = 256;
/// How long a shutdown waits for a server that stores nothing, before the tasks that it would
/// deliver again are given back. A full server may have no room until they are.
const PATIENCE_WHEN_LEAVING: Duration = Duration::from_secs(10);

/// At the stop, it puts the tasks that are under way back in the outbox, to be swept.
pub(super) async fn store_all<T: Payload>(
    outbox: Arc<Inlet<T>>,
    mut outgoing: Receiver<Task<T>>,
    transport: Arc<dyn Transport<T>>,
) {
    let (station, hub) = (&outbox.station, &outbox.station.hub);
    let mut tasks = Slab::<(Task<T>, AbortHandle)>::new();
    let storing = async {
        let (mut under_way, mut has_given_up) = (FuturesUnordered::new(), false);
        loop {
            let stalled = async {
                hub.leaving.cancelled().await;
                sleep(PATIENCE_WHEN_LEAVING).await;
            };
            tokio::select! {
                biased;
                Some((key, outcome)) = under_way.next() => {
                    let (task, _) = tasks.remove(key);
                    match outcome {
                        Ok(outcome) => end(&outbox, task, outcome).await,
                        Err(Aborted) => task.give_back(station),
                    }
                    if under_way.is_empty() {
                        hub.nudge();
                    }
                }
                Some(task) = outgoing.recv(), if tasks.len() < MOST_UNDER_WAY => {
                    let trace = task.extras().and_then(|it| it.lineage.trace.as_ref());
                    let stored = contain(|| transport.store(&task.value, trace.map(|it| it.origin())));
                    let (stored, handle) = abortable(async { stored?.await });
                    if has_given_up && task.is_on_server() {
                        handle.abort();
                    }
                    let key = tasks.insert((task, handle));
                    under_way.push(stored.map(move |outcome| (key, outcome)));
                }
                () = stalled, if !has_given_up && !tasks.is_empty() => {
                    has_given_up = true;
                    tracing::warn!(target: "dittoq", channel = &*station.name,
                        "the server stores nothing, so the tasks with outputs for it are given back");
                    let redelivered = tasks.iter().filter(|(_, (task, _))| task.is_on_server());
                    redelivered.for_each(|(_, (_, handle))| handle.abort());
                }
                else => return,
            }
        }
    };
    hub.stop.run_until_cancelled(storing).await;
    tasks.drain().for_each(|(task, _)| outbox.requeue(task));
}

async fn end<T: Payload>(
    outbox: &Arc<Inlet<T>>,
    mut task: Task<T>,
    outcome: Result<(), TaskError>,
) {
    let (station, lineage) = (&outbox.station, task.leave().0);
    let entry = match outcome {
        Ok(()) => Entry::Stored,
        Err(_) => Entry::HandedBack,
    };
    let unstored = outbox.unstored.as_ref().expect("every outbox has it");
    if let Some(error) = unstored.end(task.id, outcome) {
        let letter = DeadLetter::new(&station.name, outbox, task.id, task.value, 0, error);
        return Box::pin(bury(station, letter, lineage)).await;
    }
    station.page().enter(entry, 1);
    discard(task);
    lineage.into_iter().for_each(Lineage::end);
}

/// Ends a task that never reached a worker as a dead letter.
pub(super) async fn bury(station: &Station, letter: DeadLetter, lineage: Option<Lineage>) {
    station.page().enter(Entry::Dead, 1);
    station.post(letter, lineage).await;
}
