//! Settings that change while tasks flow.

use dittoq::pipeline::SubmitError;
use dittoq::{Config, Pipeline, Strategy};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn swaps_under_load_lose_nothing() {
    let pipeline = Pipeline::new(&config("")).stage("a", echo).stage("b", echo);
    let pipeline = pipeline.start().unwrap();
    let control = pipeline.control().clone();
    let swapper = std::thread::spawn(move || {
        let mut swaps = 0;
        while control.stats().outputs < 20_000 {
            let strategy = Strategy::ALL[swaps % Strategy::ALL.len()];
            let (workers, capacity) = (1 + swaps % 7, 1 << (swaps % 9));
            let duplicates = ["run", "skip", "run"][swaps % 3];
            control.reload(&config(&format!(
                "strategy = '{strategy}'; workers = {workers}; capacity = {capacity}; \
                 duplicates = '{duplicates}'"
            )));
            swaps += 1;
            std::thread::sleep(MS);
        }
    });
    assert_eq!(sorted(run(pipeline, 0..20_000).await.outputs), upto(20_000));
    swapper.join().unwrap();
}

#[tokio::test]
async fn tasks_queued_before_a_swap_run_before_those_queued_after() {
    let pipeline = Pipeline::new(&config("workers = 1")).stage("swap", echo);
    let pipeline = pipeline.start().unwrap();
    (0..3).for_each(|n| pipeline.input().try_send(n).unwrap());
    pipeline.reload(&config("workers = 1; strategy = 'set-stack'"));
    (3..6).for_each(|n| pipeline.input().try_send(n).unwrap());
    let report = pipeline.join().await;
    assert_eq!(report.outputs, [0, 1, 2, 5, 4, 3]);
    assert_eq!(report.stats.stages[0].strategy, Strategy::SetStack);
}

#[tokio::test(start_paused = true)]
async fn workers_come_at_once_and_go_when_their_runs_end() {
    let runs = Runs::default();
    let counted = runs.clone();
    let pipeline = Pipeline::new(&config("workers = 2"))
        .stage("nap", move |n| counted.count(nap(n)))
        .start()
        .unwrap();
    (0..200).for_each(|_| pipeline.input().try_send(10).unwrap());
    for (workers, at_once) in [(8, 8), (1, 8), (3, 3)] {
        pipeline.reload(&config(&format!("workers = {workers}")));
        sleep(MS).await;
        assert_eq!(runs.now(), at_once);
        sleep(11 * MS).await;
        assert_eq!(runs.now(), workers);
    }
    assert_eq!(
        (pipeline.join().await.outputs.len(), runs.begun()),
        (200, 200)
    );
}

#[tokio::test(start_paused = true)]
async fn a_larger_capacity_lets_a_waiting_sender_in() {
    let pipeline = Pipeline::new(&config("workers = 1; capacity = 2"));
    let pipeline = pipeline
        .stage("stuck", |_: u64| nap(1 << 30))
        .start()
        .unwrap();
    assert_eq!(fill(&pipeline).await, 3);
    pipeline.reload(&config("workers = 1; capacity = 10"));
    assert_eq!(fill(&pipeline).await, 8);
}

#[tokio::test(start_paused = true)]
async fn a_new_policy_applies_to_the_next_run_of_an_idle_worker() {
    let pipeline = Pipeline::new(&config(""))
        .stage("nap", nap)
        .start()
        .unwrap();
    pipeline.input().submit(50).await.unwrap();
    pipeline.reload(&config("timeout = '10ms'; retries = 2"));
    let result = pipeline.input().submit(50).await;
    assert!(matches!(result, Err(SubmitError::Dead(letter)) if letter.attempts() == 3));
}

#[tokio::test]
async fn a_broken_file_keeps_the_old_settings() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("dittoq.toml");
    let write = |strategy| std::fs::write(&path, format!("[defaults]\nstrategy = '{strategy}'"));
    write("lock-free").unwrap();
    let pipeline = Pipeline::new(&Config::load(&path).unwrap()).stage("watched", echo);
    let pipeline = pipeline.start().unwrap();
    let control = pipeline.control().clone();
    let watch = Config::watch(&path, move |config| control.reload(config)).unwrap();
    let strategy = || pipeline.stats().stages[0].strategy;

    write("set-qeue").unwrap();
    while watch.error().is_none() {
        sleep(10 * MS).await;
    }
    assert_eq!(pipeline.input().submit(1).await.unwrap(), 1);
    assert_eq!(strategy(), Strategy::LockFree);

    write("set-queue").unwrap();
    while strategy() != Strategy::SetQueue {
        sleep(10 * MS).await;
    }
    assert_eq!(pipeline.input().submit(2).await.unwrap(), 2);
}
