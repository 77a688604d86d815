//! A remote stage has the metrics of a local one.

use std::time::Duration;

use dittoq::pipeline::TaskError;
use dittoq_nats::Pipeline;
use dittoq_testkit::server::Server;

use crate::support::*;

#[tokio::test]
async fn redeliveries_are_duplicates_and_the_servers_tasks_are_depth() {
    let server = Server::start();
    let file = server.folder().join("dittoq.prom");
    let config = config(&server, &format!("{NEVER}\nworkers = 2\nretries = 1"));
    let config = config.with_setting("metrics.file", file.display()).unwrap();
    let exporter = dittoq::metrics::install(&config).unwrap();

    send(&config, "metered", 0..10).await;
    let (leaver, _gate) = gated(&config, "metered").await;
    until_running(&leaver, 2).await;
    until(async || leaver.stats().stages[0].channel.depth == 8).await;
    soon(leaver.shutdown(Duration::ZERO)).await;

    let pipeline = Pipeline::new(&config).stage("metered", |n: u64| async move {
        (n != 5).then_some(n).ok_or(TaskError::from("no"))
    });
    soon(pipeline.start().await.unwrap().join()).await;
    exporter.finish().unwrap();

    let text = std::fs::read_to_string(file).unwrap();
    let value = |name: &str, label: &str| {
        let mut lines = text
            .lines()
            .filter(|it| it.contains(r#"channel="metered""#));
        let line = lines.find(|it| it.starts_with(&format!("{name}{{")) && it.contains(label));
        let value = line.expect(name).rsplit(' ').next().unwrap();
        value.parse::<f64>().unwrap()
    };
    assert_eq!(value("dittoq_duplicates_total", ""), 2.0);
    assert_eq!(value("dittoq_tasks_total", "completed"), 9.0);
    assert_eq!(value("dittoq_tasks_total", "dead"), 1.0);
    assert_eq!(value("dittoq_retries_total", ""), 1.0);
    assert_eq!(value("dittoq_task_duration_seconds_count", ""), 10.0);
    assert_eq!(value("dittoq_depth", ""), 0.0);
}

#[tokio::test]
async fn the_servers_tasks_count_once_for_two_workers_and_have_their_own_series() {
    let server = Server::start();
    let config = config(&server, "workers = 1\nack_wait = '3s'");
    send(&config, "twice", 0..10).await;
    let workers = [gated(&config, "twice").await, gated(&config, "twice").await];
    for (worker, _gate) in &workers {
        until_running(worker, 1).await;
    }
    for (worker, _gate) in &workers {
        until(async || worker.stats().stages[0].channel.depth == 8).await;
    }
    let text = dittoq::metrics::render();
    for name in ["dittoq_depth", "dittoq_server_depth"] {
        let line = format!(r#"{name}{{channel="twice",strategy="set-array"}} 8"#);
        assert!(text.lines().any(|it| it == line), "{line} in:\n{text}");
    }
}
