//! The ends of each other library's channel, called the best way that it offers.

use std::future::ready;
use std::ops::Range;
use std::{hint, thread};

use crossfire::flavor::{Flavor, FlavorMC, FlavorMP};
use dittoq_load::{Rx, Task, Tx};
use tokio::sync::mpsc;

/// An end of another library's channel. The orphan rule forbids implementing the traits for it
/// directly.
#[derive(Clone)]
pub struct Peer<E>(pub E);

#[inline]
fn take_singly<T>(batch: &mut Vec<T>, limit: usize, next: impl FnMut() -> Option<T>) {
    batch.extend(std::iter::from_fn(next).take(limit - batch.len()));
}

macro_rules! crossfire_ends {
    ($sender:ty, $receiver:ty, [$($senders:tt)*], [$($receivers:tt)*]) => {
        impl<T: Task, F: Flavor<Item = T> $($senders)*> Tx<T> for Peer<$sender> {
            #[inline]
            fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
                self.0.send(task)
            }
        }

        impl<T: Task, F: Flavor<Item = T> $($receivers)*> Rx<T> for Peer<$receiver> {
            #[inline]
            async fn take(&mut self) -> Option<T> {
                let next = self.0.recv();
                next.await.ok()
            }

            #[inline]
            fn take_ready(&mut self, batch: &mut Vec<T>, limit: usize) {
                take_singly(batch, limit, || self.0.try_recv().ok());
            }
        }
    };
}

crossfire_ends!(crossfire::MAsyncTx<F>, crossfire::MAsyncRx<F>, [+ FlavorMP], [+ FlavorMC]);
crossfire_ends!(crossfire::AsyncTx<F>, crossfire::AsyncRx<F>, [], []);

impl<T: Task> Tx<T> for Peer<kanal::AsyncSender<T>> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.0.send(task)
    }
}

impl<T: Task> Rx<T> for Peer<kanal::AsyncReceiver<T>> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.0.recv().await.ok()
    }

    /// kanal's batch call has no limit: it takes all that is queued.
    #[inline]
    fn take_ready(&mut self, batch: &mut Vec<T>, _limit: usize) {
        let _ = self.0.drain_into(batch);
    }
}

impl<T: Task> Tx<T> for Peer<flume::Sender<T>> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.0.send_async(task)
    }
}

impl<T: Task> Rx<T> for Peer<flume::Receiver<T>> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.0.recv_async().await.ok()
    }

    /// flume's batch call has no limit either.
    #[inline]
    fn take_ready(&mut self, batch: &mut Vec<T>, _limit: usize) {
        batch.extend(self.0.drain());
    }
}

impl<T: Task> Tx<T> for Peer<async_channel::Sender<T>> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.0.send(task)
    }
}

impl<T: Task> Rx<T> for Peer<async_channel::Receiver<T>> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.0.recv().await.ok()
    }

    #[inline]
    fn take_ready(&mut self, batch: &mut Vec<T>, limit: usize) {
        take_singly(batch, limit, || self.0.try_recv().ok());
    }
}

impl<T: Task> Tx<T> for Peer<mpsc::Sender<T>> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.0.send(task)
    }

    #[inline]
    async fn put_batch(&mut self, mut ids: Range<u64>, bytes: usize) {
        while !ids.is_empty() {
            // tokio refuses to reserve more than the channel holds.
            let count = self.0.max_capacity().min((ids.end - ids.start) as usize);
            let Ok(permits) = self.0.reserve_many(count).await else {
                return;
            };
            for (permit, id) in permits.zip(&mut ids) {
                permit.send(T::new(id, bytes));
            }
        }
    }
}

impl<T: Task> Tx<T> for Peer<mpsc::UnboundedSender<T>> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        ready(self.0.send(task))
    }
}

macro_rules! tokio_receiver {
    ($receiver:ty) => {
        impl<T: Task> Rx<T> for Peer<$receiver> {
            #[inline]
            async fn take(&mut self) -> Option<T> {
                self.0.recv().await
            }

            #[inline]
            async fn take_batch(&mut self, batch: &mut Vec<T>, limit: usize) {
                self.0.recv_many(batch, limit).await;
            }
        }
    };
}

tokio_receiver!(mpsc::Receiver<T>);
tokio_receiver!(mpsc::UnboundedReceiver<T>);

/// An end of another library's channel that makes blocking calls, so its futures are ready at once.
#[derive(Clone)]
pub struct BlockingPeer<E>(pub E);

macro_rules! blocking_ends {
    ($([$($bounds:tt)*] $sender:ty, $send:ident, $receiver:ty, |$rx:ident| $recv:expr;)*) => {$(
        impl<T: Task, $($bounds)*> Tx<T> for BlockingPeer<$sender> {
            #[inline]
            fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
                ready(self.0.$send(task))
            }
        }

        impl<T: Task, $($bounds)*> Rx<T> for BlockingPeer<$receiver> {
            #[inline]
            async fn take(&mut self) -> Option<T> {
                let $rx = &mut self.0;
                $recv
            }
        }
    )*};
}

blocking_ends! {
    [] crossbeam_channel::Sender<T>, send, crossbeam_channel::Receiver<T>, |rx| rx.recv().ok();
    [] kanal::Sender<T>, send, kanal::Receiver<T>, |rx| rx.recv().ok();
    [] flume::Sender<T>, send, flume::Receiver<T>, |rx| rx.recv().ok();
    [] fanring::mpsc::Sender<T>, send, fanring::mpsc::Receiver<T>, |rx| rx.recv().ok();
    [] fanring::mpmc::Sender<T>, send, fanring::mpmc::Receiver<T>, |rx| rx.recv().ok();
    [F: Flavor<Item = T> + FlavorMP + FlavorMC]
        crossfire::MTx<F>, send, crossfire::MRx<F>, |rx| rx.recv().ok();
}

/// The ring cannot park, so its ends spin, and give way now and then for the sake of one core.
#[inline]
fn spin(spins: &mut u32) {
    *spins += 1;
    if spins.is_multiple_of(256) {
        thread::yield_now();
    } else {
        hint::spin_loop();
    }
}

impl<T: Task> Tx<T> for Peer<rtrb::Producer<T>> {
    #[inline]
    fn put(&mut self, mut task: T) -> impl Future<Output = impl Sized> + Send {
        let mut spins = 0;
        while let Err(rtrb::PushError::Full(back)) = self.0.push(task)
            && !self.0.is_abandoned()
        {
            task = back;
            spin(&mut spins);
        }
        ready(())
    }
}

impl<T: Task> Rx<T> for Peer<rtrb::Consumer<T>> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        let mut spins = 0;
        loop {
            match self.0.pop() {
                Ok(task) => return Some(task),
                Err(_) if self.0.is_abandoned() => return self.0.pop().ok(),
                Err(_) => spin(&mut spins),
            }
        }
    }
}
