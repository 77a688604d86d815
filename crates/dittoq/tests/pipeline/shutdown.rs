//! Stopping, with or without work left.

use std::time::Duration;

use dittoq::Pipeline;
use dittoq::pipeline::{Context, SubmitError, TaskError};
use futures::FutureExt;
use futures::executor::block_on;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use crate::support::*;

async fn erratic(n: u64, cx: Context<u64>) -> Result<u64, TaskError> {
    match (n * 31 + u64::from(cx.attempt())) % 97 {
        0 => Err(TaskError::permanent("dead")),
        1..=3 => Err("retried".into()),
        4 if !cx.is_extra() => nap(5).await.map(|_| n),
        _ => Ok(n),
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn under_load_every_accepted_task_is_completed_dead_or_handed_back() {
    let keys = "workers = 4; capacity = 8; retries = 2; hedge = '1ms'; duplicates = 'run'";
    for (round, config) in (0..3).flat_map(|_| on_every_strategy(keys)).enumerate() {
        let pipeline = Pipeline::new(&config)
            .stage("first", erratic)
            .stage_batch("batch", 3, MS, |batch: Vec<u64>| async { Ok(batch) })
            .stage("last", erratic);
        let pipeline = if round % 3 == 0 {
            pipeline.ordered(32)
        } else {
            pipeline
        };
        let pipeline = pipeline.start().unwrap();
        let senders = [0, 1].map(|first| {
            let input = pipeline.input().clone();
            std::thread::spawn(move || {
                let tasks = (first..).step_by(2);
                Vec::from_iter(tasks.take_while(|n| input.send_blocking(*n).is_ok()))
            })
        });
        sleep(5 * MS).await;
        let report = pipeline.shutdown(round as u32 % 2 * MS).await;

        let accepted = sorted(senders.into_iter().flat_map(|it| it.join().unwrap()));
        let dead = report
            .dead_letters
            .iter()
            .map(|it| *it.task::<u64>().unwrap());
        let unfinished = report
            .unfinished
            .iter()
            .map(|it| *it.task::<u64>().unwrap());
        assert_eq!(
            sorted(dead.chain(unfinished).chain(report.outputs)),
            accepted
        );
        assert_eq!(report.stats.accepted, accepted.len() as u64);
        assert_eq!(report.stats.handed_back, report.unfinished.len() as u64);
        assert_eq!(report.stats.pending, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_returns_as_soon_as_the_work_has_drained() {
    let pipeline = Pipeline::new(&config("workers = 1")).stage("nap", nap);
    let (pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    (0..3).for_each(|_| pipeline.input().try_send(10).unwrap());
    let report = pipeline.shutdown(HOUR).await;
    assert_eq!((report.outputs.len(), report.unfinished.len()), (3, 0));
    assert_eq!(start.elapsed(), 30 * MS);
}

#[tokio::test(start_paused = true)]
async fn at_the_deadline_each_task_is_handed_back_once_from_where_it_stood() {
    let runs = Runs::default();
    let counted = runs.clone();
    let config = config("workers = 2; retries = 1; backoff_min = '1h'; hedge = '5ms'");
    let pipeline = Pipeline::new(&config)
        .stage("show", |n: u64| async move {
            if n == 0 {
                Err("waits for a retry".into())
            } else {
                Ok(n.to_string())
            }
        })
        .stage("hang", move |_| {
            counted.count(sleep(HOUR)).then(|()| echo(0))
        });
    let (pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    (0..2).for_each(|n| pipeline.input().try_send(n).unwrap());
    sleep(10 * MS).await;
    pipeline.input().send(2).await.unwrap();

    let left = pipeline.shutdown(10 * MS).await.unfinished;
    assert_eq!((start.elapsed(), runs.begun(), runs.now()), (20 * MS, 2, 0));
    let places = left
        .iter()
        .map(|it| (it.id(), it.stage(), it.task::<String>().cloned()));
    assert_eq!(
        sorted(places),
        [
            (0, "show", None),
            (1, "hang", Some("1".into())),
            (2, "hang", Some("2".into()))
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn a_token_starts_the_shutdown_and_a_shorter_deadline_ends_it() {
    let pipeline = Pipeline::new(&config("workers = 1; capacity = 1")).stage("nap", nap);
    let (input, _outputs, control) = pipeline.start().unwrap().split();
    let (token, start) = (CancellationToken::new(), Instant::now());
    let impatient = async {
        sleep(10 * MS).await;
        token.cancel();
        sleep(10 * MS).await;
        control.shutdown(Duration::ZERO).await
    };
    let (first, second, running, queued, refused) = futures::join!(
        control.shutdown_on(token.cancelled(), HOUR),
        impatient,
        input.submit(1000),
        input.submit(1001),
        input.submit(1002),
    );
    assert_eq!((first.len() + second.len(), start.elapsed()), (2, 20 * MS));
    assert!(matches!(running, Err(SubmitError::Stopped)));
    assert!(matches!(queued, Err(SubmitError::Stopped)));
    assert!(matches!(refused, Err(SubmitError::Closed(1002))));
}

#[tokio::test(start_paused = true)]
async fn waiting_for_a_signal_ends_with_the_pipeline() {
    let pipeline = Pipeline::new(&config("")).stage("nap", nap);
    let (input, _, control) = pipeline.start().unwrap().split();
    input.send(5).await.unwrap();
    drop(input);
    let never = std::future::pending::<()>();
    assert!(control.shutdown_on(never, Duration::ZERO).await.is_empty());
    assert_eq!(control.stats().outputs, 1);
}

#[tokio::test(start_paused = true)]
async fn a_dropped_pipeline_finishes_its_tasks_and_leaves_nothing_running() {
    let runs = Runs::default();
    let counted = runs.clone();
    let pipeline = Pipeline::new(&config("workers = 1"));
    let pipeline = pipeline
        .stage("nap", move |n| counted.count(nap(n)))
        .start()
        .unwrap();
    (0..5).for_each(|_| pipeline.input().try_send(10).unwrap());
    drop(pipeline);
    sleep(HOUR).await;
    let alive = tokio::runtime::Handle::current()
        .metrics()
        .num_alive_tasks();
    assert_eq!((runs.begun(), alive), (5, 0));
}

#[test]
fn nobody_is_left_waiting_when_the_runtime_shuts_down() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let pipeline = Pipeline::new(&config("workers = 1")).stage("nap", nap);
    let pipeline = runtime.block_on(async { pipeline.start().unwrap() });
    let (input, mut outputs, control) = pipeline.split();
    input.send_blocking(1 << 30).unwrap();
    let mut call = Box::pin(input.submit(1));
    assert!((&mut call).now_or_never().is_none());

    drop(runtime);
    assert!(matches!(block_on(call), Err(SubmitError::Stopped)));
    assert!(input.send_blocking(2).is_err());
    assert_eq!(outputs.recv_blocking(), None);
    assert_eq!(block_on(control.join()).pending, 2);
}
