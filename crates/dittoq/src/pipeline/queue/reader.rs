//! Taking tasks from a queue.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use futures_util::FutureExt;
use tokio::task::coop::unconstrained;

use crate::channel::Receiver;
use crate::pipeline::task::{Task, contain};

pub(crate) struct Taken<T> {
    pub task: Task<T>,
    /// Another reader has the task too, and answers for it.
    pub is_duplicate: bool,
}

/// One worker's end of a queue. When the last one is dropped, so are the tasks inside.
pub(crate) struct Reader<T>(pub(super) Receiver<Task<T>>);

impl<T> Reader<T> {
    /// Takes a task that no other reader can get, if that is quick. It may miss one that is there.
    #[inline]
    pub fn take_quickly(&mut self, place: &mut Option<Task<T>>) -> bool {
        self.0.take_alone(place)
    }

    /// Waits for a task, or gives `None` if the queue has closed. Cancelling it takes none.
    pub async fn take(&mut self) -> Option<Taken<T>> {
        loop {
            let mut receiving = pin!(self.0.recv_delivery());
            // Some strategies clone a task that rivals ask for. If that `Clone` panics, a rival has
            // the task, and this asks again.
            let fenced = poll_fn(|cx| match contain(|| receiving.as_mut().poll(cx)) {
                Ok(polled) => polled.map(Some),
                Err(_) => Poll::Ready(None),
            });
            if let Some(delivery) = fenced.await {
                return delivery.map(|delivery| Taken {
                    is_duplicate: !delivery.claim(),
                    task: delivery.into_inner(),
                });
            }
        }
    }

    /// Takes a task if that needs no waiting.
    pub fn try_take(&mut self) -> Option<Taken<T>> {
        unconstrained(self.take()).now_or_never()?
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T> Clone for Reader<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
