//! Batches of the server's tasks.

use std::future::pending;

use dittoq::pipeline::Context;
use dittoq_nats::Pipeline;
use dittoq_testkit::server::Server;

use crate::support::*;

#[tokio::test]
async fn a_closed_input_shrinks_no_batch_that_the_server_can_fill() {
    let server = Server::start();
    let config = config(&server, &format!("workers = 2\n{NEVER}"));
    send(&config, "rows", 0..1030).await;
    let sizes = |batch: Vec<u64>| async move { Ok(vec![batch.len(); batch.len()]) };
    let pipeline = Pipeline::new(&config).stage_batch("rows", 100, GRACE, sizes);
    let outputs = soon(pipeline.start().await.unwrap().join()).await.outputs;
    assert_eq!(sorted(outputs), [vec![30; 30], vec![100; 1000]].concat());
}

#[tokio::test]
async fn no_message_of_a_batch_is_acknowledged_while_a_task_that_it_fed_is_in_memory() {
    let server = Server::start();
    let more = format!("workers = 4\n{NEVER}\n[channels.crawl]\ntransport = 'local'");
    let config = config(&server, &more);
    send(&config, "pages", 0..4).await;
    let crawl = |batch: Vec<u64>, cx: Context<Vec<u64>>| async move {
        match batch[0] {
            0..4 => cx.feed(vec![9; 4]),
            _ => pending().await,
        }
        Ok(batch)
    };
    let pipeline = Pipeline::new(&config)
        .stage("pages", |page: u64| async move { Ok(page) })
        .stage_batch("crawl", 4, GRACE, crawl);
    let mut worker = pipeline.start().await.unwrap();
    for _ in 0..4 {
        soon(worker.outputs().recv()).await.unwrap();
    }
    _ = worker.shutdown(Default::default()).await;
    assert_eq!(stored::<u64>(&config, "pages").await, [0, 1, 2, 3]);
}
