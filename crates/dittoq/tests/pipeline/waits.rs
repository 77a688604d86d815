//! Errors that say how long a task waits before it runs again.

use dittoq::Pipeline;
use dittoq::pipeline::{Context, ErrorKind, TaskError, TaskState, fallible};
use tokio::time::{Instant, sleep};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn retry_after_replaces_the_backoff_and_uses_an_attempt() {
    let pipeline = Pipeline::new(&config("retries = 2; backoff_max = '1ms'"))
        .stage("busy", |_: u64| async {
            Err::<(), _>(TaskError::retry_after(HOUR).because("429"))
        });
    let start = Instant::now();
    let letter = run(pipeline.start().unwrap(), [0])
        .await
        .dead_letters
        .remove(0);
    assert_eq!((letter.attempts(), start.elapsed()), (3, 2 * HOUR));
    assert_eq!(letter.error().to_string(), "429");
}

#[tokio::test(start_paused = true)]
async fn a_snooze_uses_no_attempt_even_by_way_of_anyhow() {
    let start = Instant::now();
    let handler = move |_: u64, cx: Context<u64>| async move {
        if start.elapsed() < 5 * HOUR {
            Err(TaskError::snooze(HOUR))?;
        }
        anyhow::Ok(cx.attempt())
    };
    let pipeline = Pipeline::new(&config("retries = 0"))
        .stage("early", fallible(handler))
        .start()
        .unwrap();
    let id = pipeline.input().task(0).send().await.unwrap();
    sleep(MS).await;
    let status = pipeline.control().status(id).await.unwrap();
    assert_eq!(
        (status.state, status.attempts, status.last_error),
        (TaskState::Scheduled, 0, None)
    );
    let report = pipeline.join().await;
    assert_eq!(
        (report.outputs, report.stats.stages[0].retries),
        (vec![1], 0)
    );
    assert_eq!(start.elapsed(), 5 * HOUR);
}

#[tokio::test(start_paused = true)]
async fn a_batch_snoozes_whole_and_a_task_that_was_moved_cannot_snooze() {
    let start = Instant::now();
    let pipeline =
        Pipeline::new(&config("")).stage_batch("batch", 3, MS, move |tasks: Vec<u64>| async move {
            let is_ready = start.elapsed() >= HOUR;
            is_ready
                .then(|| vec![tasks.len(); tasks.len()])
                .ok_or(TaskError::snooze(HOUR))
        });
    assert_eq!(
        run(pipeline.start().unwrap(), 0..3).await.outputs,
        [3, 3, 3]
    );

    let once = Pipeline::new(&config("")).stage_once("once", |_: u64| async {
        Err::<(), _>(TaskError::snooze(HOUR))
    });
    let letters = run(once.start().unwrap(), [0]).await.dead_letters;
    assert_eq!(letters[0].error().kind(), ErrorKind::Snoozed);
}

#[tokio::test(start_paused = true)]
async fn a_wait_for_the_whole_partition_holds_its_key_or_else_the_stage() {
    for (has_partitions, retries, expected) in [
        (true, 1, &[(1, 0), (3, 0), (0, 60), (2, 60)][..]),
        (true, 0, &[(1, 0), (3, 0), (2, 60)]),
        (false, 1, &[(0, 60), (1, 60), (2, 60), (3, 60)]),
    ] {
        let (mut pipeline, stamp) = (
            Pipeline::new(&config(&format!("workers = 1; retries = {retries}"))),
            stamp(),
        );
        if has_partitions {
            pipeline = pipeline.partition_by(|task: &u64| task % 2);
        }
        let pipeline = pipeline.stage("told-to-wait", move |task: u64, cx: Context<u64>| {
            let (stamped, error) = (
                stamp(task),
                TaskError::retry_after(60 * SECOND).for_whole_partition(),
            );
            async move {
                if (task, cx.attempt()) == (0, 1) {
                    Err(error)
                } else {
                    stamped.await
                }
            }
        });
        let pipeline = pipeline.start().unwrap();
        (0..4).for_each(|task| pipeline.input().try_send(task).unwrap());
        sleep(MS).await;
        assert_eq!(
            metric("throttled", "told-to-wait", ""),
            f64::from(!has_partitions)
        );
        let mut outputs = pipeline.join().await.outputs;
        outputs.sort_by_key(|&(task, second)| (second, task));
        assert_eq!(outputs, expected);
    }
}
