//! Tasks that are kept out while their key is in flight.

use dittoq::Pipeline;
use dittoq::pipeline::{Context, Running, SubmitError};

use crate::support::*;

/// Tasks are keyed by their tens, and those from 90 on fail.
fn keyed(keys: &str, runs: &Runs) -> Running<u64, u64> {
    let runs = runs.clone();
    let pipeline = Pipeline::<u64>::new(&config(keys))
        .key(|n| n / 10)
        .stage("keyed", move |n: u64| {
            runs.count(async move { (nap(n).await? < 90).then_some(n).ok_or("too big".into()) })
        })
        .stage("after", echo);
    pipeline.start().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_key_is_held_while_its_task_is_queued_or_running_and_then_free() {
    let pipeline = keyed("workers = 1", &Runs::default());
    for n in [10, 20, 11, 21] {
        pipeline.input().send(n).await.unwrap();
        tokio::time::sleep(MS).await;
    }
    pipeline.control().idle().await;
    let report = run(pipeline, [12]).await;
    assert_eq!(
        (report.outputs, report.stats.stages[0].skipped),
        (vec![10, 20, 12], 2)
    );
}

#[tokio::test(start_paused = true)]
async fn a_key_is_held_between_retries_and_freed_by_a_dead_letter() {
    let runs = Runs::default();
    let pipeline = keyed("retries = 1; backoff_min = '1h'", &runs);
    pipeline.input().send(90).await.unwrap();
    tokio::time::sleep(HOUR / 2).await;
    let Err(SubmitError::Dead(letter)) = pipeline.input().submit(91).await else {
        panic!("it shares the fate of the task that holds its key");
    };
    assert_eq!((letter.task(), runs.begun()), (Some(&90u64), 2));
    let report = run(pipeline, [92]).await;
    assert_eq!((report.dead_letters.len(), runs.begun()), (2, 4));
}

#[tokio::test(start_paused = true)]
async fn callers_with_one_key_share_one_run() {
    for (sent, streamed) in [(None, vec![]), (Some(13), vec![10])] {
        let runs = Runs::default();
        let pipeline = keyed("", &runs);
        let input = pipeline.input();
        let send = async { sent.map(|n| input.try_send(n).unwrap()) };
        let (a, b, _) = futures::join!(input.submit(10), input.submit(11), send);
        assert_eq!((a.unwrap(), b.unwrap(), runs.begun()), (10, 10, 1));
        assert_eq!(pipeline.join().await.outputs, streamed);
    }
}

#[tokio::test]
async fn a_task_can_feed_its_own_key() {
    let pipeline = Pipeline::<u64>::new(&config("")).key(|_| ());
    let pipeline = pipeline.stage("again", |n: u64, cx: Context<u64>| async move {
        (0..n).rev().for_each(|less| cx.feed(less));
        Ok(n)
    });
    assert_eq!(
        run(pipeline.start().unwrap(), [3]).await.outputs,
        [3, 2, 1, 0]
    );
}
