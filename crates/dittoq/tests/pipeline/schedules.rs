//! Tasks that a schedule sends.

use std::time::{Duration, SystemTime};

use dittoq::pipeline::{Running, Tick};
use dittoq::{Config, Pipeline};
use tokio::time::{Instant, advance, sleep, timeout};

use crate::support::*;

fn schedule(cron: &str, keys: &str) -> Config {
    format!("[defaults]\ncapacity = 1\n[schedules.job]\ncron = '{cron}'\n{keys}")
        .parse()
        .unwrap()
}

/// Its outputs are the seconds of the ticks since 1970.
fn ticking(config: &Config) -> Running<u64, u64> {
    let second = |tick: Tick| {
        tick.time()
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap()
            .as_secs()
    };
    Pipeline::new(config)
        .schedule("job", second)
        .stage("tick", echo)
        .start()
        .unwrap()
}

async fn next(pipeline: &mut Running<u64, u64>) -> u64 {
    pipeline.outputs().recv().await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn every_tick_is_sent_once_and_on_time_and_the_schedule_ends_with_the_input() {
    let mut pipeline = ticking(&schedule("0 */6 * * *", ""));
    let (first, start) = (next(&mut pipeline).await, Instant::now());
    assert_eq!(first % (6 * 3600), 0);
    for count in 1..=8 {
        assert_eq!(next(&mut pipeline).await, first + count * 6 * 3600);
        assert!(start.elapsed().abs_diff(6 * HOUR * count as u32) < SECOND);
    }
    assert_eq!(pipeline.join().await.stats.accepted, 9);
}

#[tokio::test(start_paused = true)]
async fn after_a_suspension_the_latest_tick_is_sent_once_or_none_is() {
    for (missed, hours) in [("once", [5, 6]), ("skip", [6, 7])] {
        let mut pipeline = ticking(&schedule("@hourly", &format!("missed = '{missed}'")));
        let first = next(&mut pipeline).await;
        advance(5 * HOUR + HOUR / 2).await;
        let later = [next(&mut pipeline).await, next(&mut pipeline).await];
        assert_eq!(later.map(|it| (it - first) / 3600), hours);
    }
}

#[tokio::test(start_paused = true)]
async fn ticks_do_not_pile_up_before_a_full_stage() {
    for (missed, hours) in [("once", [1, 5, 6]), ("skip", [1, 6, 7])] {
        let mut pipeline = ticking(&schedule("@hourly", &format!("missed = '{missed}'")));
        let first = next(&mut pipeline).await;
        pipeline.control().pause("tick").await.unwrap();
        sleep(5 * HOUR + HOUR / 2).await;
        pipeline.control().resume("tick").await.unwrap();
        for hour in hours {
            assert_eq!((next(&mut pipeline).await - first) / 3600, hour);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_reload_changes_the_times_and_one_without_them_changes_nothing() {
    let mut pipeline = ticking(&schedule("off", ""));
    assert!(timeout(24 * HOUR, next(&mut pipeline)).await.is_err());
    pipeline.reload(&schedule("@hourly", ""));
    let first = next(&mut pipeline).await;
    sleep(HOUR / 2).await;
    pipeline.reload(&schedule("*/20 * * * *", ""));
    assert_eq!(next(&mut pipeline).await, first + 40 * 60);
    pipeline.reload(&config(""));
    assert_eq!(next(&mut pipeline).await, first + 60 * 60);

    pipeline.reload(
        &Config::default()
            .with_setting("schedules.job.cron", "@hourly")
            .unwrap(),
    );
    pipeline.reload(&schedule("* * * * *", ""));
    assert_eq!(next(&mut pipeline).await, first + 120 * 60);
}

#[tokio::test]
async fn a_schedule_follows_the_real_clock_and_outlasts_a_panic() {
    let has_panicked = std::sync::Once::new();
    let make = move |tick: Tick| {
        if !has_panicked.is_completed() {
            has_panicked.call_once(|| ());
            std::panic::resume_unwind(Box::new("planned"));
        }
        tick.time()
    };
    let pipeline = Pipeline::new(&schedule("* * * * * *", "")).schedule("job", make);
    let (input, mut outputs, control) = pipeline.stage("tick", stamp()).start().unwrap().split();
    drop(control);
    let (time, _) = outputs.recv().await.unwrap();
    assert!(time - Duration::from_millis(50) <= SystemTime::now());
    drop(input);
}

#[tokio::test]
async fn a_schedule_that_cannot_work_is_refused() {
    let named = |name: &str| {
        Pipeline::new(&schedule("@daily", ""))
            .schedule(name, |_| 0)
            .stage("tick", echo)
    };
    assert_eq!(
        refusal(named("jobs")),
        r#"the schedule "jobs" has no times; set cron in [schedules.jobs], to a line such as "0 3 * * *" or to "off", or rename the section of "job""#
    );
    assert!(refusal(named("job").schedule("job", |_| 1)).starts_with("two schedules are named"));
    let on_a_side = named("job").branch(
        |_| true,
        |it| it.schedule("job", |_| 1).stage("side", echo),
        |it| it,
    );
    assert!(refusal(on_a_side).starts_with("`schedule` applies to the whole pipeline"));
}
