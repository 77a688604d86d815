//! The server's limits refuse tasks or hold them up, and lose none.

use std::time::Duration;

use dittoq::pipeline::TaskError;
use dittoq_nats::{ErrorKind, Pipeline, Sender};
use dittoq_testkit::server::Server;
use serde_json::json;
use tokio::time::sleep;

use crate::dead_letters::letters;
use crate::support::*;

const SMALL: &str = "max_payload: 4096";
/// The longest string that fits: the limit, less the headers' room and the envelope.
const LONGEST: usize = 4096 - 1024 - r#"{"dittoq":1,"task":""}"#.len();

#[tokio::test]
async fn a_task_over_the_size_limit_is_refused_and_one_at_it_can_be_a_dead_letter() {
    let server = Server::with_config(SMALL);
    let config = config(&server, NEVER);
    let sender = Sender::<str>::connect(&config, "jobs").await.unwrap();
    let error = sender.send(&"x".repeat(LONGEST + 1)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Task);
    assert_says(error, "takes 3073 bytes, and the limit is 3072");

    sender.send(&"x".repeat(LONGEST)).await.unwrap();
    let fail = |task: String| async { Err::<(), TaskError>(task.into()) };
    let pipeline = Pipeline::new(&config).stage("jobs", fail);
    soon(pipeline.start().await.unwrap().join()).await;
    let letter = letters(&config, "jobs").await.remove(0);
    assert_eq!(letter.task::<String>().unwrap().len(), LONGEST);
    assert_eq!(letter.failure().unwrap().error.len(), 600);
}

#[tokio::test]
async fn an_output_over_the_size_limit_makes_its_task_a_dead_letter() {
    let server = Server::with_config(SMALL);
    let config = config(&server, NEVER);
    send(&config, "jobs", [5000, 2]).await;
    let pipeline = Pipeline::new(&config).stage("jobs", |n| async move { Ok("x".repeat(n)) });
    soon(pipeline.outputs_to("out").start().await.unwrap().join()).await;
    assert_eq!(stored::<String>(&config, "out").await, ["xx"]);
    let letter = letters(&config, "jobs").await.remove(0);
    assert_eq!(letter.task::<u64>().unwrap(), 5000);
    assert_says(&letter.failure().unwrap().error, "max_payload of 4096");
}

#[tokio::test]
async fn another_programs_message_that_fills_the_limit_is_kept_whole() {
    let server = Server::with_config(SMALL);
    let config = config(&server, NEVER);
    send(&config, "jobs", []).await;
    let body = vec![b'?'; 4096];
    Outsider::of(&server).await.ask("dittoq.jobs", &*body).await;
    soon(echo(&config, "jobs").await.join()).await;
    assert_eq!(letters(&config, "jobs").await[0].body(), body);
}

#[tokio::test]
async fn large_tasks_do_not_make_the_server_drop_a_worker() {
    let server = Server::start();
    let config = config(&server, &format!("{NEVER}\nworkers = 500"));
    let outsider = Outsider::of(&server).await;
    send(&config, "jobs", []).await;
    // The padding is skipped far faster than a task would be decoded.
    let body = format!(r#"{{"dittoq":1,"task":1}}{}"#, " ".repeat(900_000));
    for _ in 0..80 {
        outsider.ask("dittoq.jobs", &*body).await;
    }
    let report = soon(echo(&config, "jobs").await.join()).await;
    assert_eq!(report.outputs, [1; 80]);
}

#[tokio::test]
async fn a_task_is_acknowledged_only_once_a_full_queue_has_taken_its_output() {
    let server = Server::start();
    let config = config(&server, NEVER);
    send(&config, "jobs", [1]).await;
    send(&config, "out", [0]).await;
    let outsider = Outsider::of(&server).await;
    outsider.tune("dittoq-out", "max_msgs", 1).await;

    let sender = Sender::connect(&config, "out").await.unwrap();
    let refusal = sender.retry_for(Duration::ZERO).send(&9).await.unwrap_err();
    assert_says(refusal, "maximum messages exceeded");

    let pipeline = Pipeline::new(&config).stage("jobs", |n: u64| async move { Ok(n) });
    let worker = pipeline.outputs_to("out").start().await.unwrap();
    until(async || worker.stats().stages[0].completed == 1).await;
    sleep(Duration::from_millis(200)).await;
    assert_eq!(status(&config, "jobs").await, [0, 1, 0]);

    outsider.tune("dittoq-out", "max_msgs", -1).await;
    soon(worker.join()).await;
    assert_eq!(stored::<u64>(&config, "out").await, [0, 1]);
}

#[tokio::test]
async fn a_worker_whose_dead_letters_are_refused_stops_pulling() {
    let server = Server::start();
    let config = config(&server, &format!("{NEVER}\ncapacity = 16"));
    send(&config, "jobs", 0..1500).await;
    send(&config, "jobs.dead", [0]).await;
    let outsider = Outsider::of(&server).await;
    outsider.tune("dittoq-jobs~2edead", "max_msgs", 1).await;
    let fail = |_: u64| async { Err::<(), TaskError>("no".into()) };
    let worker = Pipeline::new(&config).stage("jobs", fail).start().await;
    let worker = worker.unwrap();
    until(async || worker.stats().dead >= 1024).await;
    sleep(Duration::from_millis(500)).await;
    assert!(worker.stats().dead < 1100);

    outsider.tune("dittoq-jobs~2edead", "max_msgs", -1).await;
    soon(worker.join()).await;
    assert_eq!(status(&config, "jobs").await, [0, 0, 1501]);
}

#[tokio::test]
async fn a_worker_keeps_to_an_operators_limit_on_pulls() {
    let server = Server::start();
    let config = config(&server, &format!("{NEVER}\nworkers = 50"));
    send(&config, "jobs", 0..100).await;
    let consumer = json!({ "durable_name": "workers", "ack_policy": "explicit", "max_batch": 3 });
    let body = json!({ "stream_name": "dittoq-jobs", "config": consumer }).to_string();
    let call = "$JS.API.CONSUMER.DURABLE.CREATE.dittoq-jobs.workers";
    Outsider::of(&server).await.ask(call, body).await;
    let report = soon(echo(&config, "jobs").await.join()).await;
    assert_eq!(report.outputs.len(), 100);
}

/// The account's limit cannot be seen coming, so short tasks get in ahead of a long one.
#[tokio::test]
async fn a_task_that_overtakes_a_refused_one_is_taken_out_again() {
    let server = Server::with_config(
        "jetstream: true\nno_auth_user: u\n\
         accounts { A { jetstream { max_file: 20000 }, users: [{ user: u, password: p }] } }",
    );
    let config = config(&server, "");
    let sender = Sender::<str>::connect(&config, "lines").await.unwrap();
    let mut sender = sender.in_order();
    // The long one is the first of the third round.
    for length in [1, 2, 3, 30_000, 5, 6, 7] {
        sender.push(&"x".repeat(length)).unwrap();
    }
    let outsider = Outsider::of(&server).await;
    let overtakers_have_gone = until(async || {
        let state = outsider.stream("dittoq-lines").await["state"].take();
        state["last_seq"].as_u64() >= Some(6) && state["messages"] == 3
    });
    tokio::select! {
        flushed = sender.flush() => panic!("{flushed:?}"),
        () = overtakers_have_gone => {}
    }
    assert_eq!(sender.stored(), 3);
    assert_eq!(stored::<String>(&config, "lines").await, ["x", "xx", "xxx"]);
}
