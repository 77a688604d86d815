//! Metrics, spans and warnings.

use std::io;
use std::sync::{Arc, Mutex};

use dittoq::pipeline::{Context, blocking};
use dittoq::{Config, Pipeline};
use tokio::time::sleep;
use tracing::Instrument;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn series_begin_at_zero_and_follow_the_tasks() {
    let name = "observed";
    let pipeline = Pipeline::new(&config("workers = 1"))
        .stage(name, nap)
        .start()
        .unwrap();
    for series in [
        "tasks_total",
        "retries_total",
        "hedges_total",
        "tasks_in_flight",
    ] {
        assert_eq!(metric(series, name, ""), 0.0);
    }
    (0..2).for_each(|_| pipeline.input().try_send(2000).unwrap());
    sleep(MS).await;
    assert_eq!(metric("tasks_in_flight", name, ""), 1.0);

    pipeline.join().await;
    assert_eq!(metric("tasks_total", name, "completed"), 2.0);
    assert_eq!(metric("task_duration_seconds_sum", name, ""), 4.0);
    assert_eq!(metric("queue_wait_seconds_sum", name, ""), 2.0);
    assert_eq!(metric("queue_wait_seconds_count", name, ""), 2.0);
}

#[tokio::test]
async fn tasks_are_counted_under_the_strategy_of_their_time() {
    let pipeline = Pipeline::new(&config(""))
        .stage("relabelled", echo)
        .start()
        .unwrap();
    pipeline.input().submit(0).await.unwrap();
    pipeline.reload(&config("strategy = 'lock-free'"));
    run(pipeline, 0..2).await;
    assert_eq!(metric("tasks_total", "relabelled", "set-array"), 1.0);
    assert_eq!(metric("tasks_total", "relabelled", "lock-free"), 2.0);
}

/// What this thread logs.
#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Log {
    fn capture() -> (Self, impl Sized) {
        let log = Self::default();
        let writer = log.clone();
        let subscriber = tracing_subscriber::fmt().without_time().with_target(false);
        let subscriber = subscriber.with_writer(move || writer.clone()).finish();
        // With one subscriber in the process, `tracing` lets whichever thread first reaches a span
        // decide whether it is ever recorded.
        let second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
        (log, (tracing::subscriber::set_default(subscriber), second))
    }

    fn lines(&self) -> Vec<String> {
        let text = String::from_utf8(self.0.lock().unwrap().clone()).unwrap();
        text.lines().map(|line| line.trim().to_owned()).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn spans_follow_a_task_from_its_sender_across_stages() {
    let (log, _guard) = Log::capture();
    let pipeline = Pipeline::new(&config("retries = 1"))
        .stage_many("split", |n: u64| async move {
            tracing::info!("splitting");
            Ok([n])
        })
        .stage("fail", |_, cx: Context<u64>| async move {
            sleep(MS).await;
            tracing::info!("failing");
            Err::<(), _>(format!("attempt {}", cx.attempt()).into())
        });
    let pipeline = pipeline.start().unwrap();
    let send = pipeline.input().send(5);
    send.instrument(tracing::info_span!("request"))
        .await
        .unwrap();
    pipeline.join().await;
    assert_eq!(
        log.lines(),
        [
            r#"INFO request:task{id=0}:run{stage="split" attempt=1}: splitting"#,
            r#"INFO request:task{id=0}:run{stage="fail" attempt=1}: failing"#,
            r#"INFO request:task{id=0}:run{stage="fail" attempt=2}: failing"#,
            r#"WARN request:task{id=0}: dead letter stage="fail" id=9223372036854775808 attempts=2 error=attempt 2"#,
        ]
    );
}

#[tokio::test]
async fn a_blocking_run_is_inside_its_span() {
    let (log, _guard) = Log::capture();
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    let handler = blocking(move |_: u64| {
        tracing::dispatcher::with_default(&subscriber, || tracing::info!("working"));
        Ok(())
    });
    let pipeline = Pipeline::new(&config("")).stage("thread", handler);
    run(pipeline.start().unwrap(), [0]).await;
    assert_eq!(
        log.lines(),
        [r#"INFO task{id=0}:run{stage="thread" attempt=1}: working"#]
    );
}

#[tokio::test]
async fn a_section_that_nothing_uses_is_warned_of() {
    let (log, _guard) = Log::capture();
    let config: Config = "[channels.hash]\n[channels.hsah]\n[channels.bare]"
        .parse()
        .unwrap();
    let _bare = config.channel("bare").build::<u64>().unwrap();
    let _pipeline = Pipeline::new(&config).stage("hash", echo).start().unwrap();
    let lines = log.lines();
    assert!(lines.len() == 1 && lines[0].contains("hsah"), "{lines:?}");
}

#[tokio::test(start_paused = true)]
async fn every_task_is_in_some_series() {
    let config = config("workers = 3; rate = '1/h'");
    let pipeline = Pipeline::new(&config).key(|n: &u64| *n);
    let pipeline = pipeline.stage("everywhere", nap).start().unwrap();
    for n in [1, 2, 3, 4, 5, 5, 5] {
        pipeline.input().send(n * 1_000_000).await.unwrap();
    }
    tokio::time::sleep(90_000 * MS).await;
    let series = |name, label| metric(name, "everywhere", label);
    assert_eq!(series("tasks_in_flight", ""), 1.0);
    assert_eq!(series("oldest_run_seconds", ""), 90.0);
    assert_eq!(series("tasks_waiting", "held"), 0.0);
    assert_eq!(series("depth", ""), 4.0);
    assert_eq!(series("tasks_total", "skipped"), 2.0);
    _ = pipeline.shutdown(MS).await;
    assert_eq!(series("tasks_total", "handed_back"), 5.0);

    let pipeline = Pipeline::new(&crate::support::config("")).sink_batch(
        "gathering",
        9,
        HOUR,
        |_: Vec<u64>| async { Ok(()) },
    );
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(1).await.unwrap();
    pipeline.input().task(2).delay(HOUR).send().await.unwrap();
    tokio::time::sleep(MS).await;
    let waiting = ["held", "delay"].map(|reason| metric("tasks_waiting", "gathering", reason));
    assert_eq!(waiting, [1.0, 1.0]);
}
