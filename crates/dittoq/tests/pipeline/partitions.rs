//! Limits, order and fair turns by key.

use std::sync::Arc;
use std::time::Duration;

use dittoq::pipeline::{Context, Running, StageOptions, TaskError};
use dittoq::{Config, Pipeline, TrySendError};
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

/// A tenant, and the number of one of its tasks.
type Job = (u8, u64);

fn by_tenant(keys: &str) -> Pipeline<Job> {
    Pipeline::new(&config(keys)).partition_by(|job: &Job| job.0)
}

fn send_all<O>(pipeline: &Running<Job, O>, tenant: u8, count: u64)
where
    O: Send + 'static,
{
    (0..count).for_each(|number| pipeline.input().try_send((tenant, number)).unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_small_tenant_waits_one_turn_behind_a_large_one_on_every_strategy() {
    for config in on_every_strategy("workers = 1; partition_capacity = 2000") {
        let pipeline = Pipeline::new(&config)
            .partition_by(|job: &Job| job.0)
            .stage("fair", |job: Job| async move { nap(10).await.map(|_| job) });
        let pipeline = pipeline.discard_outputs().start().unwrap();
        send_all(&pipeline, 0, 2000);
        sleep(95 * MS).await;
        let start = Instant::now();
        pipeline.input().submit((1, 0)).await.unwrap();
        assert_eq!(start.elapsed(), 25 * MS);
        assert_eq!(pipeline.shutdown(Duration::ZERO).await.stats.pending, 0);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn one_worker_for_each_key_keeps_its_order_through_retries_and_a_later_stage() {
    let flaky = |job: Job, cx: Context<Job>| async move {
        tokio::task::yield_now().await;
        (job.1 % 50 != 7 || cx.attempt() > 2)
            .then_some(job)
            .ok_or("flaky".into())
    };
    for config in on_every_strategy(
        "workers = 6; partition_workers = 1; capacity = 3; retries = 2; backoff_max = '1ms'; duplicates = 'run'",
    ) {
        let pipeline = Pipeline::new(&config)
            .partition_by(|job: &Job| job.0)
            .stage("first", flaky)
            .partition_by(|job: &Job| job.0)
            .stage("second", flaky);
        let jobs = (0..1000).map(|it| ((it % 5) as u8, it / 5));
        let outputs = run(pipeline.start().unwrap(), jobs).await.outputs;
        for tenant in 0..5 {
            let numbers = outputs.iter().filter(|it| it.0 == tenant).map(|it| it.1);
            assert_eq!(Vec::from_iter(numbers), upto(200));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_limit_on_runs_is_for_each_key_counts_hedges_and_can_be_reloaded() {
    let keys = |limit| {
        format!("workers = 16; hedge = '1ms'; hedge_budget = '100%'; partition_workers = {limit}")
    };
    let runs = [Runs::default(), Runs::default()];
    let counted = runs.clone();
    let pipeline = by_tenant(&keys(2)).stage("limited", move |job: Job| {
        counted[job.0 as usize].count(nap(10))
    });
    let pipeline = pipeline.start().unwrap();
    send_all(&pipeline, 0, 40);
    send_all(&pipeline, 1, 1);
    sleep(45 * MS).await;
    assert_eq!(
        (
            runs[0].peak(),
            runs[1].peak(),
            pipeline.stats().stages[0].hedges
        ),
        (2, 2, 1)
    );
    pipeline.reload(&config(&keys(5)));
    assert_eq!(
        (pipeline.join().await.outputs.len(), runs[0].peak()),
        (41, 5)
    );
}

#[tokio::test(start_paused = true)]
async fn each_key_has_a_rate_and_a_burst_of_its_own_even_when_it_is_idle_between_tasks() {
    let pipeline =
        by_tenant("partition_rate = '1/10s'; partition_burst = 2").stage("limited", stamp());
    let pipeline = pipeline.start().unwrap();
    send_all(&pipeline, 0, 4);
    let mut one_by_one = Vec::new();
    for number in 0..3 {
        one_by_one.push(pipeline.input().submit((1, number)).await.unwrap().1);
    }
    assert_eq!(one_by_one, [0, 0, 10]);
    let starts = pipeline.join().await.outputs.into_iter().map(|it| it.1);
    assert_eq!(Vec::from_iter(starts), [0, 0, 10, 20]);
}

#[tokio::test(start_paused = true)]
async fn a_tenant_that_is_down_holds_back_only_its_own_senders() {
    let keys = "workers = 16; retries = 100; backoff_min = '1h'; partition_capacity = 3000";
    let pipeline = by_tenant(keys).stage("tenant-down", |job: Job| async move {
        (job.0 != 0)
            .then_some(job)
            .ok_or("connection refused".into())
    });
    let pipeline = pipeline.start().unwrap();
    send_all(&pipeline, 0, 3000);
    sleep(MS).await;
    assert_eq!(pipeline.stats().stages[0].retrying, 3000);
    assert!(matches!(
        pipeline.input().try_send((0, 0)),
        Err(TrySendError::Full(_))
    ));
    assert!(
        timeout(SECOND, pipeline.input().send((0, 0)))
            .await
            .is_err()
    );

    let start = Instant::now();
    pipeline.input().submit((1, 0)).await.unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
    assert_eq!(
        pipeline.shutdown(Duration::ZERO).await.unfinished.len(),
        3000
    );
}

#[tokio::test(start_paused = true)]
async fn the_capacity_bounds_the_keys_and_every_waiting_sender_gets_in() {
    let pipeline = by_tenant("capacity = 3; partition_capacity = 2")
        .stage("few-keys", |job: Job| async move { Ok(job) });
    let pipeline = pipeline.start().unwrap();
    pipeline.control().pause("few-keys").await.unwrap();
    (0..3).for_each(|tenant| send_all(&pipeline, tenant, 2));
    assert!(pipeline.input().try_send((3, 0)).is_err());
    assert_eq!(pipeline.stats().stages[0].partitions, 3);
    let waiting = |reason| metric("tasks_waiting", "few-keys", reason);
    assert_eq!(
        (
            metric("depth", "few-keys", ""),
            waiting("partition"),
            waiting("held")
        ),
        (3.0, 3.0, 0.0)
    );

    for job in (0..100).map(|it| ((it % 7) as u8, it)) {
        let input = pipeline.input().clone();
        // Every third sender gives up, perhaps just after it was woken.
        let patience = if job.1 % 3 == 0 { SECOND } else { HOUR };
        tokio::spawn(async move { timeout(patience, input.send(job)).await });
    }
    sleep(SECOND).await;
    pipeline.control().resume("few-keys").await.unwrap();
    let (start, outputs) = (Instant::now(), pipeline.join().await.outputs);
    assert!(
        outputs.len() >= 6 + 66 && start.elapsed().is_zero(),
        "{}",
        outputs.len()
    );
}

#[tokio::test(start_paused = true)]
async fn a_priority_goes_first_within_its_key_and_among_the_keys() {
    let pipeline = by_tenant("workers = 1").stage("ranked", |job: Job| async move { Ok(job) });
    let pipeline = pipeline.start().unwrap();
    (0..3).for_each(|tenant| send_all(&pipeline, tenant, 1));
    pipeline
        .input()
        .task((2, 9))
        .priority(1)
        .try_send()
        .unwrap();
    assert_eq!(
        pipeline.join().await.outputs,
        [(2, 9), (0, 0), (1, 0), (2, 0)]
    );
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_hands_a_key_back_in_its_order() {
    let pipeline = by_tenant("partition_workers = 1; retries = 1").stage("stuck", |_: Job| async {
        Err::<(), _>(TaskError::retry_after(HOUR).for_whole_partition())
    });
    let pipeline = pipeline.start().unwrap();
    send_all(&pipeline, 0, 5);
    let unfinished = pipeline.shutdown(SECOND).await.unfinished;
    let numbers = unfinished
        .iter()
        .map(|it| (it.task::<Job>().unwrap().1, it.due().is_some()));
    assert_eq!(
        Vec::from_iter(numbers),
        [(0, true), (1, false), (2, false), (3, false), (4, false)]
    );
}

#[tokio::test(start_paused = true)]
async fn an_idle_key_is_dropped_and_tasks_whose_key_panics_still_run() {
    let key = Arc::new(0);
    let shared = Arc::clone(&key);
    let pipeline = Pipeline::new(&config("partition_rate = '1/s'"))
        .partition_by(move |task: &u64| match task {
            0 => Arc::clone(&shared),
            _ => std::panic::resume_unwind(Box::new("planned")),
        })
        .stage("keys", echo);
    let pipeline = pipeline.start().unwrap();
    pipeline.input().submit(0).await.unwrap();
    assert_eq!(Arc::strong_count(&key), 3);
    sleep(2 * SECOND).await;
    assert_eq!(Arc::strong_count(&key), 2);
    assert_eq!(run(pipeline, 1..4).await.outputs, [1, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn partition_keys_are_refused_for_a_stage_without_partitions() {
    let own: Config = "[channels.plain]\nworkers = 7\npartition_rate = '1/h'"
        .parse()
        .unwrap();
    assert_eq!(
        refusal(Pipeline::new(&own).stage("plain", echo)),
        "line 3: partition_rate is set for stage \"plain\", which has no partitions; call \
         `partition_by` just before that stage, or remove the key"
    );
    let options = StageOptions::new().partition_workers(1);
    let in_code = Pipeline::new(&Config::default())
        .stage("plain", echo)
        .options(options);
    assert!(refusal(in_code).starts_with("partition_workers is set for stage"));

    let runs = Runs::default();
    let counted = runs.clone();
    let pipeline = Pipeline::new(&config("workers = 1; partition_workers = 5"));
    let pipeline = pipeline
        .stage("plain", move |task| counted.count(nap(task)))
        .start()
        .unwrap();
    pipeline.reload(&own);
    run(pipeline, [5; 9]).await;
    assert_eq!(runs.peak(), 1);
}

#[tokio::test]
async fn partitions_are_refused_where_they_cannot_be_kept() {
    let partitioned = || Pipeline::<u64>::new(&Config::default()).partition_by(|it| *it);
    let batches = partitioned().sink_batch("rows", 5, MS, |_: Vec<u64>| async { Ok(()) });
    assert!(refusal(batches).starts_with("stage \"rows\" has partitions, and a batch would mix"));
    let ordered = refusal(partitioned().stage("each", echo).ordered(4));
    assert!(ordered.contains("set partition_workers = 1"), "{ordered}");
    let last = refusal(partitioned().stage("each", echo).partition_by(|it| *it));
    assert!(last.starts_with("`partition_by` applies to the stage that follows"));
}
