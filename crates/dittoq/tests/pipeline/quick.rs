//! Tasks that end without waiting, which share readings of the clock.

use std::sync::{Arc, Mutex};

use dittoq::Pipeline;
use dittoq::pipeline::{Context, TaskError};
use futures::FutureExt;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_task_that_needs_more_gets_it_in_the_midst_of_quick_ones() {
    let runs = Runs::default();
    let counted = runs.clone();
    let handler = move |n: u64, cx: Context<u64>| {
        assert!(n % 250 != 100 || cx.attempt() > 1, "before the future");
        counted.count(async move {
            match n % 250 {
                0 if cx.attempt() == 1 => return Err("once".into()),
                81 => _ = nap(30).await,
                167 => cx.feed(n + 1000 + 1),
                _ => {}
            }
            Ok(n)
        })
    };
    let pipeline = Pipeline::new(&config("workers = 1; retries = 1; timeout = '1s'"));
    let pipeline = pipeline.stage("mixed", handler).stage("after mixed", echo);
    let report = run(pipeline.start().unwrap(), 0..1000).await;
    let expected = (0..1000).chain([1168, 1418, 1668, 1918]);
    assert_eq!(sorted(report.outputs), Vec::from_iter(expected));
    assert_eq!((runs.begun(), runs.now()), (1008, 0));
    assert_eq!(metric("retries_total", "mixed", ""), 8.0);
    assert_eq!(metric("queue_wait_seconds_count", "mixed", ""), 1004.0);
    assert_eq!(metric("task_duration_seconds_count", "mixed", ""), 1004.0);
    assert_eq!(metric("task_duration_seconds_sum", "mixed", ""), 0.12);
}

#[tokio::test(start_paused = true)]
async fn a_slow_run_among_quick_ones_is_timed_as_one_slow_run() {
    let handler = |n: u64| async move {
        if n % 100 == 99 {
            // The first poll moves the clock, so this takes time without ever waiting.
            tokio::time::advance(2000 * MS).now_or_never();
        }
        Ok(n)
    };
    let pipeline = Pipeline::new(&config("workers = 1")).stage("lumpy", handler);
    run(pipeline.start().unwrap(), 0..500).await;
    let within = |bound| metric("task_duration_seconds_bucket", "lumpy", bound);
    assert_eq!([within("le=\"0.001\""), within("le=\"1\"")], [495.0; 2]);
    assert_eq!(within("le=\"2.5\""), 500.0);
    assert!((metric("task_duration_seconds_sum", "lumpy", "") - 10.0).abs() < 1e-6);
}

#[tokio::test]
async fn a_handler_that_yields_lets_others_run_before_it_goes_on() {
    let steps = Arc::new(Mutex::new(Vec::new()));
    let noted = Arc::clone(&steps);
    let pipeline = Pipeline::new(&config("workers = 1")).stage("polite", move |n: u64| {
        let steps = Arc::clone(&noted);
        async move {
            let other = Arc::clone(&steps);
            tokio::spawn(async move { other.lock().unwrap().push(2 * n) });
            tokio::task::yield_now().await;
            steps.lock().unwrap().push(2 * n + 1);
            Ok(())
        }
    });
    run(pipeline.start().unwrap(), 0..20).await;
    assert_eq!(*steps.lock().unwrap(), upto(40));
}

#[tokio::test]
async fn a_worker_with_no_end_of_work_shares_its_thread() {
    for config in on_every_strategy("workers = 1") {
        let runs = Runs::default();
        let counted = runs.clone();
        let compute = move |_: u64| {
            let (_run, start) = (counted.begin(), std::time::Instant::now());
            while start.elapsed() < MS / 100 {}
            std::future::ready(Ok::<_, TaskError>(()))
        };
        let pipeline = Pipeline::new(&config).stage("compute", compute);
        let pipeline = pipeline.discard_outputs().start().unwrap();
        (0..1000).for_each(|n| pipeline.input().try_send(n).unwrap());
        let seen = runs.clone();
        let bystander = tokio::spawn(async move { seen.begun() });
        // tokio's budget is 128.
        assert!((1..200).contains(&bystander.await.unwrap()));
    }
}

#[tokio::test]
async fn a_reload_reaches_a_worker_before_its_next_task() {
    let control = Arc::new(std::sync::OnceLock::<dittoq::pipeline::Control>::new());
    let inside = Arc::clone(&control);
    let pipeline = Pipeline::new(&config("workers = 1")).stage("reloads", move |n: u64| {
        if n == 50 {
            inside
                .get()
                .unwrap()
                .reload(&config("workers = 1; timeout = '1ms'"));
        }
        async move { if n == 51 { nap(20_000).await } else { Ok(n) } }
    });
    let pipeline = pipeline.start().unwrap();
    control.set(pipeline.control().clone()).unwrap();
    assert_eq!(run(pipeline, 0..100).await.dead_letters[0].id(), 51);
}
