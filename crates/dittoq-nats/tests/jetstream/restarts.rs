//! The server goes away, and comes back.

use std::time::Duration;

use dittoq_nats::{ErrorKind, Pipeline, Sender};
use dittoq_testkit::server::Server;
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_idle_worker_goes_on_pulling_after_each_restart() {
    let mut server = Server::start();
    let config = config(&server, "ack_wait = '2s'");
    let mut worker = echo(&config, "jobs").await;
    for (end, task) in [Server::stop, Server::kill].into_iter().zip(0..) {
        end(&mut server);
        server.resume();
        send(&config, "jobs", [task]).await;
        while soon(worker.outputs().recv()).await != Some(task) {}
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tasks_that_end_while_the_server_is_away_are_stored_and_acknowledged_later() {
    let mut server = Server::start();
    let config = config(&server, &format!("{NEVER}\nworkers = 3"));
    send(&config, "jobs", 0..3).await;
    let (finish, finished) = tokio::sync::watch::channel(false);
    let pipeline = Pipeline::new(&config).stage("jobs", move |n: u64| {
        let mut finished = finished.clone();
        async move {
            finished.wait_for(|it| *it).await?;
            (n > 0).then_some(n).ok_or("zero".into())
        }
    });
    let worker = pipeline.outputs_to("out").start().await.unwrap();
    until_running(&worker, 3).await;
    server.stop();
    finish.send_replace(true);
    until_running(&worker, 0).await;
    server.resume();
    soon(worker.join()).await;
    assert_eq!(sorted(stored::<u64>(&config, "out").await), [1, 2]);
    assert_eq!(status(&config, "jobs").await, [0, 0, 1]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_sender_waits_for_the_server_as_long_as_it_is_told_to() {
    let mut server = Server::start();
    let config = config(&server, "");
    let sender = Sender::<u64>::connect(&config, "jobs").await.unwrap();
    server.kill();
    let hasty = sender.clone().retry_for(Duration::from_millis(50));
    let error = soon(hasty.send(&1)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unreachable);
    assert_says(error, &server.address().to_string());

    let patient = tokio::spawn(async move { sender.retry_for(GRACE).send(&2).await });
    server.resume();
    soon(patient).await.unwrap().unwrap();
    // The send that failed may have been stored all the same.
    let mut tasks = stored::<u64>(&config, "jobs").await;
    tasks.retain(|&it| it != 1);
    assert_eq!(tasks, [2]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_shutdown_ends_while_the_server_is_away() {
    let mut server = Server::start();
    let config = config(&server, NEVER);
    send(&config, "jobs", [1]).await;
    let (worker, _gate) = gated(&config, "jobs").await;
    until_running(&worker, 1).await;
    server.kill();
    let input = worker.input().clone();
    let unstored = tokio::spawn(async move { input.send(2).await });
    until(async || worker.stats().accepted == 1).await;
    let report = soon(worker.shutdown(Duration::ZERO)).await;
    let unfinished = Vec::from_iter(report.unfinished.iter().map(|it| it.task::<u64>()));
    assert_eq!(unfinished, [Some(&2)]);
    assert_eq!(unstored.await.unwrap().unwrap_err().0, 2);
}

/// The new stream numbers its messages from 1 again, like the one that the worker holds.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_server_that_lost_its_storage_hears_nothing_of_its_old_tasks() {
    let mut server = Server::start();
    let config = config(&server, &format!("{NEVER}\nworkers = 1"));
    send(&config, "jobs", [1]).await;
    let (mut old, old_gate) = gated(&config, "jobs").await;
    until_running(&old, 1).await;
    server.kill();
    server.wipe();
    // The old worker's attempts to connect grow rare, so that the new one is likely to be first.
    sleep(Duration::from_millis(1100)).await;
    server.resume();
    let (new, _gate) = gated(&config, "jobs").await;
    send(&config, "jobs", [2]).await;
    until_running(&new, 1).await;

    old_gate.add_permits(2);
    send(&config, "jobs", [3]).await;
    assert_eq!(soon(old.outputs().recv()).await, Some(1));
    assert_eq!(soon(old.outputs().recv()).await, Some(3));
    until(async || !stored::<u64>(&config, "jobs").await.contains(&3)).await;
    assert_eq!(stored::<u64>(&config, "jobs").await, [2]);
}

#[tokio::test]
async fn a_queue_that_is_deleted_is_made_again() {
    let server = Server::start();
    let config = config(&server, "ack_wait = '1s'");
    let mut worker = echo(&config, "jobs").await;
    let outsider = Outsider::of(&server).await;
    outsider.ask("$JS.API.STREAM.DELETE.dittoq-jobs", "").await;
    soon(worker.input().send(1)).await.unwrap();
    assert_eq!(soon(worker.outputs().recv()).await, Some(1));
}
