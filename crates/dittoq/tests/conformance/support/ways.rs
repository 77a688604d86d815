//! The async calls of each end behind one signature, so that a test can try them all.

use std::time::Duration;

use dittoq::{PermitIterator, Receiver, Sender};
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt};

const HOUR: Duration = Duration::from_secs(3600);

type Receive = fn(&mut Receiver<u64>) -> BoxFuture<'_, Option<u64>>;
type Send = fn(&Sender<u64>, u64) -> BoxFuture<'_, bool>;

/// Each async way to receive, as a future that tells what it got.
pub const RECEIVES: [Receive; 7] = [
    |rx| rx.recv().boxed(),
    |rx| rx.recv_timeout(HOUR).map(Result::ok).boxed(),
    |rx| rx.recv_delivery().map(|held| Some(*held?)).boxed(),
    |rx| rx.next().boxed(),
    |rx| {
        let shared = rx.clone().into_shared();
        Box::pin(async move { shared.recv().await })
    },
    |rx| {
        let shared = rx.clone().into_shared();
        Box::pin(async move { shared.recv_timeout(HOUR).await.ok() })
    },
    |rx| {
        Box::pin(async {
            let mut tasks = Vec::new();
            rx.recv_many(&mut tasks, 1).await;
            tasks.pop()
        })
    },
];

/// Each async way to send, as a future that tells whether it did.
pub const SENDS: [Send; 7] = [
    |tx, id| tx.send(id).map(|sent| sent.is_ok()).boxed(),
    |tx, id| tx.send_timeout(id, HOUR).map(|sent| sent.is_ok()).boxed(),
    |tx, id| tx.send_many([id]).map(|sent| sent.is_ok()).boxed(),
    |tx, id| Box::pin(async move { tx.reserve().await.map(|permit| permit.send(id)).is_ok() }),
    |tx, id| {
        let permit = tx.clone().reserve_owned();
        Box::pin(async move { permit.await.map(|permit| permit.send(id)).is_ok() })
    },
    |tx, id| {
        let send = move |permits: PermitIterator<'_, u64>| permits.for_each(|one| one.send(id));
        Box::pin(async move { tx.reserve_many(1).await.map(send).is_ok() })
    },
    |tx, id| {
        let mut sink = Box::pin(tx.clone().into_sink());
        Box::pin(async move { futures::SinkExt::send(&mut sink, id).await.is_ok() })
    },
];
