//! Slow tasks that are given to a second worker.

use std::future::pending;

use dittoq::pipeline::{Context, Running, TaskError};
use dittoq::{Pipeline, Strategy};
use tokio::time::{Instant, sleep};

use crate::support::*;

/// How long a run takes in milliseconds, and whether it then succeeds.
type Script = (u64, bool);

/// A stage whose task scripts its ordinary run and its hedge, and whose output names the winner.
fn scripted(keys: &str, runs: &Runs) -> Running<[Script; 2], &'static str> {
    let runs = runs.clone();
    let handler = move |task: [Script; 2], cx: Context<_>| {
        runs.count(async move {
            let (time, succeeds) = task[usize::from(cx.is_extra())];
            nap(time).await?;
            let name = if cx.is_extra() { "hedge" } else { "owner" };
            succeeds.then_some(name).ok_or(TaskError::permanent(name))
        })
    };
    let pipeline = Pipeline::new(&config(keys)).stage("hedged", handler);
    pipeline.start().unwrap()
}

#[tokio::test(start_paused = true)]
async fn the_first_success_commits_and_a_failure_spoils_nothing() {
    for (task, winner, time) in [
        ([(1000, true), (5, true)], Ok("hedge"), 15),
        ([(12, true), (1000, true)], Ok("owner"), 12),
        ([(12, false), (50, true)], Ok("hedge"), 60),
        ([(50, true), (1, false)], Ok("owner"), 50),
        ([(12, false), (50, false)], Err("hedge"), 60),
    ] {
        let (runs, start) = (Runs::default(), Instant::now());
        let report = run(scripted("workers = 2; hedge = '10ms'", &runs), [task]).await;
        let errors = report
            .dead_letters
            .iter()
            .map(|it| Err(it.error().to_string()));
        let ends: Vec<_> = report.outputs.into_iter().map(Ok).chain(errors).collect();
        assert_eq!(
            (ends, start.elapsed()),
            (vec![winner.map_err(String::from)], time * MS)
        );
        let stage = &report.stats.stages[0];
        assert_eq!((runs.begun(), runs.now()), (2, 0));
        assert_eq!((stage.hedges, stage.discarded_runs), (1, 1), "{task:?}");
        assert_eq!(stage.hedge_wins, u64::from(winner == Ok("hedge")));
    }
}

#[tokio::test(start_paused = true)]
async fn the_loser_is_told_and_the_winner_is_not() {
    let (tx, mut rx) = tokio::sync::mpsc::unbounded_channel();
    let config = config("workers = 2; hedge = '10ms'");
    let pipeline = Pipeline::new(&config).stage("hedged", move |n: u64, cx: Context<u64>| {
        tx.send(cx.clone()).unwrap();
        async move {
            if cx.is_extra() {
                Ok(n)
            } else {
                pending().await
            }
        }
    });
    run(pipeline.start().unwrap(), [0]).await;
    let (owner, hedge) = (rx.recv().await.unwrap(), rx.recv().await.unwrap());
    assert!(owner.is_cancelled() && !hedge.is_cancelled());
    assert_eq!((owner.id(), owner.attempt()), (hedge.id(), hedge.attempt()));
}

#[tokio::test(start_paused = true)]
async fn only_an_idle_worker_takes_a_hedge() {
    let (runs, start) = (Runs::default(), Instant::now());
    let mut pipeline = scripted("workers = 2; hedge = '10ms'", &runs);
    pipeline
        .input()
        .send([(1000, true), (1, true)])
        .await
        .unwrap();
    for _ in 0..20 {
        pipeline.input().send([(5, true); 2]).await.unwrap();
    }
    while pipeline.outputs().recv().await != Some("hedge") {}
    assert_eq!((runs.begun(), start.elapsed()), (22, 101 * MS));
}

#[tokio::test(start_paused = true)]
async fn hedging_under_overload_adds_no_more_than_its_budget() {
    let budgets = [("10%", 40), ("2.5%", 10)].into_iter().cycle();
    for (strategy, (budget, most)) in Strategy::ALL.iter().zip(budgets) {
        let keys = format!(
            "strategy = '{strategy}'; workers = 64; hedge = '1ms'; hedge_budget = '{budget}'"
        );
        let runs = Runs::default();
        let pipeline = scripted(&keys, &runs);
        // Every task is slow enough for a hedge, and there is always a worker free to take one.
        for _ in 0..400 {
            pipeline.input().send([(40, true); 2]).await.unwrap();
            sleep(2 * MS).await;
        }
        let stats = pipeline.join().await.stats;
        assert_eq!((stats.stages[0].hedges, runs.begun()), (most, 400 + most));
    }
}

#[tokio::test(start_paused = true)]
async fn a_learned_percentile_hedges_the_stragglers_alone() {
    let runs = Runs::default();
    let pipeline = scripted("workers = 2; hedge = 'p90'", &runs);
    for n in 1..=500 {
        let (start, straggles) = (Instant::now(), n % 50 == 0);
        let task = [(if straggles { 1000 } else { 4 }, true), (4, true)];
        pipeline.input().submit(task).await.unwrap();
        assert_eq!(start.elapsed(), if straggles { 8 * MS } else { 4 * MS });
    }
    assert_eq!(pipeline.stats().stages[0].hedge_wins, 10);
}

#[tokio::test(start_paused = true)]
async fn a_straggler_that_began_before_any_percentile_was_learned_is_hedged() {
    let (pipeline, start) = (
        scripted("workers = 2; hedge = 'p95'", &Runs::default()),
        Instant::now(),
    );
    let tasks = [[(1_000_000, true), (1, true)]]
        .into_iter()
        .chain([[(1, true); 2]; 30]);
    assert_eq!(run(pipeline, tasks).await.outputs[30], "hedge");
    assert_eq!(start.elapsed(), 31 * MS);
}
