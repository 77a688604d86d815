//! Callers who await their own task's result.

use dittoq::Pipeline;
use dittoq::pipeline::{SubmitError, TaskError};
use tokio::time::timeout;

use crate::support::*;

async fn fail_if_odd(n: u64) -> Result<u64, TaskError> {
    (n.is_multiple_of(2)).then_some(n).ok_or("odd".into())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn each_caller_gets_its_own_result_and_the_streams_get_none() {
    for config in on_every_strategy("workers = 4; capacity = 4; duplicates = 'run'") {
        let pipeline = Pipeline::new(&config)
            .stage("a", echo)
            .stage("b", fail_if_odd);
        let pipeline = pipeline.start().unwrap();
        let callers = (0..300).map(|n| {
            let input = pipeline.input().clone();
            tokio::spawn(async move {
                match input.submit(n).await {
                    Err(SubmitError::Dead(letter)) => assert_eq!(letter.task(), Some(&(n | 1))),
                    output => assert_eq!(output.unwrap(), n & !1),
                }
            })
        });
        futures::future::try_join_all(callers).await.unwrap();
        let report = pipeline.join().await;
        assert!(report.outputs.is_empty() && report.dead_letters.is_empty());
        assert_eq!((report.stats.outputs, report.stats.dead), (150, 150));
    }
}

#[tokio::test(start_paused = true)]
async fn of_many_outputs_the_first_is_the_answer() {
    let pipeline = Pipeline::new(&config("workers = 4"))
        .stage_many("count", |n: u64| async move { Ok(0..n) })
        .stage("nap", nap)
        .stage_many(
            "from two",
            |n: u64| async move { Ok((n >= 2).then_some(n)) },
        );
    let pipeline = pipeline.start().unwrap();
    for none in 0..=2 {
        assert!(matches!(
            pipeline.input().submit(none).await,
            Err(SubmitError::NoOutput)
        ));
    }
    assert_eq!(pipeline.input().submit(4).await.unwrap(), 2);
    assert_eq!(pipeline.join().await.outputs, [3]);
}

#[tokio::test(start_paused = true)]
async fn for_a_caller_that_left_the_output_is_dropped_and_the_dead_letter_kept() {
    let pipeline = Pipeline::new(&config(""))
        .stage("nap", nap)
        .stage("check", fail_if_odd);
    let pipeline = pipeline.start().unwrap();
    for n in [10, 11] {
        assert!(timeout(MS, pipeline.input().submit(n)).await.is_err());
    }
    let report = pipeline.join().await;
    assert_eq!((report.stats.outputs, report.outputs.len()), (1, 0));
    assert_eq!(report.dead_letters[0].task(), Some(&11u64));
}
