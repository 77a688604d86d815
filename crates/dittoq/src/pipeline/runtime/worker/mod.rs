//! The life of one task, again and again: [take] it, [execute] its handler, and [settle] the run.
//!
//! Every task takes this one path. It is cheap because a worker keeps all that a run needs, from
//! its buffers to its timers, and because nothing is set up for a wait until there is one.

mod execute;
mod settle;
mod state;
mod take;

use std::sync::Arc;
use std::task::Poll;

use super::kind::StageKind;
use super::pool::SlotRef;
use super::stage::Stage;
use crate::pipeline::task::{discard, poll_inline};
use state::Worker;

pub(super) async fn work<K: StageKind>(stage: Arc<Stage<K>>, slot: SlotRef) {
    let waker = poll_inline(|cx| Poll::Ready(cx.waker().clone())).await;
    stage.shared.pool.register(&slot, waker);
    let mut worker = Worker::new(&stage, &slot);
    let mut state = K::State::default();
    while worker.is_wanted() {
        if !worker.take_quickly() && !worker.take().await {
            continue;
        }
        if worker.must_ask() && !Box::pin(worker.is_admitted()).await {
            worker.put_back();
            continue;
        }
        let outcome = worker.execute(&mut state).await;
        worker.settle(outcome);
        if worker.has_to_wait() {
            worker.wait_for_room().await;
        }
        poll_inline(|cx| worker.poll_budget(cx)).await;
    }
    worker.unrecorded.flush();
    discard(state);
}
