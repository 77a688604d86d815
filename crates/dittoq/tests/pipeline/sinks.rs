//! Batches that are handled for their effects.

use std::sync::{Arc, Mutex};

use dittoq::Pipeline;
use dittoq::pipeline::{Context, TaskError};

use crate::support::*;

type Calls = Arc<Mutex<Vec<Vec<u64>>>>;

/// Runs the tasks 0 to 3 through a sink, and gives the batches that it saw and the dead tasks.
async fn batches(
    keys: &str,
    handle: fn(&[u64], u32) -> Result<(), TaskError>,
) -> (Vec<Vec<u64>>, Vec<u64>) {
    let calls = Calls::default();
    let noted = Arc::clone(&calls);
    let sink = move |batch: Vec<u64>, cx: Context<Vec<u64>>| {
        noted.lock().unwrap().push(batch.clone());
        std::future::ready(handle(&batch, cx.attempt()))
    };
    let pipeline = Pipeline::new(&config(keys)).sink_batch("sink", 4, HOUR, sink);
    let report = run(pipeline.start().unwrap(), 0..4).await;
    let dead = report.dead_letters.iter().map(|it| *it.task().unwrap());
    (calls.lock().unwrap().clone(), dead.collect())
}

#[tokio::test(start_paused = true)]
async fn a_failed_batch_is_retried_whole() {
    let fails_twice = |_: &[u64], attempt| {
        if attempt < 3 {
            Err("busy".into())
        } else {
            Ok(())
        }
    };
    assert_eq!(
        batches("retries = 2", fails_twice).await,
        (vec![upto(4); 3], vec![])
    );
}

#[tokio::test(start_paused = true)]
async fn it_is_split_once_its_retries_are_used_up() {
    let poisoned = |batch: &[u64], _| {
        if batch.contains(&2) {
            Err("bad row".into())
        } else {
            Ok(())
        }
    };
    let (calls, dead) = batches("retries = 1", poisoned).await;
    assert_eq!(calls[..2], [upto(4), upto(4)]);
    assert_eq!(
        (sorted(calls[2..].to_vec()), dead),
        (vec![vec![0], vec![1], vec![2], vec![3]], vec![2])
    );
}

#[tokio::test(start_paused = true)]
async fn a_permanent_error_splits_it_at_once() {
    let poisoned = |batch: &[u64], _| match batch.contains(&2) {
        true => Err(TaskError::permanent("bad row")),
        false => Ok(()),
    };
    let (calls, dead) = batches("retries = 5", poisoned).await;
    assert_eq!((calls.len(), dead), (5, vec![2]));
}

#[tokio::test(start_paused = true)]
async fn a_batch_that_awaits_its_retry_is_handed_back() {
    let down = |_: Vec<u64>| async { Err("down".into()) };
    let pipeline = Pipeline::new(&config("retries = 1; backoff_min = '1h'"));
    let pipeline = pipeline.sink_batch("down", 3, HOUR, down).start().unwrap();
    (0..3).for_each(|task| pipeline.input().try_send(task).unwrap());
    let unfinished = pipeline.shutdown(MS).await.unfinished;
    assert_eq!(sorted(unfinished.iter().map(|it| it.id())), upto(3));
}

#[tokio::test(start_paused = true)]
async fn a_pipeline_that_ends_in_sinks_needs_no_reader() {
    let sink = |name| move |it: Pipeline<u64>| it.sink_batch(name, 2, MS, |_| async { Ok(()) });
    let pipeline =
        Pipeline::new(&config("capacity = 2")).branch(|n| n % 2 == 0, sink("even"), sink("odd"));
    let pipeline = pipeline.start().unwrap();
    for task in 0..100 {
        pipeline.input().send(task).await.unwrap();
    }
    pipeline.input().submit(100).await.unwrap();
    let report = pipeline.join().await;
    assert_eq!((report.outputs.len(), report.stats.outputs), (0, 101));
}
