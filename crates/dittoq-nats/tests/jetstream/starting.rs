//! What is wrong with the server or the config is said at the start.

use dittoq::Config;
use dittoq_nats::{Error, ErrorKind, Pipeline, Sender, WorkQueue};
use dittoq_testkit::server::{ClosedPort, Server};
use serde_json::json;

use crate::support::*;

pub async fn refusal(config: &Config) -> Error {
    let pipeline = Pipeline::new(config).stage("jobs", |n: u64| async move { Ok(n) });
    soon(pipeline.start()).await.unwrap_err()
}

#[tokio::test]
async fn an_unreachable_server_is_named() {
    let port = ClosedPort::reserve();
    let address = port.address().to_string();
    let config = format!("[nats]\nurl = 'nats://{address}'\n[defaults]\ntransport = 'nats'");
    let error = refusal(&config.parse().unwrap()).await;
    assert_eq!(error.kind(), ErrorKind::Unreachable);
    assert_says(
        error,
        &format!("cannot connect to the NATS server at {address}"),
    );
}

#[tokio::test]
async fn no_server_is_assumed() {
    let error = refusal(&"[defaults]\ntransport = 'nats'".parse().unwrap()).await;
    assert_eq!(error.kind(), ErrorKind::Config);
    assert_says(error, "set url in [nats]");
}

#[tokio::test]
async fn a_server_without_jetstream_is_refused() {
    let server = Server::with_config("jetstream: false");
    assert_says(refusal(&config(&server, "")).await, "started with -js?");
}

#[tokio::test]
async fn more_replicas_than_servers_are_refused() {
    let server = Server::start();
    let config = config(&server, "").with_setting("nats.replicas", 3);
    assert_says(refusal(&config.unwrap()).await, "replicas > 1");
}

#[tokio::test]
async fn a_stream_that_could_lose_tasks_is_refused() {
    let server = Server::start();
    let outsider = Outsider::of(&server).await;
    for (key, value) in [
        ("retention", json!("limits")),
        ("discard", json!("old")),
        ("max_age", json!(3_600_000_000_000u64)),
        ("max_msgs_per_subject", json!(10)),
        ("no_ack", json!(true)),
    ] {
        let mut stream = json!({
            "name": "dittoq-jobs",
            "subjects": ["dittoq.jobs"],
            "retention": "workqueue",
            "discard": "new",
        });
        stream[key] = value.clone();
        let create = "$JS.API.STREAM.CREATE.dittoq-jobs";
        outsider.ask(create, stream.to_string()).await;
        let error = refusal(&config(&server, "")).await;
        assert_says(error, &format!("dittoq-jobs exists with {key} {value}"));
        outsider.ask("$JS.API.STREAM.DELETE.dittoq-jobs", "").await;
    }
}

#[tokio::test]
async fn a_consumer_that_could_strand_tasks_is_refused() {
    let server = Server::start();
    let config = config(&server, "");
    send(&config, "jobs", [1]).await;
    let mut refused = Vec::new();
    for (key, value) in [
        ("max_deliver", json!(3)),
        ("headers_only", json!(true)),
        ("max_expires", json!(1_000_000)),
        ("deliver_policy", json!("new")),
        ("filter_subject", json!("dittoq.other")),
    ] {
        let mut consumer = json!({ "durable_name": "workers", "ack_policy": "explicit" });
        consumer[key] = value.clone();
        let body = json!({ "stream_name": "dittoq-jobs", "config": consumer });
        // Some servers refuse some of these themselves.
        if server.call("CONSUMER.DURABLE.CREATE.dittoq-jobs.workers", &body)["error"].is_null() {
            assert_says(
                refusal(&config).await,
                &format!("exists with {key} {value}"),
            );
            server.insist("CONSUMER.DELETE.dittoq-jobs.workers", &json!(null));
            refused.push(key);
        }
    }
    assert!(refused.len() >= 3, "{refused:?}");
}

#[tokio::test]
async fn workers_that_start_together_share_one_queue() {
    let server = Server::start();
    let config = config(&server, NEVER);
    let workers = futures_util::future::join_all((0..8).map(|_| echo(&config, "jobs"))).await;
    send(&config, "jobs", 0..200).await;
    let reports = futures_util::future::join_all(workers.into_iter().map(|it| it.join()));
    let outputs = soon(reports).await.into_iter().flat_map(|it| it.outputs);
    assert_eq!(sorted(outputs.collect()), Vec::from_iter(0..200));
}

#[tokio::test]
async fn a_stream_of_another_name_on_the_same_subject_is_no_lost_race() {
    let server = Server::start();
    let stream = r#"{"name": "other", "subjects": ["dittoq.jobs"]}"#;
    Outsider::of(&server)
        .await
        .ask("$JS.API.STREAM.CREATE.other", stream)
        .await;
    let error = dittoq_nats::Sender::<u64>::connect(&config(&server, NEVER), "jobs")
        .await
        .unwrap_err();
    assert!(error.to_string().contains("subjects overlap"), "{error}");
}

#[tokio::test]
async fn the_last_worker_to_start_sets_the_acknowledgement_wait() {
    let server = Server::start();
    let outsider = Outsider::of(&server).await;
    for seconds in [7u64, 9] {
        let _worker = echo(
            &config(&server, &format!("ack_wait = '{seconds}s'")),
            "jobs",
        )
        .await;
        let consumer = outsider.ask("$JS.API.CONSUMER.INFO.dittoq-jobs.workers", "");
        assert_eq!(
            consumer.await["config"]["ack_wait"],
            seconds * 1_000_000_000
        );
    }
}

#[tokio::test]
async fn what_cannot_work_across_processes_is_refused() {
    let server = Server::start();
    let config = config(&server, "[channels.near]\ntransport = 'local'");
    let pipeline = Pipeline::new(&config).stage("jobs", |n: u64| async move { Ok(n) });
    let error = pipeline
        .local(|it| it.ordered(8))
        .start()
        .await
        .unwrap_err();
    assert_says(error, "cannot keep order");

    let error = Sender::<u64>::connect(&config, "near").await.unwrap_err();
    assert_says(error, r#"needs transport = "nats""#);
    let error = WorkQueue::connect(&config, "jbos").await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound);
}
