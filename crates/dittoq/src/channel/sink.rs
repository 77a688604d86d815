//! A sender as a `Sink`.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_sink::Sink;

use super::error::SendError;
use super::permit::Permit;
use super::sender::Sender;
use super::wait_queue::{Demand, Waiter};

/// A [`Sender`] as a [`Sink`], from [`into_sink`](Sender::into_sink).
///
/// The sink buffers nothing: when it is ready, it has reserved room in the channel. Closing it
/// drops its sender, which closes the channel only if that was the last sender.
///
/// The channel cannot tell when a sink stops being polled. So the first time that a waiting sink is
/// woken, no room is held for it, and later senders may overtake it that once.
///
/// ```
/// use futures::{StreamExt, stream};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let (tx, rx) = dittoq::channel("numbers").build::<u32>()?;
/// stream::iter([1, 2, 3]).map(Ok).forward(tx.into_sink()).await?;
/// assert_eq!(rx.collect::<Vec<_>>().await, [1, 2, 3]);
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct SendSink<T> {
    sender: Option<Sender<T>>,
    waiter: Waiter,
    has_permit: bool,
}

impl<T> Sender<T> {
    /// Converts this sender into a [`Sink`].
    pub fn into_sink(self) -> SendSink<T> {
        SendSink {
            sender: Some(self),
            waiter: Waiter::default(),
            has_permit: false,
        }
    }
}

impl<T> SendSink<T> {
    fn take_permit(&mut self) -> Option<Permit<'_, T>> {
        let sender = self.sender.as_ref()?;
        std::mem::take(&mut self.has_permit).then(|| Permit::new(&sender.shared))
    }

    fn release(&mut self) {
        drop(self.take_permit());
        if let Some(sender) = self.sender.take().filter(|_| self.waiter.has_slept()) {
            sender.shared.cancel_send(&mut self.waiter);
        }
    }
}

impl<T> Sink<T> for SendSink<T> {
    type Error = SendError<()>;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let this = self.get_mut();
        if let Some(sender) = this.sender.as_ref().filter(|_| !this.has_permit) {
            ready!(sender.policy.poll_budget(cx));
            let demand = Demand::up_to(0);
            this.has_permit =
                ready!((sender.shared).poll_acquire_permits(&mut this.waiter, cx.waker(), demand));
        }
        Poll::Ready(this.has_permit.then_some(()).ok_or(SendError(())))
    }

    /// # Panics
    /// Panics unless `poll_ready` has just returned `Ok`.
    fn start_send(self: Pin<&mut Self>, task: T) -> Result<(), Self::Error> {
        let permit = self.get_mut().take_permit();
        permit.expect("`poll_ready` must succeed first").send(task);
        Ok(())
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.get_mut().release();
        Poll::Ready(Ok(()))
    }
}

impl<T> Drop for SendSink<T> {
    fn drop(&mut self) {
        self.release();
    }
}
