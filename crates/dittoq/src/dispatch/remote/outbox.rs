//! Moving a stage's new tasks to the server, many at a time.

use std::sync::Arc;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use slab::Slab;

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

/// At the stop, it puts the tasks that are under way back in the outbox, to be swept.
pub(super) async fn store_all<T: Payload>(
    outbox: Arc<Inlet<T>>,
    mut outgoing: Receiver<Task<T>>,
    transport: Arc<dyn Transport<T>>,
) {
    let (hub, mut tasks) = (&outbox.station.hub, Slab::new());
    let storing = async {
        let mut under_way = FuturesUnordered::new();
        loop {
            tokio::select! {
                biased;
                Some((key, outcome)) = under_way.next() => {
                    end(&outbox, tasks.remove(key), outcome).await;
                    if under_way.is_empty() {
                        hub.nudge();
                    }
                }
                Some(task) = outgoing.recv(), if tasks.len() < MOST_UNDER_WAY => {
                    let trace = task.extras().and_then(|it| it.lineage.trace.as_ref());
                    let stored = contain(|| transport.store(&task.value, trace.map(|it| it.origin())));
                    let key = tasks.insert(task);
                    under_way.push(async { stored?.await }.map(move |outcome| (key, outcome)));
                }
                else => return,
            }
        }
    };
    hub.stop.run_until_cancelled(storing).await;
    tasks.drain().for_each(|task| outbox.requeue(task));
}

async fn end<T: Payload>(
    outbox: &Arc<Inlet<T>>,
    mut task: Task<T>,
    outcome: Result<(), TaskError>,
) {
    let (station, lineage) = (&outbox.station, task.leave().0);
    match outcome {
        Ok(()) => {
            station.page().enter(Entry::Stored, 1);
            discard(task);
            lineage.into_iter().for_each(Lineage::end);
        }
        Err(error) => {
            let letter = DeadLetter::new(&station.name, outbox, task.id, task.value, 0, error);
            Box::pin(bury(station, letter, lineage)).await;
        }
    }
}

/// Ends a task that never reached a worker as a dead letter.
pub(super) async fn bury(station: &Station, letter: DeadLetter, lineage: Option<Lineage>) {
    station.page().enter(Entry::Dead, 1);
    station.post(letter, lineage).await;
}
