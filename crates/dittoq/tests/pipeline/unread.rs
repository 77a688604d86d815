//! Outputs and dead letters that nobody reads.

use dittoq::Pipeline;
use dittoq::pipeline::{Running, TaskError};
use futures::StreamExt;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn unread_outputs_halt_the_input_and_none_is_lost() {
    for config in on_every_strategy("workers = 2; capacity = 8") {
        let pipeline = Pipeline::new(&config).stage("a", echo).stage("b", echo);
        let pipeline = pipeline.start().unwrap();
        // Three channels, and four workers that each hold an output.
        assert_eq!(fill(&pipeline).await, 3 * 8 + 4);
        assert_eq!(sorted(pipeline.join().await.outputs), upto(28));
    }
}

#[tokio::test(start_paused = true)]
async fn unread_outputs_do_not_delay_a_shutdown() {
    let pipeline = Pipeline::new(&config("workers = 2; capacity = 8")).stage("a", echo);
    let pipeline = pipeline.start().unwrap();
    fill(&pipeline).await;
    let (_, outputs, control) = pipeline.split();
    assert_eq!(control.shutdown(MS).await.len(), 8);
    assert_eq!(outputs.count().await, 10);
}

#[tokio::test(start_paused = true)]
async fn dropping_the_outputs_lets_a_halted_pipeline_flow() {
    let pipeline = Pipeline::new(&config("capacity = 8"))
        .stage("a", echo)
        .start()
        .unwrap();
    let accepted = fill(&pipeline).await;
    let (_, _, control) = pipeline.split();
    assert_eq!(control.join().await.outputs, accepted);
}

#[tokio::test]
async fn discarded_outputs_never_halt_it() {
    let pipeline = Pipeline::new(&config("capacity = 2"))
        .stage("a", echo)
        .discard_outputs();
    let pipeline = pipeline.start().unwrap();
    for n in 0..100 {
        pipeline.input().send(n).await.unwrap();
    }
    assert_eq!(pipeline.input().submit(7).await.unwrap(), 7);
    let report = pipeline.join().await;
    assert_eq!((report.outputs.len(), report.stats.outputs), (0, 101));
}

fn doomed() -> Running<u64, ()> {
    let pipeline = Pipeline::new(&config("workers = 2; capacity = 8"));
    let fail = |_| async { Err(TaskError::from("doomed")) };
    pipeline.stage("doomed", fail).start().unwrap()
}

#[tokio::test]
async fn with_no_reader_the_first_dead_letters_are_kept_and_the_rest_counted() {
    let pipeline = doomed();
    for n in 0..3000 {
        pipeline.input().send(n).await.unwrap();
    }
    pipeline.control().idle().await;
    let report = pipeline.join().await;
    assert_eq!(
        sorted(report.dead_letters.iter().map(|it| it.id())),
        upto(1024)
    );
    assert_eq!(
        (report.stats.dead, report.stats.dropped_dead_letters),
        (3000, 3000 - 1024)
    );
}

#[tokio::test(start_paused = true)]
async fn with_a_reader_no_dead_letter_is_lost() {
    let pipeline = doomed();
    let letters = pipeline.dead_letters();
    assert_eq!(fill(&pipeline).await, 1024 + 2 + 8);
    let ids = letters.map(|letter| letter.id()).collect::<Vec<_>>();
    let (report, ids) = tokio::join!(run(pipeline, 1034..3000), ids);
    assert_eq!(
        (sorted(ids), report.stats.dropped_dead_letters),
        (upto(3000), 0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_leaves_lets_the_pipeline_flow() {
    let pipeline = doomed();
    let letters = pipeline.dead_letters();
    fill(&pipeline).await;
    drop(letters);
    pipeline.control().idle().await;
    assert_eq!(pipeline.stats().dropped_dead_letters, 10);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn when_idle_returns_every_output_and_dead_letter_can_be_read() {
    let odd = |n: u64| async move { (n % 2 == 1).then_some(n).ok_or("even".into()) };
    for window in [None, Some(8)] {
        let pipeline = window
            .into_iter()
            .fold(Pipeline::new(&config("")), Pipeline::ordered);
        let mut pipeline = pipeline.stage("odd", odd).start().unwrap();
        let mut letters = pipeline.dead_letters();
        for n in 0..4000 {
            pipeline.input().send(n).await.unwrap();
            pipeline.control().idle().await;
            let is_there = pipeline.outputs().try_recv().is_ok() || letters.try_recv().is_ok();
            assert!(is_there, "task {n}, window {window:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn idle_does_not_wait_for_the_reader_of_a_full_stream() {
    for window in [None, Some(8)] {
        let pipeline = Pipeline::new(&config("workers = 3; capacity = 2"));
        let pipeline = window.into_iter().fold(pipeline, Pipeline::ordered);
        let many = pipeline.stage_many("many", |n: u64| async move { Ok([n; 10]) });
        let mut pipeline = many.start().unwrap();
        for n in 0..3 {
            pipeline.input().send(n).await.unwrap();
        }
        let idle = tokio::time::timeout(HOUR, pipeline.control().idle());
        idle.await.unwrap();
        let readable = std::iter::from_fn(|| pipeline.outputs().try_recv().ok());
        assert_eq!(readable.count(), 30);
    }
}
