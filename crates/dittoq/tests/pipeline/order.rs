//! Outputs in the order of the inputs.

use dittoq::Pipeline;
use dittoq::pipeline::{Context, TaskError};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn order_holds_through_every_form_and_a_dead_letter_leaves_no_gap() {
    for config in on_every_strategy("workers = 6; capacity = 4; retries = 1; hedge = '20ms'") {
        let pipeline = Pipeline::new(&config)
            .ordered(16)
            .stage("erratic", |n: u64, cx: Context<u64>| async move {
                nap(n * 7919 % 31).await?;
                match n % 10 {
                    0 => Err(TaskError::permanent("dead")),
                    1 if cx.attempt() == 1 => Err("retried".into()),
                    _ => Ok(n),
                }
            })
            .stage_many("split", |n: u64| async move {
                nap(n % 5).await?;
                Ok((0..n % 3).map(move |part| (n, part)))
            })
            .stage_batch("batch", 3, MS, |batch: Vec<(u64, u64)>| async {
                nap(batch[0].0 % 7).await?;
                Ok(batch)
            });
        let alive = (0..200).filter(|n| n % 10 != 0);
        let expected = Vec::from_iter(alive.flat_map(|n| (0..n % 3).map(move |part| (n, part))));
        assert_eq!(
            run(pipeline.start().unwrap(), 0..200).await.outputs,
            expected
        );
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn order_holds_across_threads_with_any_window() {
    for window in [1, 2, 64] {
        let pipeline = Pipeline::new(&config("workers = 4")).ordered(window);
        let pipeline = pipeline.stage("a", echo).stage("b", echo).start();
        assert_eq!(run(pipeline.unwrap(), 0..2000).await.outputs, upto(2000));
    }
}

async fn straggle_on_zero(n: u64) -> Result<u64, TaskError> {
    if n == 0 {
        sleep(HOUR).await;
    }
    Ok(n)
}

#[tokio::test(start_paused = true)]
async fn a_straggler_holds_back_the_input_and_not_more_than_a_window_of_outputs() {
    let pipeline = Pipeline::new(&config("workers = 4; capacity = 'unbounded'")).ordered(10);
    let mut pipeline = pipeline.stage("slow", straggle_on_zero).start().unwrap();
    assert_eq!(fill(&pipeline).await, 10);
    assert!(pipeline.outputs().try_recv().is_err());
    assert_eq!(run(pipeline, 10..50).await.outputs, upto(50));
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_gives_the_outputs_that_waited_behind_a_straggler() {
    let pipeline = Pipeline::new(&config("workers = 4")).ordered(5);
    let pipeline = pipeline.stage("slow", straggle_on_zero).start().unwrap();
    fill(&pipeline).await;
    let report = pipeline.shutdown(MS).await;
    assert_eq!(
        (report.outputs, report.unfinished.len()),
        (vec![1, 2, 3, 4], 1)
    );
}

#[tokio::test]
async fn feeding_cannot_deadlock_on_the_window() {
    let pipeline = Pipeline::new(&config("workers = 3; capacity = 1")).ordered(1);
    let pipeline = pipeline.stage("tree", |n: u64, cx: Context<u64>| async move {
        (2 * n + 1..=2 * n + 2)
            .filter(|n| *n < 100)
            .for_each(|n| cx.feed(n));
        Ok(n)
    });
    assert_eq!(
        sorted(run(pipeline.start().unwrap(), [0]).await.outputs),
        upto(100)
    );
}

async fn page(n: u64, cx: Context<u64>) -> Result<u64, TaskError> {
    if (1..1000).contains(&n) {
        cx.feed(n + 1);
    }
    straggle_on_zero(n).await
}

#[tokio::test(start_paused = true)]
async fn a_stage_that_feeds_itself_stops_for_unread_outputs() {
    let pipeline = Pipeline::new(&config("capacity = 8")).ordered(4);
    let pipeline = pipeline.stage("page", page).start().unwrap();
    pipeline.input().send(1).await.unwrap();
    sleep(MS).await;
    assert_eq!(pipeline.stats().outputs, 8 + 4);
    assert_eq!(pipeline.join().await.outputs, Vec::from_iter(1..=1000));
}

#[tokio::test(start_paused = true)]
async fn a_stage_that_feeds_itself_stops_for_a_straggler_and_hands_back_what_waits() {
    let pipeline = Pipeline::new(&config("workers = 4")).ordered(4);
    let pipeline = pipeline.stage("page", page).start().unwrap();
    (0..2).for_each(|n| pipeline.input().try_send(n).unwrap());
    let report = pipeline.shutdown(MS).await;
    let unfinished = report
        .unfinished
        .iter()
        .map(|it| *it.task::<u64>().unwrap());
    assert_eq!(sorted(unfinished), [0, 4]);
    assert_eq!(report.outputs, [1, 2, 3]);
}
