//! Stages that take several tasks at once.

use std::time::Duration;

use dittoq::Pipeline;
use dittoq::pipeline::{Context, TaskError};
use tokio::time::{Instant, sleep};

use crate::support::*;

async fn sizes(batch: Vec<u64>) -> Result<Vec<usize>, TaskError> {
    Ok(vec![batch.len(); batch.len()])
}

#[tokio::test(start_paused = true)]
async fn a_batch_runs_when_it_is_full_however_many_workers_are_idle() {
    let pipeline = Pipeline::new(&config("workers = 8")).stage_batch("batch", 4, HOUR, sizes);
    let (mut pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    for n in 0..4 {
        sleep(MS).await;
        pipeline.input().send(n).await.unwrap();
    }
    assert_eq!(pipeline.outputs().recv().await, Some(4));
    assert_eq!(start.elapsed(), 4 * MS);
}

#[tokio::test(start_paused = true)]
async fn a_batch_runs_when_its_first_task_has_waited() {
    let pipeline = Pipeline::new(&config("")).stage_batch("batch", 100, 10 * MS, sizes);
    let (mut pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    for n in 0..3 {
        pipeline.input().send(n).await.unwrap();
        sleep(3 * MS).await;
    }
    assert_eq!(pipeline.outputs().recv().await, Some(3));
    assert_eq!(start.elapsed(), 10 * MS);
}

#[tokio::test(start_paused = true)]
async fn a_batch_that_is_due_takes_all_that_is_queued() {
    let config = config("workers = 1; capacity = 'unbounded'");
    let pipeline = Pipeline::new(&config).stage_batch("batch", 5000, Duration::ZERO, sizes);
    let pipeline = pipeline.start().unwrap();
    (0..10_000).for_each(|n| pipeline.input().try_send(n).unwrap());
    assert!(
        pipeline
            .join()
            .await
            .outputs
            .iter()
            .all(|size| *size == 5000)
    );
}

#[tokio::test(start_paused = true)]
async fn the_last_batch_waits_for_upstream_and_no_longer() {
    let pipeline = Pipeline::new(&config("workers = 1"))
        .stage("nap", nap)
        .stage_batch("batch", 4, HOUR, sizes);
    let start = Instant::now();
    assert_eq!(
        run(pipeline.start().unwrap(), [5; 6]).await.outputs,
        [4, 4, 4, 4, 2, 2]
    );
    assert_eq!(start.elapsed(), 30 * MS);
}

#[tokio::test(start_paused = true)]
async fn a_poison_task_takes_none_of_its_batch_with_it() {
    for config in on_every_strategy("workers = 2") {
        let pipeline = Pipeline::new(&config).stage_batch("b", 10, MS, |batch: Vec<u64>| async {
            if batch.contains(&13) {
                Err(TaskError::permanent("13"))
            } else {
                Ok(batch)
            }
        });
        let report = run(pipeline.start().unwrap(), 0..100).await;
        assert_eq!(
            sorted(report.outputs),
            Vec::from_iter((0..100).filter(|n| *n != 13))
        );
        assert_eq!(report.dead_letters[0].task(), Some(&13u64));
        assert_eq!(report.stats.stages[0].retries, 10);
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_number_of_outputs_is_an_error_that_says_so() {
    let pipeline =
        Pipeline::new(&config("retries = 9"))
            .stage_batch("batch", 2, MS, |_: Vec<u64>| async { Ok(vec![(); 3]) });
    let report = run(pipeline.start().unwrap(), 0..2).await;
    assert_eq!(
        (report.stats.dead, report.dead_letters[0].attempts()),
        (2, 2)
    );
    assert!(
        report.dead_letters[0]
            .to_string()
            .contains("3 outputs for a batch of 1")
    );
}

#[tokio::test(start_paused = true)]
async fn each_caller_gets_its_own_output_from_a_hedged_batch() {
    let slow_at_first = |batch: Vec<u64>, cx: Context<_>| async move {
        sleep(if cx.is_extra() { MS } else { HOUR }).await;
        Ok(batch.iter().map(|n| n * n).collect::<Vec<_>>())
    };
    let pipeline = Pipeline::new(&config("workers = 2; hedge = '10ms'")).stage_batch(
        "batch",
        5,
        HOUR,
        slow_at_first,
    );
    let (pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    let calls = (1..=5).map(|n| pipeline.input().submit(n));
    assert_eq!(
        futures::future::try_join_all(calls).await.unwrap(),
        [1, 4, 9, 16, 25]
    );
    assert_eq!(start.elapsed(), 11 * MS);
}

#[tokio::test(start_paused = true)]
async fn closing_the_input_shrinks_no_batch_that_could_fill() {
    let pipeline = Pipeline::new(&config("workers = 4; capacity = 8"))
        .stage_many("rows", |n: u64| async move { Ok(0..n) })
        .stage_batch("batch", 100, HOUR, sizes);
    let start = Instant::now();
    let outputs = run(pipeline.start().unwrap(), [1030]).await.outputs;
    assert_eq!(sorted(outputs), [vec![30; 30], vec![100; 1000]].concat());
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn a_batch_waits_for_what_a_running_batch_may_feed() {
    let crawl = |batch: Vec<u64>, cx: Context<Vec<u64>>| async move {
        sleep(MS).await;
        match batch[0] {
            0 => cx.feed(vec![1; 6]),
            1 => cx.feed(vec![2; 2]),
            _ => {}
        }
        sizes(batch).await
    };
    let pipeline = Pipeline::new(&config("workers = 4")).stage_batch("crawl", 4, HOUR, crawl);
    let outputs = run(pipeline.start().unwrap(), [0]).await.outputs;
    assert_eq!(outputs, [1, 4, 4, 4, 4, 4, 4, 4, 4, 2, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_batch_that_fills_the_ordered_window_runs_at_once() {
    for (window, size) in [(4, 4), (15, 10)] {
        let slowly = |batch| async {
            sleep(MS).await;
            sizes(batch).await
        };
        let pipeline = Pipeline::new(&config("workers = 4")).ordered(window);
        let pipeline = pipeline.stage_batch("batch", 10, HOUR, slowly).start();
        let start = Instant::now();
        assert_eq!(run(pipeline.unwrap(), 0..40).await.outputs, [size; 40]);
        assert_eq!(start.elapsed(), MS * 40 / size as u32);
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_frees_every_key_before_it_feeds() {
    let runs = Runs::default();
    let again = move |batch: Vec<u64>, cx: Context<Vec<u64>>| {
        drop(runs.begin());
        if runs.begun() == 1 {
            cx.feed(batch.clone());
        }
        async { Ok(batch) }
    };
    let pipeline = Pipeline::new(&config("")).key(|n: &u64| *n);
    let pipeline = pipeline.stage_batch("batch", 3, HOUR, again).start();
    let outputs = run(pipeline.unwrap(), 0..3).await.outputs;
    assert_eq!(sorted(outputs), [0, 0, 1, 1, 2, 2]);
}
