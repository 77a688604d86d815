//! Stages whose outputs go on as they are made.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use dittoq::Pipeline;
use dittoq::pipeline::{Context, Emitter, ErrorKind, SubmitError, TaskError, blocking};
use tokio::time::sleep;

use crate::support::*;

async fn count(end: u64, mut out: Emitter<u64>) -> Result<(), TaskError> {
    for number in 0..end {
        out.send(number).await?;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_handler_gets_no_further_ahead_than_the_channels_hold() {
    let made = Arc::new(AtomicU64::new(0));
    let counted = Arc::clone(&made);
    let endless = move |_: u64, mut out: Emitter<u64>| {
        let made = Arc::clone(&counted);
        async move {
            loop {
                out.send(made.fetch_add(1, SeqCst)).await?;
            }
        }
    };
    let pipeline = Pipeline::new(&config("workers = 1; capacity = 4"));
    let mut pipeline = (pipeline
        .stage_stream("endless", endless)
        .stage("after", echo)
        .start())
    .unwrap();
    pipeline.input().send(0).await.unwrap();
    for read in 0..100 {
        sleep(HOUR).await;
        // Two channels are full, and each of two workers holds one more.
        assert!(made.load(SeqCst) <= read + 2 * 4 + 2);
        assert_eq!(pipeline.outputs().recv().await, Some(read));
    }
    let unfinished = pipeline.control().shutdown(MS).await;
    assert_eq!(unfinished[0].stage(), "endless");
    assert_eq!(pipeline.stats().pending, 0);
}

#[tokio::test(start_paused = true)]
async fn retries_and_a_resend_go_on_from_the_first_output_that_has_not_gone() {
    let runs = Runs::default();
    let fails_ever_later = move |end: u64, mut out: Emitter<u64>| {
        drop(runs.begin());
        let reach = 3 * runs.begun();
        async move {
            for number in 0..end {
                if number == reach {
                    return Err("no further".into());
                }
                out.send(number).await?;
            }
            Ok(())
        }
    };
    let pipeline = Pipeline::new(&config("retries = 1")).stage_stream("later", fails_ever_later);
    let pipeline = pipeline.start().unwrap();
    let mut letters = pipeline.dead_letters();
    pipeline.input().send(11).await.unwrap();
    let letter = letters.recv().await.unwrap();
    assert_eq!(pipeline.stats().outputs, 6);
    letter.resend().unwrap();
    assert_eq!(pipeline.join().await.outputs, upto(11));
}

#[tokio::test(start_paused = true)]
async fn a_hedge_takes_over_from_a_run_that_has_stalled() {
    let stalls = |end: u64, mut out: Emitter<u64>, cx: Context<u64>| async move {
        for number in 0..end {
            if number == 4 && !cx.is_extra() {
                pending::<()>().await;
            }
            out.send(number).await?;
        }
        Ok(())
    };
    let pipeline =
        Pipeline::new(&config("workers = 2; hedge = '5ms'")).stage_stream("stalls", stalls);
    let report = run(pipeline.start().unwrap(), [10]).await;
    assert_eq!(report.outputs, upto(10));
    assert_eq!(report.stats.stages[0].hedge_wins, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn runs_that_race_give_each_output_once_and_in_order() {
    let slowly = |task: u64, mut out: Emitter<(u64, u64)>| async move {
        sleep(3 * MS).await;
        for number in 0..500 {
            out.send((task, number)).await?;
        }
        Ok(())
    };
    let keys =
        "workers = 16; hedge = '1ms'; hedge_budget = '100%'; duplicates = 'run'; capacity = 8";
    for config in on_every_strategy(keys) {
        let pipeline = Pipeline::new(&config).stage_stream("raced", slowly);
        let outputs = run(pipeline.start().unwrap(), 0..6).await.outputs;
        for task in 0..6 {
            let numbers = outputs.iter().filter(|it| it.0 == task).map(|it| it.1);
            assert_eq!(Vec::from_iter(numbers), upto(500));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn waiting_for_room_is_neither_a_timeout_nor_a_reason_to_hedge() {
    let config = config("capacity = 1; workers = 2")
        .with_setting("channels.quick.timeout", "10ms")
        .and_then(|it| it.with_setting("channels.quick.hedge", "5ms"));
    let pipeline = Pipeline::new(&config.unwrap()).stage_stream("quick", count);
    let report = run(pipeline.stage("slow", nap).start().unwrap(), [100]).await;
    assert_eq!(sorted(report.outputs), upto(100));
    assert_eq!(report.stats.stages[0].hedges, 0);
}

#[tokio::test(start_paused = true)]
async fn the_handlers_own_time_adds_up_to_a_timeout() {
    let plods = |_: u64, mut out: Emitter<u64>| async move {
        for number in 0.. {
            sleep(3 * MS).await;
            out.send(number).await?;
        }
        Ok(())
    };
    let pipeline = Pipeline::new(&config("timeout = '10ms'")).stage_stream("plods", plods);
    let report = run(pipeline.start().unwrap(), [0]).await;
    assert_eq!(report.outputs, upto(3));
    assert_eq!(report.dead_letters[0].error().kind(), ErrorKind::TimedOut);
}

#[tokio::test]
async fn a_thread_that_waits_for_room_is_let_go_at_a_shutdown() {
    let (ended, mut has_ended) = dittoq::unbounded();
    let endless = move |_: u64, mut out: Emitter<u64>| {
        while out.send_blocking(0).is_ok() {}
        Ok(ended.try_send(())?)
    };
    let pipeline = Pipeline::new(&config("capacity = 2")).stage_stream("thread", blocking(endless));
    let (input, mut outputs, control) = pipeline.start().unwrap().split();
    input.send(0).await.unwrap();
    outputs.recv().await.unwrap();
    assert_eq!(control.shutdown(MS).await.len(), 1);
    has_ended.recv().await.unwrap();
}

#[tokio::test]
async fn an_emitter_that_outlives_its_run_sends_nothing() {
    let (kept, mut emitters) = dittoq::unbounded();
    let leaks = move |_: u64, out: Emitter<u64>| {
        kept.try_send(out).unwrap();
        async { Ok(()) }
    };
    let pipeline = Pipeline::new(&config(""))
        .stage_stream("leaks", leaks)
        .start()
        .unwrap();
    assert!(matches!(
        pipeline.input().submit(0).await,
        Err(SubmitError::NoOutput)
    ));
    let error = emitters.recv().await.unwrap().send(1).await.unwrap_err();
    assert!(error.to_string().contains("the run has ended"));
    assert!(pipeline.join().await.outputs.is_empty());
}

#[tokio::test(start_paused = true)]
async fn order_is_kept_through_a_stream() {
    let slowest_first = |task: u64, mut out: Emitter<u64>| async move {
        for number in 0..10 {
            sleep(MS * (10 - task as u32)).await;
            out.send(10 * task + number).await?;
        }
        Ok(())
    };
    for config in on_every_strategy("workers = 4; capacity = 2") {
        let pipeline = Pipeline::new(&config).ordered(8).stage("before", nap);
        let pipeline = pipeline
            .stage_stream("in order", slowest_first)
            .stage("after", nap);
        assert_eq!(
            run(pipeline.start().unwrap(), 0..10).await.outputs,
            upto(100)
        );
    }
}

#[tokio::test]
async fn a_key_is_refused() {
    let pipeline = Pipeline::new(&config(""))
        .key(|n: &u64| *n)
        .stage_stream("keyed", count);
    let message = refusal(pipeline);
    assert!(message.starts_with(r#"stage "keyed" streams"#) && message.contains("`stage_many`"));
}
