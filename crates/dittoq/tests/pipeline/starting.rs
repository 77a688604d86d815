//! Pipelines that are described wrongly.

use dittoq::{Config, Pipeline};

use crate::support::*;

fn new() -> Pipeline<u64> {
    Pipeline::new(&Config::default())
}

#[tokio::test]
async fn a_mistake_is_named() {
    let batch = |tasks: Vec<u64>| async move { Ok(tasks) };
    for (pipeline, message) in [
        (new(), "no stage"),
        (
            new().stage("a", echo).stage("a", echo),
            "two stages are named \"a\"",
        ),
        (
            new().stage_batch("b", 0, MS, batch),
            "\"b\" has a batch size of 0",
        ),
        (
            new().ordered(0).stage("a", echo),
            "window of `ordered` is 0",
        ),
        (
            new().stage("a", echo).key(|n| *n),
            "`key` applies to the stage that follows",
        ),
        (
            new().key(|n| *n).key(|n| *n).stage("a", echo),
            "call it once",
        ),
    ] {
        let error = pipeline.start().unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[tokio::test]
async fn a_producer_is_told_that_its_channel_is_in_no_store() {
    let producer = Pipeline::<u64>::durable(&Config::default()).outputs_to("mail");
    let error = producer.start().await.unwrap_err().to_string();
    assert!(
        error.contains(r#""mail" has transport = "local""#),
        "{error}"
    );
}

#[test]
fn starting_outside_a_runtime_is_an_error() {
    let error = new().stage("a", echo).start().unwrap_err();
    assert!(error.to_string().contains("inside a tokio runtime"));
}

#[test]
fn starting_on_a_runtime_without_timers_is_an_error() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let _inside = runtime.enter();
    let error = new().stage("a", echo).start().unwrap_err();
    assert!(error.to_string().contains("enable_time"));
}

#[tokio::test]
async fn limits_beyond_any_use_do_no_harm() {
    let forever = std::time::Duration::MAX;
    let pipeline = new()
        .ordered(usize::MAX)
        .stage_batch("all", usize::MAX, forever, |tasks: Vec<u64>| async {
            Ok(tasks)
        })
        .start()
        .unwrap();
    pipeline.input().send(7).await.unwrap();
    assert_eq!(pipeline.shutdown(forever).await.outputs, [7]);
}
