//! The task that answers the server for every message that this process holds.
//!
//! It reports progress on all of them, whether they run, queue or wait for a retry, so that none
//! times out while the process lives.

use std::sync::Arc;
use std::time::Duration;

use dittoq::pipeline::transport::Counts;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

use crate::lease::{Leases, Word};
use crate::queue::Queue;

/// It bounds how stale the depth is, and how late a change of `ack_wait` is noticed.
const LONGEST_INTERVAL: Duration = Duration::from_secs(5);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

/// Ends after [`Leases::close`], once the server has had every answer.
pub(crate) async fn keep(
    leases: Arc<Leases>,
    words: mpsc::UnboundedReceiver<Word>,
    counts: Arc<Counts>,
) {
    let (ack_wait, heard) = watch::channel(leases.consumer.ack_wait);
    tokio::select! {
        () = answer(&leases, words) => {}
        () = keep_alive(&leases, heard) => {}
        () = survey(&leases, ack_wait, &counts) => {}
    }
    // The server reads a connection in order, so an answer to this shows that it has the rest.
    _ = leases.consumer.info().await;
}

/// A third of the wait, so that a report may be lost and the next one late.
fn interval(ack_wait: Duration) -> Duration {
    (ack_wait / 3).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL)
}

async fn answer(leases: &Leases, mut words: mpsc::UnboundedReceiver<Word>) {
    let queue = &leases.consumer.queue;
    let dead_letters = Queue::new(Arc::clone(&queue.connection), queue.name.of_dead_letters());
    let (mut storing, mut batch, mut is_open) = (FuturesUnordered::new(), Vec::new(), true);
    while is_open || !storing.is_empty() {
        tokio::select! {
            Some(key) = storing.next() => leases.acknowledge(key).await,
            _ = words.recv_many(&mut batch, 256) => {}
        }
        for word in batch.drain(..) {
            match word {
                Word::Done(key) => leases.acknowledge(key).await,
                Word::Dead(key, letter) => {
                    storing.push(letter.store(&dead_letters).map(move |()| key))
                }
                Word::GivenBack(key) => leases.give_back(key).await,
                Word::Close => is_open = false,
            }
        }
        leases.freed.notify_one();
    }
}

async fn keep_alive(leases: &Leases, mut ack_wait: watch::Receiver<Duration>) {
    let connection = &leases.consumer.queue.connection;
    let mut news = connection.news();
    loop {
        let interval = interval(*ack_wait.borrow_and_update());
        tokio::select! {
            () = sleep(interval) => {}
            Ok(()) = news.changed() => {}
            Ok(()) = ack_wait.changed() => {}
        }
        if connection.is_up() {
            leases.report_progress().await;
        }
    }
}

/// Follows the consumer's depth and acknowledgement wait, and makes it again if it has gone.
async fn survey(leases: &Leases, ack_wait: watch::Sender<Duration>, counts: &Counts) {
    let consumer = &leases.consumer;
    let channel = consumer.queue.name.channel.as_str();
    let mut news = consumer.queue.connection.news();
    loop {
        let surveyed = match consumer.info().await {
            Ok(Some(info)) => {
                counts.set_depth(info.num_pending);
                let found = info.ack_wait().unwrap_or(consumer.ack_wait);
                ack_wait.send_if_modified(|known| std::mem::replace(known, found) != found);
                Ok(())
            }
            Ok(None) => {
                tracing::warn!(target: "dittoq", channel, "the consumer has gone; making it again");
                leases.forget_all();
                consumer.prepare().await
            }
            Err(error) => Err(error),
        };
        if let Err(error) = surveyed
            && consumer.queue.connection.is_up()
        {
            tracing::warn!(target: "dittoq", channel, %error, "cannot reach the work queue");
        }
        let interval = interval(*ack_wait.borrow());
        if let Ok(Err(_closed)) = timeout(interval, news.changed()).await {
            sleep(interval).await;
        }
    }
}
