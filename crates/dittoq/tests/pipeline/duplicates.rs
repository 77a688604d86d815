//! Tasks that the channel gives to two workers.
//!
//! Only workers on two cores that take at the same instant get a duplicate, so these tests go on
//! until they have seen some. The race among runs is also checked under loom.

use std::time::{Duration, Instant};

use dittoq::pipeline::{Context, StageStats, TaskError};
use dittoq::{Pipeline, Strategy};

use crate::support::*;

const TASKS: u64 = 4000;

/// Runs rounds of tasks until `enough` accepts one, and checks that each task had one output.
async fn until<F, Fut>(
    keys: &str,
    handler: impl Fn() -> F,
    mut enough: impl FnMut(&StageStats) -> bool,
) where
    F: Fn(u64, Context<u64>) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<u64, TaskError>> + Send,
{
    let start = Instant::now();
    for strategy in [Strategy::SetQueue, Strategy::SetStack].iter().cycle() {
        let keys = format!("strategy = '{strategy}'; workers = 8; capacity = 'unbounded'; {keys}");
        let pipeline = Pipeline::new(&config(&keys)).stage("race", handler());
        let report = run(pipeline.start().unwrap(), 0..TASKS).await;
        let dead = report.dead_letters.iter().map(|letter| letter.id());
        assert_eq!(sorted(report.outputs.into_iter().chain(dead)), upto(TASKS));
        if enough(&report.stats.stages[0]) {
            return;
        }
        if start.elapsed() > Duration::from_secs(5) {
            return eprintln!("skipped in part: no two workers took at the same instant");
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_skipped_duplicate_never_runs() {
    let (runs, mut rounds) = (Runs::default(), 0);
    let handler = || {
        let runs = runs.clone();
        move |n, _| runs.count(echo(n))
    };
    until("duplicates = 'skip'", handler, |stage| {
        rounds += 1;
        assert_eq!((runs.begun(), stage.discarded_runs), (rounds * TASKS, 0));
        stage.channel.duplicates > 0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn of_the_holders_that_run_one_commits() {
    let (runs, mut decided) = (Runs::default(), 0);
    let handler = || {
        let runs = runs.clone();
        move |n, _| runs.count(echo(n))
    };
    until("duplicates = 'run'", handler, |stage| {
        decided += stage.completed + stage.discarded_runs;
        assert_eq!(runs.begun(), decided);
        assert!(stage.discarded_runs <= stage.channel.duplicates);
        stage.discarded_runs > 0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_duplicate_that_succeeds_saves_a_task_whose_owner_fails() {
    let saved = Runs::default();
    let handler = || {
        let saved = saved.clone();
        move |n: u64, cx: Context<u64>| {
            let saved = saved.clone();
            async move {
                if !cx.is_extra() {
                    return Err(TaskError::permanent("the owner always fails"));
                }
                drop(saved.begin());
                tokio::task::yield_now().await;
                Ok(n)
            }
        }
    };
    let mut before = 0;
    until("duplicates = 'run'", handler, |stage| {
        let extra_runs = saved.begun() - std::mem::replace(&mut before, saved.begun());
        assert_eq!(stage.completed > 0, extra_runs > 0);
        assert_eq!(stage.discarded_runs, extra_runs);
        stage.completed > 0
    })
    .await;
}
