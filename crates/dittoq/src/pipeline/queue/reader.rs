//! Taking tasks from a queue.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use futures_util::FutureExt;
use tokio::task::coop::unconstrained;

use super::ticket::Entry;
use super::writer::Queue;
use crate::channel::{Delivery, Receiver};
use crate::pipeline::task::{Task, contain};

pub(crate) struct Taken<T> {
    pub task: Task<T>,
    /// Another reader has the task too, and answers for it.
    pub is_duplicate: bool,
}

/// One worker's end of a queue. When the last one is dropped, so are the tasks in the channel.
pub(crate) struct Reader<T> {
    rx: Receiver<Entry<T>>,
    queue: Arc<Queue<T>>,
}

impl<T: Send + 'static> Reader<T> {
    pub fn new(rx: Receiver<Entry<T>>, queue: &Arc<Queue<T>>) -> Self {
        let queue = Arc::clone(queue);
        Self { rx, queue }
    }

    /// Passes `take` a task that no other reader can get, if that is quick, and says whether it has.
    /// It may miss one that is there.
    #[inline(always)]
    pub fn take_quickly(&mut self, take: impl FnOnce(Task<T>)) -> bool {
        let mut place = None;
        self.rx.try_recv_exclusive(&mut place);
        // The usual case has an arm of its own, so that its task is not copied through memory.
        match place {
            Some(Entry::Task(task)) if !self.queue.prioritized.has_tasks() => take(task),
            Some(entry) => return self.queue.task_for(entry).map(take).is_some(),
            None => return false,
        }
        true
    }

    /// Waits for a task, or gives `None` if the queue has closed. Cancelling it takes none.
    pub async fn take(&mut self) -> Option<Taken<T>> {
        loop {
            let delivery = self.receive().await?;
            let is_duplicate = !delivery.claim();
            let task = match (delivery.into_inner(), is_duplicate) {
                (entry, false) => self.queue.task_for(entry),
                (Entry::Task(task), true) => Some(task),
                (Entry::Ticket, true) => None,
            };
            if let Some(task) = task {
                return Some(Taken { task, is_duplicate });
            }
        }
    }

    async fn receive(&mut self) -> Option<Delivery<Entry<T>>> {
        loop {
            let mut receiving = pin!(self.rx.recv_delivery());
            // Some strategies clone a task that rivals ask for. If that `Clone` panics, a rival has
            // the task, and this asks again.
            let fenced = poll_fn(|cx| match contain(|| receiving.as_mut().poll(cx)) {
                Ok(polled) => polled.map(Some),
                Err(_) => Poll::Ready(None),
            });
            if let Some(delivery) = fenced.await {
                return delivery;
            }
        }
    }

    /// Takes a task if that needs no waiting.
    pub fn try_take(&mut self) -> Option<Taken<T>> {
        unconstrained(self.take()).now_or_never()?
    }

    pub fn is_empty(&self) -> bool {
        self.rx.is_empty()
    }
}

impl<T: Send + 'static> Clone for Reader<T> {
    fn clone(&self) -> Self {
        Self::new(self.rx.clone(), &self.queue)
    }
}
