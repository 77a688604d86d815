//! Branches and streams whose stages are on the server.

use std::future::pending;
use std::time::Duration;

use dittoq::pipeline::Emitter;
use dittoq_nats::Pipeline;
use dittoq_testkit::server::Server;

use crate::support::*;

#[tokio::test]
async fn equal_outputs_that_rejoin_on_the_server_are_not_taken_for_copies() {
    let server = Server::start();
    let config = config(&server, NEVER)
        .with_setting("channels.even.transport", "local")
        .unwrap();
    let sevens =
        |name| move |side: Pipeline<u64>| side.stage_many(name, |_| async { Ok([7u64, 7]) });
    let pipeline = Pipeline::new(&config)
        .stage_many("split", |n: u64| async move { Ok(0..n) })
        .branch(|n| n % 2 == 0, sevens("even"), sevens("odd"))
        .outputs_to("rejoined");
    let pipeline = pipeline.start().await.unwrap();
    pipeline.input().send(4).await.unwrap();
    soon(pipeline.join()).await;
    assert_eq!(stored::<u64>(&config, "rejoined").await, [7; 8]);
}

#[tokio::test]
async fn an_input_is_stored_on_the_side_that_it_takes() {
    let server = Server::start();
    let config = config(&server, NEVER);
    let pipeline = Pipeline::<u64>::new(&config).branch(
        |n| n % 2 == 0,
        |even| even.outputs_to("even"),
        |odd| odd.outputs_to("odd"),
    );
    let pipeline = pipeline.start().await.unwrap();
    pipeline.input().send(1).await.unwrap();
    assert_eq!(stored::<u64>(&config, "odd").await, [1]);
    (2..6).for_each(|task| pipeline.input().try_send(task).unwrap());
    pipeline.input().flush().await.unwrap();
    assert_eq!(sorted(stored::<u64>(&config, "even").await), [2, 4]);
    assert_eq!(sorted(stored::<u64>(&config, "odd").await), [1, 3, 5]);
}

#[tokio::test]
async fn a_stream_that_another_process_takes_over_stores_each_output_once() {
    let server = Server::start();
    let config = config(&server, NEVER);
    let start = async |stalls_at| {
        let count = move |end: u64, mut out: Emitter<u64>| async move {
            for number in 0..end {
                if Some(number) == stalls_at {
                    pending::<()>().await;
                }
                out.send(number).await?;
            }
            Ok(())
        };
        let pipeline = Pipeline::new(&config).stage_stream("count", count);
        pipeline.outputs_to("numbers").start().await.unwrap()
    };
    let first = start(Some(5)).await;
    first.input().send(10).await.unwrap();
    until(async || stored::<u64>(&config, "numbers").await.len() == 5).await;
    assert!(
        soon(first.shutdown(Duration::ZERO))
            .await
            .unfinished
            .is_empty()
    );
    soon(start(None).await.join()).await;
    assert_eq!(
        sorted(stored::<u64>(&config, "numbers").await),
        Vec::from_iter(0..10)
    );
}
