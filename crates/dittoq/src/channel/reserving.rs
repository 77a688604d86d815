//! The methods of `Sender` that acquire permits.

use std::future::poll_fn;
use std::task::ready;

use super::error::{ReserveManyError, SendError, TrySendError};
use super::permit::{OwnedPermit, Permit, PermitIterator};
use super::sender::Sender;
use super::sending::SendWaiter;
use super::wait_queue::Demand;

impl<T> Sender<T> {
    /// Waits for room, and returns a permit that keeps it for one task. While any permit exists,
    /// sends on the channel take a lock.
    ///
    /// # Errors
    /// Fails if the channel is closed.
    ///
    /// # Cancelling
    /// A dropped call has reserved nothing, so in a `select!` no task is dropped unsent.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let (tx, mut rx) = dittoq::channel("permits").capacity(1).build::<u8>()?;
    /// let permit = tx.reserve().await?;
    /// assert!(tx.try_send(1).is_err());
    /// permit.send(2);
    /// assert_eq!(rx.recv().await, Some(2));
    /// # Ok(())
    /// # }
    /// ```
    pub async fn reserve(&self) -> Result<Permit<'_, T>, SendError<()>> {
        self.acquire_permits(1).await?;
        Ok(Permit::new(&self.shared))
    }

    /// Like [`reserve`](Self::reserve), but does not wait.
    ///
    /// # Errors
    /// Fails if the channel is full or closed.
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        self.shared.try_acquire_permits(1)?;
        Ok(Permit::new(&self.shared))
    }

    /// Like [`reserve`](Self::reserve), but the permit holds this sender, and so borrows nothing.
    ///
    /// # Errors
    /// Fails if the channel is closed.
    ///
    /// # Cancelling
    /// A dropped call has reserved nothing, and drops this sender.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let (tx, mut rx) = dittoq::bounded(1);
    /// let permit = tx.reserve_owned().await?;
    /// std::thread::spawn(move || permit.send("late"));
    /// assert_eq!(rx.recv().await, Some("late"));
    /// # Ok(())
    /// # }
    /// ```
    pub async fn reserve_owned(self) -> Result<OwnedPermit<T>, SendError<()>> {
        self.acquire_permits(1).await?;
        Ok(OwnedPermit::new(self))
    }

    /// Like [`reserve_owned`](Self::reserve_owned), but does not wait.
    ///
    /// # Errors
    /// Fails if the channel is full or closed. The error holds this sender.
    pub fn try_reserve_owned(self) -> Result<OwnedPermit<T>, TrySendError<Self>> {
        match self.shared.try_acquire_permits(1) {
            Ok(()) => Ok(OwnedPermit::new(self)),
            Err(TrySendError::Full(())) => Err(TrySendError::Full(self)),
            Err(TrySendError::Closed(())) => Err(TrySendError::Closed(self)),
        }
    }

    /// Waits until there is room for `count` tasks at once, and keeps it. Later senders wait behind
    /// this call, even if there is room for them.
    ///
    /// # Errors
    /// Fails if the channel is closed, or if its capacity is less than `count` or is lowered below
    /// it.
    ///
    /// # Cancelling
    /// A dropped call has reserved nothing.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let (tx, mut rx) = dittoq::bounded(4);
    /// for (permit, part) in tx.reserve_many(2).await?.zip(["head", "body"]) {
    ///     permit.send(part);
    /// }
    /// assert_eq!(Vec::from_iter(rx.drain()), ["head", "body"]);
    /// assert!(tx.reserve_many(5).await.is_err());
    /// # Ok(())
    /// # }
    /// ```
    pub async fn reserve_many(
        &self,
        count: usize,
    ) -> Result<PermitIterator<'_, T>, ReserveManyError> {
        match self.acquire_permits(count).await {
            Ok(()) => Ok(PermitIterator::new(&self.shared, count)),
            Err(_) if self.is_closed() => Err(ReserveManyError::Closed),
            Err(_) => Err(ReserveManyError::TooMany { count }),
        }
    }

    /// Like [`reserve_many`](Self::reserve_many), but does not wait.
    ///
    /// # Errors
    /// Fails if the channel has no room for `count` tasks, or is closed.
    pub fn try_reserve_many(
        &self,
        count: usize,
    ) -> Result<PermitIterator<'_, T>, TrySendError<()>> {
        self.shared.try_acquire_permits(count)?;
        Ok(PermitIterator::new(&self.shared, count))
    }

    async fn acquire_permits(&self, count: usize) -> Result<(), SendError<()>> {
        if count == 0 {
            return self
                .shared
                .try_acquire_permits(0)
                .map_err(|_| SendError(()));
        }
        let mut waiting = SendWaiter::new(&self.shared);
        let acquired = poll_fn(|cx| {
            ready!(self.policy.poll_budget(cx));
            (self.shared).poll_acquire_permits(
                &mut waiting.waiter,
                cx.waker(),
                Demand::exactly(count),
            )
        });
        acquired.await.then_some(()).ok_or(SendError(()))
    }
}
