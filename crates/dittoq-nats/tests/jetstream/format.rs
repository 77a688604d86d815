//! What is stored on the server, and under which names, never changes.

use dittoq_nats::{Pipeline, Sender, WorkQueue};
use dittoq_testkit::server::Server;
use futures_util::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};

use crate::support::*;

const VERSION_1: &str = include_str!("fixtures/version-1.jsonl");

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Resize {
    path: String,
    widths: Vec<u32>,
    quality: f64,
    note: Option<String>,
}

fn tasks() -> [Resize; 2] {
    let task = |path: &str, widths: &[u32], quality, note: Option<&str>| Resize {
        path: path.into(),
        widths: widths.into(),
        quality,
        note: note.map(Into::into),
    };
    [
        task("cat.png", &[64, 128], 0.8, None),
        task("naïve \"dog\".png", &[], 1.0, Some("two\nlines")),
    ]
}

#[tokio::test]
async fn version_1_is_opened() {
    let server = Server::start();
    let config = config(&server, "workers = 1");
    send(&config, "resize", []).await;
    let outsider = Outsider::of(&server).await;
    for body in VERSION_1.lines() {
        outsider.ask("dittoq.resize", body).await;
    }
    let pipeline = Pipeline::new(&config).stage("resize", |task: Resize| async { Ok(task) });
    let report = soon(pipeline.start().await.unwrap().join()).await;
    assert_eq!(report.outputs, tasks());
}

#[tokio::test]
async fn version_1_is_written() {
    let server = Server::start();
    let config = config(&server, "");
    let sender = Sender::connect(&config, "resize").await.unwrap();
    for task in tasks() {
        sender.send(&task).await.unwrap();
    }
    let queue = WorkQueue::connect(&config, "resize").await.unwrap();
    let bodies = queue.tasks().map_ok(|it| [it.body(), b"\n"].concat());
    assert_eq!(bodies.try_concat().await.unwrap(), VERSION_1.as_bytes());
}

#[tokio::test]
async fn odd_names_stay_text_and_keep_their_tasks_apart_across_a_restart() {
    let mut server = Server::start();
    let config = config(&server, NEVER);
    let longest = "x".repeat(200);
    let names = [
        "a", "A", "a.b", "a.*", ">", "*", "a b", "a\r\nb", "../a", "%s", "~2a", "$JS", "größe",
        &longest,
    ];
    for (name, task) in names.into_iter().zip(0..) {
        send(&config, name, [task]).await;
    }
    server.stop();
    server.resume();
    let runs = futures_util::stream::iter(names).map(async |name| {
        let outputs = soon(echo(&config, name).await.join()).await.outputs;
        assert_eq!(outputs.len(), 1, "{name:?}");
        outputs[0]
    });
    let outputs: Vec<_> = runs.buffered(names.len()).collect().await;
    assert_eq!(outputs, Vec::from_iter(0..names.len() as u64));
}
