//! Tasks pass through stages on the server as they do through local ones.

use std::time::Duration;

use dittoq::pipeline::{Context, SubmitError};
use dittoq_nats::Pipeline;
use dittoq_testkit::server::Server;

use crate::support::*;

#[tokio::test]
async fn every_mix_of_local_and_remote_stages_gives_the_same_outputs() {
    let server = Server::start();
    for local in 0..8 {
        let stages = ["split", "batch", "add"].into_iter().enumerate();
        let sections = stages.filter(|(index, _)| local >> index & 1 == 1);
        let sections = sections.map(|(_, it)| format!("[channels.{it}]\ntransport = 'local'\n"));
        let pipeline = Pipeline::new(&config(&server, &sections.collect::<String>()))
            .stage_many("split", |n: u64| async move { Ok([2 * n, 2 * n + 1]) })
            .stage_batch("batch", 7, Duration::from_millis(5), |it: Vec<u64>| async {
                Ok(it)
            })
            .stage("add", |n: u64| async move { Ok(n + 1) });
        let pipeline = pipeline.start().await.unwrap();
        for task in 0..40 {
            pipeline.input().send(task).await.unwrap();
        }
        let report = soon(pipeline.join()).await;
        assert_eq!(sorted(report.outputs), Vec::from_iter(1..=80), "{local:b}");
        assert_eq!((report.stats.pending, report.stats.dead), (0, 0));
    }
}

#[tokio::test]
async fn every_strategy_serves_a_remote_stage() {
    let server = Server::start();
    for strategy in dittoq::Strategy::ALL {
        let more = format!("{NEVER}\nstrategy = '{strategy}'\nduplicates = 'run'\nworkers = 4");
        let config = config(&server, &more);
        send(&config, "jobs", 0..100).await;
        let report = soon(echo(&config, "jobs").await.join()).await;
        assert_eq!(sorted(report.outputs), Vec::from_iter(0..100), "{strategy}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_lone_worker_runs_the_oldest_task_first() {
    let server = Server::start();
    let config = config(&server, &format!("{NEVER}\nworkers = 1"));
    let worker = echo(&config, "jobs").await;
    send(&config, "jobs", 0..2000).await;
    assert!(soon(worker.join()).await.outputs.into_iter().eq(0..2000));
}

#[tokio::test]
async fn a_task_is_on_the_server_when_send_returns() {
    let server = Server::start();
    let config = config(&server, NEVER);
    let (worker, _gate) = gated(&config, "jobs").await;
    worker.input().send(7).await.unwrap();
    assert_eq!(stored::<u64>(&config, "jobs").await, [7]);
    let refusal = worker.input().submit(8).await;
    assert!(matches!(refusal, Err(SubmitError::Remote(8))));
}

#[tokio::test]
async fn finished_tasks_leave_the_servers_storage() {
    let server = Server::start();
    let config = config(&server, NEVER);
    send(&config, "jobs", 0..500).await;
    let outsider = Outsider::of(&server).await;
    let before = outsider.stream("dittoq-jobs").await;
    assert_eq!(before["state"]["messages"], 500);
    soon(echo(&config, "jobs").await.join()).await;
    until(async || {
        let state = &outsider.stream("dittoq-jobs").await["state"];
        state["messages"] == 0 && state["bytes"] == 0
    })
    .await;
}

#[tokio::test]
async fn join_waits_for_the_tasks_that_a_stage_feeds_itself() {
    let server = Server::start();
    let pipeline = Pipeline::new(&config(&server, NEVER));
    let pipeline = pipeline.stage("tree", |n: u64, cx: Context<u64>| async move {
        if n < 32 {
            cx.feed(2 * n);
            cx.feed(2 * n + 1);
        }
        Ok(n)
    });
    let pipeline = pipeline.start().await.unwrap();
    pipeline.input().send(1).await.unwrap();
    let outputs = soon(pipeline.join()).await.outputs;
    assert_eq!(sorted(outputs), Vec::from_iter(1..64));
}

#[tokio::test]
async fn equal_tasks_and_equal_outputs_are_all_stored() {
    let server = Server::start();
    let config = config(&server, NEVER);
    send(&config, "jobs", [5, 5]).await;
    let pipeline = Pipeline::new(&config).stage_many("jobs", |n: u64| async move { Ok([n, n]) });
    soon(pipeline.outputs_to("out").start().await.unwrap().join()).await;
    assert_eq!(stored::<u64>(&config, "out").await, [5; 4]);
}

#[tokio::test]
async fn tasks_that_a_key_joins_are_all_acknowledged() {
    let server = Server::start();
    let config = config(&server, &format!("{NEVER}\nworkers = 4"));
    send(&config, "jobs", [1, 1, 1]).await;
    let pipeline = Pipeline::<u64>::new(&config).local(|it| it.key(|n| *n));
    let (finish, finished) = tokio::sync::watch::channel(false);
    let pipeline = pipeline.stage("jobs", move |n: u64| {
        let mut finished = finished.clone();
        async move { Ok(finished.wait_for(|it| *it).await.map(|_| n)?) }
    });
    let worker = pipeline.start().await.unwrap();
    until(async || worker.stats().stages[0].skipped == 2).await;
    finish.send_replace(true);
    assert_eq!(soon(worker.join()).await.outputs, [1]);
    assert_eq!(status(&config, "jobs").await, [0, 0, 0]);
}
