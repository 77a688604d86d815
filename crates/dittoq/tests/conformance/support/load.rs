//! A load of many senders and receivers.

use std::ops::Range;

use dittoq::{Receiver, Sender, Strategy};
use futures::StreamExt;
use futures::future::{BoxFuture, join_all};

/// A task that carries an id.
pub trait Task: Send + 'static {
    fn new(id: u64) -> Self;
    fn id(&self) -> u64;
}

impl Task for u64 {
    fn new(id: u64) -> Self {
        id
    }

    fn id(&self) -> u64 {
        *self
    }
}

impl Task for String {
    fn new(id: u64) -> Self {
        id.to_string()
    }

    fn id(&self) -> u64 {
        self.parse().unwrap()
    }
}

/// Senders that share out the ids below `tasks`, and receivers that run until the channel ends.
#[derive(Clone, Copy)]
pub struct Load {
    pub senders: u64,
    pub receivers: u64,
    pub tasks: u64,
}

impl Load {
    pub const fn new(senders: u64, receivers: u64, tasks: u64) -> Self {
        Self {
            senders,
            receivers,
            tasks,
        }
    }

    /// Each sender's ids.
    pub fn shares(self) -> impl Iterator<Item = Range<u64>> {
        let first = move |sender| self.tasks * sender / self.senders;
        (0..self.senders).map(move |sender| first(sender)..first(sender + 1))
    }

    /// Runs the load on tokio, with ends that differ in the calls they use. Returns each receiver's
    /// ids.
    pub async fn run<T: Task>(self, tx: Sender<T>, rx: &Receiver<T>) -> Vec<Vec<u64>> {
        let receivers = (0..self.receivers).map(|style| tokio::spawn(receive(rx.clone(), style)));
        let receivers: Vec<_> = receivers.collect();
        let senders = self.shares().zip(0..);
        let senders = senders.map(|(ids, style)| tokio::spawn(send(tx.clone(), ids, style)));
        for sender in join_all(senders).await {
            sender.unwrap();
        }
        drop(tx);
        let logs = join_all(receivers).await;
        logs.into_iter().map(Result::unwrap).collect()
    }
}

/// Each style is a future of its own, so that a large task costs the stack what it would a user.
fn send<T: Task>(tx: Sender<T>, mut ids: Range<u64>, style: u64) -> BoxFuture<'static, ()> {
    match style % 4 {
        2 => Box::pin(async move {
            for id in ids {
                tx.reserve().await.unwrap().send(T::new(id));
            }
        }),
        3 => Box::pin(async move {
            while !ids.is_empty() {
                let size = 1 + ids.start as usize % 40;
                let batch = ids.by_ref().take(size).map(T::new);
                assert!(tx.send_many(batch).await.is_ok());
            }
        }),
        _ => Box::pin(async move {
            for id in ids {
                assert!(tx.send(T::new(id)).await.is_ok());
            }
        }),
    }
}

fn receive<T: Task>(mut rx: Receiver<T>, style: u64) -> BoxFuture<'static, Vec<u64>> {
    let mut ids = Vec::new();
    match style % 5 {
        2 => Box::pin(rx.map(|task| task.id()).collect()),
        3 => Box::pin(async move {
            let mut batch = Vec::new();
            while rx.recv_many(&mut batch, 1 + ids.len() % 40).await > 0 {
                ids.extend(batch.iter().map(T::id));
                batch.clear();
            }
            ids
        }),
        4 => Box::pin(async move {
            while let Some(delivery) = rx.recv_delivery().await {
                ids.push(T::id(&delivery));
            }
            ids
        }),
        _ => Box::pin(async move {
            while let Some(task) = rx.recv().await {
                ids.push(task.id());
            }
            ids
        }),
    }
}

/// Checks that the receivers' logs hold exactly the ids `sent`, and gives the number of duplicates.
///
/// One receiver's calls never overlap, so no log may hold an id twice.
#[track_caller]
pub fn assert_arrived(
    strategy: Strategy,
    sent: impl IntoIterator<Item = u64>,
    logs: &[Vec<u64>],
) -> u64 {
    let deliveries = || logs.iter().flatten();
    let mut holders = vec![None; deliveries().max().map_or(0, |&id| id as usize + 1)];
    for (receiver, log) in logs.iter().enumerate() {
        for &id in log {
            let last = holders[id as usize].replace(receiver);
            assert_ne!(last, Some(receiver), "one receiver got task {id} twice");
        }
    }
    let mut distinct = 0;
    for id in sent {
        let holder = holders.get_mut(id as usize).and_then(Option::take);
        assert!(holder.is_some(), "task {id} was lost");
        distinct += 1;
    }
    let invented = holders.iter().position(Option::is_some);
    assert_eq!(invented, None, "a task arrived that was never accepted");
    let duplicates = deliveries().count() as u64 - distinct;
    assert!(
        duplicates == 0 || strategy.may_duplicate(),
        "an exact strategy made {duplicates} duplicates"
    );
    duplicates
}
