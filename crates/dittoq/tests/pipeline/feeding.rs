//! Stages that feed themselves.

use dittoq::Pipeline;
use dittoq::pipeline::{Context, TaskError};
use tokio::time::sleep;

use crate::support::*;

const NODES: u64 = 3000;

/// Walks a tree whose nodes are numbered from 0, level by level.
async fn walk(node: u64, cx: Context<u64>) -> Result<u64, TaskError> {
    let children = (3 * node + 1..=3 * node + 3).filter(|child| *child < NODES);
    children.for_each(|child| cx.feed(child));
    Ok(node)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn feeding_through_a_full_channel_ends_exactly_when_no_work_is_left() {
    for config in on_every_strategy("workers = 4; capacity = 1; duplicates = 'run'") {
        let pipeline = Pipeline::new(&config)
            .stage("walk", walk)
            .stage("echo", echo);
        assert_eq!(
            sorted(run(pipeline.start().unwrap(), [0]).await.outputs),
            upto(NODES)
        );
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn statistics_never_show_a_lone_moving_task_as_done() {
    const HOPS: u64 = 20_000;
    let pipeline = Pipeline::new(&config("workers = 4"))
        .stage("hop", |n: u64, cx: Context<u64>| async move {
            if n < HOPS {
                cx.feed(n + 1);
            }
            tokio::task::yield_now().await;
            Ok(n)
        })
        .stage("echo", echo)
        .discard_outputs();
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(1).await.unwrap();
    loop {
        let stats = pipeline.stats();
        assert!(stats.stages[1].completed <= stats.stages[0].completed);
        if stats.pending == 0 {
            assert_eq!(stats.outputs, HOPS);
            break;
        }
        std::thread::yield_now();
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_run_that_commits_feeds() {
    let config = config("workers = 2; retries = 1; hedge = '10ms'");
    let pipeline = Pipeline::new(&config).stage("feed", |n: u64, cx: Context<u64>| async move {
        if n == 0 {
            cx.feed(10 * u64::from(cx.attempt()) + u64::from(cx.is_extra()));
            match (cx.attempt(), cx.is_extra()) {
                (1, _) => return Err("once more".into()),
                (_, false) => sleep(HOUR).await,
                (_, true) => {}
            }
        }
        Ok(n)
    });
    assert_eq!(
        sorted(run(pipeline.start().unwrap(), [0]).await.outputs),
        [0, 21]
    );
}

#[tokio::test(start_paused = true)]
async fn a_context_that_is_kept_cannot_feed_through_a_later_run() {
    let pipeline = Pipeline::new(&config("workers = 1")).stage("leak", |n, cx: Context<u64>| {
        tokio::spawn(async move {
            sleep(15 * MS).await;
            cx.feed(0);
        });
        nap(n)
    });
    assert_eq!(
        run(pipeline.start().unwrap(), [10; 3]).await.outputs,
        [10; 3]
    );
}
