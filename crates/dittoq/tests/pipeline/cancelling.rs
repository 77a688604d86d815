//! Cancelling a task by its id, wherever it is.

use std::sync::mpsc;
use std::time::Duration;

use dittoq::pipeline::{Context, ControlError, Emitter, TaskError, TaskState, blocking};
use dittoq::{Config, Pipeline};
use tokio::time::{Instant, sleep};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_task_is_cancelled_while_it_is_delayed_queued_running_or_retrying() {
    let runs = Runs::default();
    let counted = runs.clone();
    let pipeline = Pipeline::new(&config("workers = 1; retries = 1"))
        .on_completion(|task| assert_eq!(task, 5))
        .stage("cancelled", move |task: u64| {
            counted.count(async move {
                if task == 0 {
                    Err(TaskError::retry_after(HOUR))
                } else {
                    nap(task).await
                }
            })
        });
    let (pipeline, start) = (pipeline.ordered(8).start().unwrap(), Instant::now());
    let task = |task| pipeline.input().task(task);
    let tasks = [task(1).delay(HOUR), task(0), task(3_600_000), task(2)];
    let ids = tasks.map(|it| it.try_send().unwrap());
    task(5).try_send().unwrap();
    sleep(MS).await;
    use TaskState::{Cancelled, Queued, Retrying, Running, Scheduled};
    for (id, before) in ids.into_iter().zip([Scheduled, Retrying, Running, Queued]) {
        assert_eq!(state(&pipeline, id).await, before);
        for _ in 0..2 {
            assert_eq!(
                (
                    pipeline.control().cancel(id).await,
                    state(&pipeline, id).await
                ),
                (Ok(()), Cancelled)
            );
        }
    }
    let report = pipeline.join().await;
    assert_eq!(
        (report.outputs, report.stats.cancelled, runs.begun()),
        (vec![5], 4, 3)
    );
    assert_eq!((start.elapsed(), report.stats.dead), (6 * MS, 0));
    assert_eq!(
        metric("tasks_total", "cancelled", "outcome=\"cancelled\""),
        4.0
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_blocking_handler_is_told_and_neither_its_result_nor_what_it_fed_goes_on() {
    let (tell, told) = mpsc::channel();
    let handler = move |task: u64, cx: Context<u64>| {
        cx.feed(task + 1);
        tell.send("began").unwrap();
        while !cx.is_cancelled() {
            std::thread::sleep(MS);
        }
        Ok(tell.send("told")?)
    };
    let pipeline = Pipeline::new(&Config::default())
        .stage("block", blocking(handler))
        .start()
        .unwrap();
    let id = pipeline.input().task(0).send().await.unwrap();
    assert_eq!(told.recv(), Ok("began"));
    pipeline.control().cancel(id).await.unwrap();
    assert_eq!(told.recv(), Ok("told"));
    let stats = pipeline.join().await.stats;
    assert_eq!(
        (
            stats.outputs,
            stats.stages[0].entered,
            stats.stages[0].cancelled
        ),
        (0, 1, 1)
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn a_task_gives_its_output_exactly_if_its_cancellation_came_too_late() {
    let pipeline = Pipeline::new(&config("capacity = 'unbounded'"))
        .stage("first", echo)
        .stage("last", echo);
    let (pipeline, mut too_late) = (pipeline.start().unwrap(), Vec::new());
    for task in 0..5000 {
        let id = pipeline.input().task(task).send().await.unwrap();
        (0..task % 500 * 4).for_each(|_| std::hint::spin_loop());
        match pipeline.control().cancel(id).await {
            Ok(()) => {}
            Err(ControlError::Ended(_, TaskState::Completed)) => too_late.push(task),
            Err(error) => panic!("{error}"),
        }
    }
    let report = pipeline.join().await;
    assert_eq!(report.stats.cancelled + report.stats.outputs, 5000);
    assert_eq!(sorted(report.outputs), too_late);
}

#[tokio::test(start_paused = true)]
async fn both_runs_of_a_hedged_task_and_both_halves_of_a_fork_are_stopped() {
    let runs = Runs::default();
    let hang = || {
        let runs = runs.clone();
        move |_: u64| runs.count(std::future::pending::<Result<(), TaskError>>())
    };
    let pipeline = Pipeline::new(&config("workers = 2; hedge = '1ms'")).fork(
        |left| left.stage("left", hang()),
        |right| right.stage("right", hang()),
    );
    let pipeline = pipeline.start().unwrap();
    let id = pipeline.input().task(0).send().await.unwrap();
    sleep(SECOND).await;
    assert_eq!(runs.now(), 4);
    pipeline.control().cancel(id).await.unwrap();
    assert_eq!((pipeline.join().await.stats.cancelled, runs.now()), (1, 0));
}

#[tokio::test(start_paused = true)]
async fn all_that_came_of_a_task_is_cancelled_with_it() {
    let endless = |_: u64, mut out: Emitter<u64>| async move {
        loop {
            out.send(1000).await?;
        }
    };
    let pipeline = Pipeline::new(&config("capacity = 4; workers = 1"))
        .stage_stream("endless", endless)
        .stage("slow", nap);
    let pipeline = pipeline.start().unwrap();
    let id = pipeline.input().task(0).send().await.unwrap();
    sleep(2500 * MS).await;
    pipeline.control().cancel(id).await.unwrap();
    assert_eq!(pipeline.join().await.outputs.len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_batch_goes_on_without_its_cancelled_tasks() {
    let pipeline = Pipeline::new(&config("workers = 1")).stage_batch(
        "batch",
        4,
        MS,
        |tasks: Vec<u64>| async move {
            sleep(SECOND).await;
            Ok(Vec::from_iter(
                tasks.iter().map(|task| (*task, tasks.len())),
            ))
        },
    );
    let pipeline = pipeline.start().unwrap();
    let ids = [0, 1, 2, 3].map(|task| pipeline.input().task(task).try_send().unwrap());
    pipeline.control().cancel(ids[0]).await.unwrap();
    sleep(10 * MS).await;
    pipeline.control().cancel(ids[2]).await.unwrap();
    let report = pipeline.join().await;
    assert_eq!(
        (report.outputs, report.stats.stages[0].cancelled),
        (vec![(1, 3), (3, 3)], 2)
    );
}

#[tokio::test(start_paused = true)]
async fn cancelling_frees_a_partition_at_once() {
    let pipeline = Pipeline::new(&config(
        "partition_workers = 1; partition_capacity = 2; retries = 1",
    ))
    .partition_by(|_: &u64| ())
    .stage("held", |task: u64| async move {
        (task > 0)
            .then_some(task)
            .ok_or(TaskError::retry_after(HOUR))
    });
    let (pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    let ids = [0, 1].map(|task| pipeline.input().task(task).try_send().unwrap());
    sleep(MS).await;
    assert!(pipeline.input().try_send(2).is_err());
    pipeline.control().cancel(ids[1]).await.unwrap();
    pipeline.input().try_send(2).unwrap();
    pipeline.control().cancel(ids[0]).await.unwrap();
    assert_eq!(
        (pipeline.join().await.outputs, start.elapsed()),
        (vec![2], MS)
    );
}

#[tokio::test(start_paused = true)]
async fn a_key_never_lets_one_cancellation_take_another_task_with_it() {
    let pipeline = Pipeline::new(&config(""))
        .key(|task: &u64| task % 10)
        .stage("keyed", echo)
        .start()
        .unwrap();
    let (control, send) = (pipeline.control(), |task| {
        pipeline.input().task(task).try_send().unwrap()
    });
    let (holder, follower) = (send(1), send(11));
    assert_eq!(
        control.cancel(holder).await,
        Err(ControlError::Shared(holder))
    );
    assert_eq!(state(&pipeline, follower).await, TaskState::Skipped);
    control.cancel(send(2)).await.unwrap();
    send(12);
    assert_eq!(pipeline.join().await.outputs, [1, 12]);
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_hands_back_no_cancelled_task() {
    let pipeline = Pipeline::new(&Config::default())
        .stage("paused", echo)
        .start()
        .unwrap();
    pipeline.control().pause("paused").await.unwrap();
    let ids = [0, 1].map(|task| pipeline.input().task(task).try_send().unwrap());
    pipeline.control().cancel(ids[0]).await.unwrap();
    let report = pipeline.shutdown(Duration::ZERO).await;
    assert_eq!(
        (
            report.unfinished.len(),
            report.unfinished[0].id(),
            report.stats.cancelled
        ),
        (1, 1, 1)
    );
}
