//! A stage put together: its inlet, its handler and its route.

use std::sync::Arc;
use std::time::Duration;

use super::batch::{BatchLimits, Batcher};
use super::inlet::{Inlet, MakeCallback};
use super::kind::StageKind;
use super::node::Node;
use super::outbox::Storer;
use super::route::Route;
use super::stage_shared::StageShared;
use super::task_type::TaskType;
use crate::Config;
use crate::channel::BuildError;
use crate::pipeline::backend::Transport;
use crate::pipeline::policy::{Hedger, Keys, ReorderWindow, Sequencer};
use crate::pipeline::queue::{Outbox, Queue, QueueKind, Reader};
use crate::pipeline::task::{TaskBatch, after};

/// All that the builder knows of a stage, but for its handler.
pub(crate) struct StageSpec<T> {
    pub task_type: TaskType<T>,
    pub batch: Option<BatchLimits>,
    pub keys: Option<Box<dyn Keys<T>>>,
    pub transport: Option<Arc<dyn Transport<T>>>,
    pub on_completion: Option<MakeCallback<T>>,
}

pub(crate) struct Stage<K: StageKind> {
    pub(super) kind: K,
    pub shared: Arc<StageShared>,
    pub inlet: Arc<Inlet<K::In>>,
    pub(super) reader: Reader<K::In>,
    pub(super) batcher: Option<Arc<Batcher<K::In>>>,
    pub(super) hedger: Hedger<K::In>,
    pub(super) sequencer: Sequencer<K::Out>,
    pub(super) route: Route<K::Out>,
    /// Present if the stage's queue is on a server.
    pub(super) storer: Option<Arc<Storer<K::In>>>,
}

impl<K: StageKind> Stage<K> {
    /// With a `window`, the stage keeps order.
    pub fn new(
        node: Node,
        config: &Config,
        window: Option<usize>,
        kind: K,
        spec: StageSpec<K::In>,
        route: Route<K::Out>,
    ) -> Result<Self, BuildError> {
        let settings = config.settings(&node.name);
        let channel = (spec.task_type.build_channel)(config.local_channel(&*node.name))?;
        let mut outgoing = None;
        let queue_kind = match (&spec.transport, window) {
            (Some(transport), _) => {
                let (outbox, receiver) = Outbox::new(&node.name, &settings, transport)?;
                node.pipeline.add_remote(node.index, transport.remote());
                outgoing = Some(receiver);
                QueueKind::Durable(outbox)
            }
            // The outputs of a later turn could not go on, and would take every worker to wait.
            (None, Some(_)) if K::STREAMS => QueueKind::Ordered(ReorderWindow::new(1)),
            (None, Some(window)) => QueueKind::Ordered(ReorderWindow::new(window)),
            (None, None) => QueueKind::Channel,
        };
        let (queue, reader) = Queue::new(channel, queue_kind, &settings);
        let runs_once = spec.task_type.copy.is_none();
        let shared = StageShared::new(node, Arc::clone(&queue) as _, settings, runs_once);
        let inlet = Arc::new(Inlet {
            stage: Arc::clone(&shared),
            queue,
            task_type: spec.task_type,
            keys: spec.keys,
            on_completion: spec.on_completion,
            streams: K::STREAMS,
            counts_queued: spec.batch.is_some(),
        });
        let storer = spec.transport.zip(outgoing).map(|(transport, outgoing)| {
            Arc::new(Storer {
                inlet: Arc::clone(&inlet),
                transport,
                outgoing,
            })
        });
        Ok(Self {
            kind,
            shared,
            inlet,
            reader,
            batcher: spec.batch.map(|limits| Arc::new(Batcher::new(limits))),
            hedger: Hedger::new(),
            sequencer: Sequencer::new(),
            route,
            storer,
        })
    }

    #[inline]
    pub(super) fn node(&self) -> &Node {
        &self.shared.node
    }

    /// Has `tasks` run again after `delay`. They wait on a timer, and hold no worker. The stop ends
    /// the wait, so that they are handed back.
    pub(super) fn retry(&self, mut tasks: TaskBatch<K::In>, delay: Duration) {
        let count = tasks.len();
        self.shared.runs.retries.add(count);
        self.shared.queue.backlog().add(count);
        for header in &mut tasks.headers {
            header.extras_mut().failed_attempts = header.attempt();
        }
        let (inlet, batcher) = (Arc::clone(&self.inlet), self.batcher.clone());
        let failed = tokio::time::Instant::now();
        self.node().pipeline.tracker.spawn(async move {
            let pipeline = &inlet.node().pipeline;
            // Another process can run a server's task, so that one does not hold up a shutdown.
            let is_on_server = tasks.headers.iter().all(|it| it.is_on_server());
            let end = match is_on_server {
                true => &pipeline.leaving,
                false => &pipeline.stop,
            };
            let is_due = end.run_until_cancelled(after(failed, delay)).await;
            let now = pipeline.clock.now();
            tasks.headers.iter_mut().for_each(|it| it.queued = now);
            match (is_due, batcher) {
                (None, _) if is_on_server => tasks.drain().for_each(|it| inlet.hand_back(it)),
                (Some(()), Some(batcher)) => return batcher.add_retry(tasks),
                _ => tasks.drain().for_each(|it| inlet.queue.requeue(it)),
            }
            inlet.stage.queue.backlog().remove(count);
        });
    }
}
