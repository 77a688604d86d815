//! What a pipeline's input says is true of the server.

use std::time::Duration;

use dittoq::TrySendError;
use dittoq::pipeline::{FlushError, Running, StoreError};
use dittoq_nats::Pipeline;
use dittoq_testkit::server::Server;
use tokio::time::timeout;

use crate::support::*;

/// A pipeline that only stores its inputs in "jobs".
async fn storing(server: &Server) -> Running<String, String> {
    let pipeline = Pipeline::new(&config(server, "")).outputs_to("jobs");
    pipeline.start().await.unwrap()
}

/// Sends until there is no room, and gives the tasks that were accepted.
async fn fill(pipeline: &Running<String, String>) -> Vec<String> {
    let mut accepted = Vec::new();
    until(async || {
        let task = accepted.len().to_string();
        let sent = pipeline.input().try_send(task.clone());
        accepted.extend(sent.is_ok().then_some(task));
        matches!(sent, Err(TrySendError::Full(_)))
    })
    .await;
    assert!(accepted.len() < 1024, "only the capacity stopped it");
    accepted
}

#[tokio::test]
async fn try_send_has_no_room_while_the_server_is_away_and_flush_waits_for_it() {
    let mut server = Server::start();
    let pipeline = storing(&server).await;
    server.kill();
    let accepted = fill(&pipeline).await;
    assert!(!accepted.is_empty(), "this thread cannot have heard yet");
    let flushed = timeout(Duration::from_millis(200), pipeline.input().flush());
    assert!(flushed.await.is_err());

    server.resume();
    soon(pipeline.input().flush()).await.unwrap();
    let stored = stored::<String>(&config(&server, ""), "jobs").await;
    assert_eq!(sorted(stored), sorted(accepted));
    pipeline.input().try_send("more".into()).unwrap();
}

#[tokio::test]
async fn try_send_has_no_room_while_the_stream_is_full_and_a_stop_fails_the_flush() {
    let server = Server::start();
    let pipeline = storing(&server).await;
    server.tune("jobs", "max_msgs", 2);
    let (accepted, input) = (fill(&pipeline).await, pipeline.input().clone());
    let stop = pipeline.shutdown(Duration::ZERO);
    let (flushed, report) = soon(async { tokio::join!(input.flush(), stop) }).await;
    assert_eq!(flushed, Err(FlushError::Stopped));
    assert_eq!(report.unfinished.len(), accepted.len() - 2);
}

#[tokio::test]
async fn a_task_that_the_server_can_never_hold_is_handed_back() {
    let server = Server::start();
    let pipeline = storing(&server).await;
    let (input, huge) = (pipeline.input(), "x".repeat(2 << 20));
    assert!(input.send(huge.clone()).await.unwrap_err().0 == huge);

    let error = input.store(huge.clone()).await.unwrap_err();
    assert_says(&error, "max_payload of 1048576");
    assert!(matches!(error, StoreError::Refused(task, _) if task == huge));

    input.send("small".into()).await.unwrap();
    assert_eq!(input.flush().await, Ok(()));
    let report = soon(pipeline.join()).await;
    assert_eq!((report.stats.handed_back, report.stats.dead), (2, 0));
}

#[tokio::test]
async fn flush_tells_each_handle_once_of_a_task_that_was_accepted_and_never_stored() {
    let server = Server::start();
    let pipeline = storing(&server).await;
    let inputs = [(); 2].map(|()| pipeline.input().clone());
    inputs[0].try_send("x".repeat(2 << 20)).unwrap();
    for input in inputs {
        assert_eq!(soon(input.flush()).await, Err(FlushError::Refused(1)));
        assert_eq!(soon(input.flush()).await, Ok(()));
    }
    let report = soon(pipeline.join()).await;
    assert_says(report.dead_letters[0].error(), "max_payload");
}
