//! What a timeout counts: the run, the whole run, and nothing else.

use std::sync::mpsc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dittoq::Pipeline;
use dittoq::pipeline::{ErrorKind, blocking};
use futures::FutureExt;
use tokio::runtime::Builder;
use tokio::time::{advance, sleep};

use crate::support::*;

/// Stands for a large tree, or a temporary folder. Dropping it takes an hour of the paused clock.
struct SlowToDrop;

impl Drop for SlowToDrop {
    fn drop(&mut self) {
        _ = advance(HOUR).now_or_never();
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_one_task_is_not_charged_to_the_next() {
    // The first takes the path for quick runs, and the second the general one.
    for keys in ["timeout = '1s'", "timeout = '1s'; hedge = '10m'"] {
        let config = config(&format!("workers = 1; {keys}"));
        let pipeline = Pipeline::new(&config).stage("nap", |_: Arc<SlowToDrop>| nap(10));
        let tasks = (0..6).map(|_| Arc::new(SlowToDrop));
        assert_eq!(run(pipeline.start().unwrap(), tasks).await.stats.dead, 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_run_that_has_finished_has_not_timed_out() {
    // The response is there at the deadline, but the task that passes it on has yet to run.
    let fetch = |_: u64| async { Ok(tokio::spawn(sleep(10 * MS)).await?) };
    let pipeline = Pipeline::new(&config("timeout = '10ms'")).stage("fetch", fetch);
    assert_eq!(run(pipeline.start().unwrap(), 0..20).await.stats.dead, 0);
}

#[test]
fn waiting_for_a_blocking_thread_is_not_charged_to_the_run() {
    let mut runtime = Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true);
    let runtime = runtime.max_blocking_threads(1).build().unwrap();
    runtime.block_on(async {
        let (release, released) = mpsc::channel::<()>();
        let occupant = tokio::task::spawn_blocking(move || released.recv());
        let pipeline = Pipeline::new(&config("timeout = '1s'"));
        let pipeline = pipeline.stage("work", blocking(|n: u64| Ok(n)));
        let pipeline = pipeline.start().unwrap();
        pipeline.input().send(7).await.unwrap();
        for _ in 0..10 {
            advance(HOUR).await;
        }
        release.send(()).unwrap();
        occupant.await.unwrap().unwrap();
        assert_eq!(pipeline.join().await.outputs, [7]);
    });
}

#[tokio::test]
async fn the_iterator_of_a_blocking_handler_is_part_of_its_run() {
    let threads = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&threads);
    let lines = move |count: u64| {
        let seen = Arc::clone(&seen);
        Ok((0..count).inspect(move |_| {
            seen.lock().unwrap().push(std::thread::current().id());
            std::thread::sleep(Duration::from_millis(10));
        }))
    };
    let pipeline = Pipeline::new(&config("timeout = '50ms'")).stage_many("lines", blocking(lines));
    let report = run(pipeline.start().unwrap(), [600]).await;
    assert_eq!(report.dead_letters[0].error().kind(), ErrorKind::TimedOut);
    while Arc::strong_count(&threads) > 1 {
        sleep(MS).await;
    }
    let threads = threads.lock().unwrap();
    assert!(threads.len() < 600 && !threads.contains(&std::thread::current().id()));
}
