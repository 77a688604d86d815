//! What scheduling and control do, and refuse, when a stage is on a server.

use std::time::Duration;

use dittoq::pipeline::{Context, SendTaskError, TaskError};
use dittoq_nats::Pipeline;
use dittoq_testkit::server::Server;

use crate::support::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_paused_process_leaves_the_tasks_to_another_and_pulls_again_when_resumed() {
    let server = Server::start();
    let config = config(&server, NEVER);
    let mut paused = echo(&config, "jobs").await;
    paused.control().pause("jobs").await.unwrap();
    send(&config, "jobs", 0..200).await;
    let other = soon(echo(&config, "jobs").await.join()).await;
    assert_eq!(sorted(other.outputs), Vec::from_iter(0..200));

    send(&config, "jobs", [7]).await;
    paused.control().resume("jobs").await.unwrap();
    assert_eq!(soon(paused.outputs().recv()).await, Some(7));
}

#[tokio::test]
async fn a_task_that_has_snoozed_goes_back_to_the_server_at_a_shutdown() {
    let server = Server::start();
    let config = config(&server, NEVER);
    let snooze = |_: u64, _: Context<u64>| async { Err::<(), _>(TaskError::snooze(Duration::MAX)) };
    let worker = Pipeline::new(&config)
        .stage("jobs", snooze)
        .start()
        .await
        .unwrap();
    worker.input().send(7).await.unwrap();
    until(async || worker.stats().stages[0].retrying == 1).await;
    assert!(soon(worker.shutdown(GRACE)).await.unfinished.is_empty());
    assert_eq!(soon(echo(&config, "jobs").await.join()).await.outputs, [7]);
}

#[tokio::test]
async fn a_schedule_stores_its_tasks_and_ids_and_partitions_are_refused() {
    let server = Server::start();
    let config = config(
        &server,
        &format!("{NEVER}\n[schedules.often]\ncron = '* * * * * *'"),
    );
    let echo = |task: u64| async move { Ok(task) };
    let scheduled = Pipeline::new(&config).local(|it| it.schedule("often", |_| 7));
    let mut worker = scheduled.stage("jobs", echo).start().await.unwrap();
    assert_eq!(soon(worker.outputs().recv()).await, Some(7));
    assert!(matches!(
        worker.input().task(1).send().await,
        Err(SendTaskError::Remote(1))
    ));

    let partitioned = Pipeline::new(&config).local(|it| it.partition_by(|task: &u64| *task));
    let error = partitioned.stage("jobs", echo).start().await.unwrap_err();
    let error = TaskError::from(error).to_string();
    assert!(
        error.contains("limits cannot be kept across processes"),
        "{error}"
    );
}
