//! Limits on how often runs start.

use std::time::Duration;

use dittoq::Pipeline;
use dittoq::pipeline::Context;
use tokio::time::{Instant, sleep};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn runs_are_spaced_evenly_and_an_idle_spell_earns_no_burst() {
    let pipeline = Pipeline::new(&config("workers = 8; rate = '10/s'"))
        .stage("limited", |_: u64| async { Ok(Instant::now()) });
    let pipeline = pipeline.start().unwrap();
    pipeline.input().submit(0).await.unwrap();
    sleep(HOUR).await;
    let starts = run(pipeline, 0..30).await.outputs;
    assert!(starts.windows(2).all(|pair| pair[1] - pair[0] == 100 * MS));
}

#[tokio::test(start_paused = true)]
async fn a_burst_starts_at_once_and_is_earned_back_by_an_idle_spell() {
    let pipeline = Pipeline::new(&config("rate = '1/s'; burst = 3")).stage("limited", stamp());
    let pipeline = pipeline.start().unwrap();
    (0..5).for_each(|task| pipeline.input().try_send(task).unwrap());
    sleep(100 * SECOND).await;
    let starts = run(pipeline, 5..10)
        .await
        .outputs
        .into_iter()
        .map(|it| it.1);
    assert_eq!(
        Vec::from_iter(starts),
        [0, 0, 0, 1, 2, 100, 100, 100, 101, 102]
    );
}

#[tokio::test(start_paused = true)]
async fn a_rate_finer_than_the_timer_is_reached() {
    let pipeline = Pipeline::new(&config("rate = '20000/s'")).stage("limited", echo);
    let start = Instant::now();
    run(pipeline.start().unwrap(), 0..4000).await;
    assert!(
        (199 * MS..=201 * MS).contains(&start.elapsed()),
        "{:?}",
        start.elapsed()
    );
}

#[tokio::test(start_paused = true)]
async fn retries_count_against_the_rate_and_the_wait_is_not_part_of_the_timeout() {
    let config = config("rate = '1/s'; retries = 3; backoff_max = '100ms'; timeout = '10ms'");
    let pipeline = Pipeline::new(&config).stage("limited", |_, cx: Context<u64>| async move {
        nap(5).await?;
        (cx.attempt() == 4).then_some(()).ok_or("again".into())
    });
    let start = Instant::now();
    assert_eq!(run(pipeline.start().unwrap(), [0]).await.stats.outputs, 1);
    assert_eq!(start.elapsed(), 3005 * MS);
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_waits_on_the_rate_heeds_a_reload_and_a_shutdown() {
    for reloads in [true, false] {
        let pipeline = Pipeline::new(&config("rate = '1/h'")).stage("limited", echo);
        let (pipeline, start) = (pipeline.start().unwrap(), Instant::now());
        (0..5).for_each(|n| pipeline.input().try_send(n).unwrap());
        sleep(MS).await;
        if reloads {
            pipeline.reload(&config(""));
        }
        let report = pipeline.shutdown(Duration::from_secs(1)).await;
        assert_eq!(report.unfinished.len(), if reloads { 0 } else { 4 });
        assert!(start.elapsed() <= 1001 * MS);
    }
}
