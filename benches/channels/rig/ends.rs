//! Each library's ends, called the best way that it offers.

use std::future::ready;
use std::ops::Range;
use std::{hint, thread};

use crossfire::flavor::{Flavor, FlavorMC, FlavorMP};
use tokio::sync::mpsc;

use super::Task;

/// A sending end. A send that fails shows as a task that never arrived.
pub trait Tx<T: Task>: Send + 'static {
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send;

    /// Sends a task for each id: one by one, unless the library has a call for it.
    #[inline]
    fn put_batch(&mut self, ids: Range<u64>) -> impl Future<Output = ()> + Send {
        async move {
            for id in ids {
                self.put(T::new(id)).await;
            }
        }
    }
}

/// A receiving end.
pub trait Rx<T: Task>: Send + 'static {
    /// The next task, or `None` once the senders are gone and the channel is drained.
    fn take(&mut self) -> impl Future<Output = Option<T>> + Send;

    /// Adds the tasks that are ready to `batch`, without waiting.
    fn top_up(&mut self, _batch: &mut Vec<T>, _limit: usize) {}

    /// Waits for a task, and takes what else is ready. Leaves `batch` empty only at the end.
    #[inline]
    fn take_batch(&mut self, batch: &mut Vec<T>, limit: usize) -> impl Future<Output = ()> + Send {
        async move {
            if let Some(first) = self.take().await {
                batch.push(first);
                self.top_up(batch, limit);
            }
        }
    }
}

#[inline]
fn top_up_singly<T>(batch: &mut Vec<T>, limit: usize, next: impl FnMut() -> Option<T>) {
    batch.extend(std::iter::from_fn(next).take(limit - batch.len()));
}

impl<T: Task> Tx<T> for dittoq::Sender<T> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.send(task)
    }

    #[inline]
    async fn put_batch(&mut self, ids: Range<u64>) {
        let _ = self.send_many(ids.map(T::new)).await;
    }
}

impl<T: Task> Rx<T> for dittoq::Receiver<T> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.recv().await
    }

    #[inline]
    async fn take_batch(&mut self, batch: &mut Vec<T>, limit: usize) {
        self.recv_many(batch, limit).await;
    }
}

macro_rules! crossfire_ends {
    ($sender:ty, $receiver:ty, [$($senders:tt)*], [$($receivers:tt)*]) => {
        impl<T: Task, F: Flavor<Item = T> $($senders)*> Tx<T> for $sender {
            #[inline]
            fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
                self.send(task)
            }
        }

        impl<T: Task, F: Flavor<Item = T> $($receivers)*> Rx<T> for $receiver {
            #[inline]
            async fn take(&mut self) -> Option<T> {
                let next = self.recv();
                next.await.ok()
            }

            #[inline]
            fn top_up(&mut self, batch: &mut Vec<T>, limit: usize) {
                top_up_singly(batch, limit, || self.try_recv().ok());
            }
        }
    };
}

crossfire_ends!(crossfire::MAsyncTx<F>, crossfire::MAsyncRx<F>, [+ FlavorMP], [+ FlavorMC]);
crossfire_ends!(crossfire::AsyncTx<F>, crossfire::AsyncRx<F>, [], []);

impl<T: Task> Tx<T> for kanal::AsyncSender<T> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.send(task)
    }
}

impl<T: Task> Rx<T> for kanal::AsyncReceiver<T> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.recv().await.ok()
    }

    /// kanal's batch call has no limit: it takes all that is queued.
    #[inline]
    fn top_up(&mut self, batch: &mut Vec<T>, _limit: usize) {
        let _ = self.drain_into(batch);
    }
}

impl<T: Task> Tx<T> for flume::Sender<T> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.send_async(task)
    }
}

impl<T: Task> Rx<T> for flume::Receiver<T> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.recv_async().await.ok()
    }

    /// flume's batch call has no limit either.
    #[inline]
    fn top_up(&mut self, batch: &mut Vec<T>, _limit: usize) {
        batch.extend(self.drain());
    }
}

impl<T: Task> Tx<T> for async_channel::Sender<T> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.send(task)
    }
}

impl<T: Task> Rx<T> for async_channel::Receiver<T> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        self.recv().await.ok()
    }

    #[inline]
    fn top_up(&mut self, batch: &mut Vec<T>, limit: usize) {
        top_up_singly(batch, limit, || self.try_recv().ok());
    }
}

impl<T: Task> Tx<T> for mpsc::Sender<T> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        self.send(task)
    }

    #[inline]
    async fn put_batch(&mut self, mut ids: Range<u64>) {
        while !ids.is_empty() {
            // tokio refuses to reserve more than the channel holds.
            let count = self.max_capacity().min((ids.end - ids.start) as usize);
            let Ok(permits) = self.reserve_many(count).await else {
                return;
            };
            for (permit, id) in permits.zip(&mut ids) {
                permit.send(T::new(id));
            }
        }
    }
}

impl<T: Task> Tx<T> for mpsc::UnboundedSender<T> {
    #[inline]
    fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
        ready(self.send(task))
    }
}

macro_rules! tokio_receiver {
    ($receiver:ty) => {
        impl<T: Task> Rx<T> for $receiver {
            #[inline]
            async fn take(&mut self) -> Option<T> {
                self.recv().await
            }

            #[inline]
            async fn take_batch(&mut self, batch: &mut Vec<T>, limit: usize) {
                self.recv_many(batch, limit).await;
            }
        }
    };
}

tokio_receiver!(mpsc::Receiver<T>);
tokio_receiver!(mpsc::UnboundedReceiver<T>);

/// An end whose calls block their thread, so that its futures are ready at once.
#[derive(Clone)]
pub struct Blocking<E>(pub E);

macro_rules! blocking_ends {
    ($([$($bounds:tt)*] $sender:ty, $send:ident, $receiver:ty, |$rx:ident| $recv:expr;)*) => {$(
        impl<T: Task, $($bounds)*> Tx<T> for Blocking<$sender> {
            #[inline]
            fn put(&mut self, task: T) -> impl Future<Output = impl Sized> + Send {
                ready(self.0.$send(task))
            }
        }

        impl<T: Task, $($bounds)*> Rx<T> for Blocking<$receiver> {
            #[inline]
            async fn take(&mut self) -> Option<T> {
                let $rx = &mut self.0;
                $recv
            }
        }
    )*};
}

blocking_ends! {
    [] dittoq::Sender<T>, send_blocking, dittoq::Receiver<T>, |rx| rx.recv_blocking();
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

impl<T: Task> Tx<T> for rtrb::Producer<T> {
    #[inline]
    fn put(&mut self, mut task: T) -> impl Future<Output = impl Sized> + Send {
        let mut spins = 0;
        while let Err(rtrb::PushError::Full(back)) = self.push(task)
            && !self.is_abandoned()
        {
            task = back;
            spin(&mut spins);
        }
        ready(())
    }
}

impl<T: Task> Rx<T> for rtrb::Consumer<T> {
    #[inline]
    async fn take(&mut self) -> Option<T> {
        let mut spins = 0;
        loop {
            match self.pop() {
                Ok(task) => return Some(task),
                Err(_) if self.is_abandoned() => return self.pop().ok(),
                Err(_) => spin(&mut spins),
            }
        }
    }
}
