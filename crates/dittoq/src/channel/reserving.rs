//! Asking for room before there is a task for it.

use std::future::poll_fn;
use std::task::{Poll, Waker, ready};

use super::sending::SendWaiter;
use super::shared::Shared;
use super::state::Locked;
use super::wait_queue::{Demand, Waiter};
use super::{
    OwnedPermit, Permit, PermitIterator, ReserveManyError, SendError, Sender, TrySendError,
};

impl<T> Sender<T> {
    /// Waits for room, and keeps it for a task that is given later. While a permit is out, sends
    /// on the channel take a lock.
    ///
    /// # Errors
    /// If the channel is closed.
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
        self.promise(1).await?;
        Ok(Permit::new(&self.shared))
    }

    /// Like [`reserve`](Self::reserve), if there is room now.
    ///
    /// # Errors
    /// If the channel is full or closed.
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        self.shared.promise_now(1)?;
        Ok(Permit::new(&self.shared))
    }

    /// Like [`reserve`](Self::reserve), but the permit holds this sender, and so borrows nothing.
    ///
    /// # Errors
    /// If the channel is closed.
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
        self.promise(1).await?;
        Ok(OwnedPermit::new(self))
    }

    /// Like [`reserve_owned`](Self::reserve_owned), if there is room now.
    ///
    /// # Errors
    /// If the channel is full or closed, with this sender.
    pub fn try_reserve_owned(self) -> Result<OwnedPermit<T>, TrySendError<Self>> {
        match self.shared.promise_now(1) {
            Ok(()) => Ok(OwnedPermit::new(self)),
            Err(TrySendError::Full(())) => Err(TrySendError::Full(self)),
            Err(TrySendError::Closed(())) => Err(TrySendError::Closed(self)),
        }
    }

    /// Waits until there is room for `count` tasks at once, and keeps it. Later senders wait behind
    /// this call, even if there is room for them.
    ///
    /// # Errors
    /// If the channel is closed, or its capacity is less than `count` or becomes so.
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
        match self.promise(count).await {
            Ok(()) => Ok(PermitIterator::new(&self.shared, count)),
            Err(_) if self.is_closed() => Err(ReserveManyError::Closed),
            Err(_) => Err(ReserveManyError::TooMany { count }),
        }
    }

    /// Like [`reserve_many`](Self::reserve_many), if there is room now.
    ///
    /// # Errors
    /// If the channel has no room for `count` tasks, or is closed.
    pub fn try_reserve_many(
        &self,
        count: usize,
    ) -> Result<PermitIterator<'_, T>, TrySendError<()>> {
        self.shared.promise_now(count)?;
        Ok(PermitIterator::new(&self.shared, count))
    }

    async fn promise(&self, count: usize) -> Result<(), SendError<()>> {
        if count == 0 {
            return self.shared.promise_now(0).map_err(|_| SendError(()));
        }
        let mut waiting = SendWaiter::new(&self.shared);
        let promised = poll_fn(|cx| {
            ready!(self.policy.poll(cx));
            (self.shared).poll_promise(&mut waiting.waiter, cx.waker(), Demand::exactly(count))
        });
        promised.await.then_some(()).ok_or(SendError(()))
    }
}

impl<T> Locked<'_, T> {
    /// Promises `count` places, if they and the tasks inside fit `places`.
    fn promise(&mut self, count: u64, places: u64) -> Option<()> {
        let left = places.checked_sub(count)?;
        // Publishing shuts the gate, so no send slips in after the count.
        self.permits += u128::from(count);
        self.publish();
        if self.len() > left && self.capacity.limit().is_some() {
            self.permits -= u128::from(count);
            return None;
        }
        Some(())
    }
}

impl<T> Shared<T> {
    fn promise_now(&self, count: usize) -> Result<(), TrySendError<()>> {
        let promise = || {
            let mut state = self.lock();
            let places = state.open_places();
            match count {
                _ if state.closed => Err(TrySendError::Closed(())),
                0 => Ok(()),
                _ => (state.promise(count as u64, places)).ok_or(TrySendError::Full(())),
            }
        };
        self.or_after_expiry(promise)
    }

    /// Promises the least places of `demand`, or sleeps. False if the channel refuses them.
    pub(super) fn poll_promise(
        &self,
        waiter: &mut Waiter,
        waker: &Waker,
        demand: Demand,
    ) -> Poll<bool> {
        let find = |state: &mut Locked<'_, T>| state.promise(demand.least, state.places());
        self.poll_room(waiter, waker, demand, find, |()| {})
    }
}
