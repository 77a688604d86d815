//! Handlers that fail, panic, hang or block.

use std::future::pending;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use dittoq::Pipeline;
use dittoq::pipeline::{Context, ErrorKind, TaskError, blocking};
use tokio::time::Instant;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn poison_tasks_end_as_dead_letters_while_the_rest_flow() {
    for config in on_every_strategy("workers = 2; retries = 2; timeout = '1s'") {
        let pipeline = Pipeline::new(&config).stage("picky", |n: u64| async move {
            match n {
                0 => Err("bad luck".into()),
                1 => Err(TaskError::permanent("no such thing")),
                2 => panic!("task {n} is cursed"),
                3 => pending().await,
                _ => Ok(n),
            }
        });
        let mut report = run(pipeline.start().unwrap(), 0..100).await;
        assert_eq!(sorted(report.outputs), Vec::from_iter(4..100));
        report.dead_letters.sort_by_key(|letter| letter.id());
        let letters = report.dead_letters.iter().map(|letter| {
            let (task, error) = (*letter.task::<u64>().unwrap(), letter.error());
            (task, letter.attempts(), error.kind(), error.to_string())
        });
        assert_eq!(
            letters.collect::<Vec<_>>(),
            [
                (0, 3, ErrorKind::Failed, "bad luck".into()),
                (1, 1, ErrorKind::Permanent, "no such thing".into()),
                (
                    2,
                    3,
                    ErrorKind::Panicked,
                    "panicked: task 2 is cursed".into()
                ),
                (3, 3, ErrorKind::TimedOut, "timed out after 1s".into()),
            ]
        );
        assert_eq!(report.stats.stages[0].retries, 6);
    }
}

#[tokio::test(start_paused = true)]
async fn retries_back_off_exponentially_up_to_a_limit() {
    let (times, start) = (Arc::new(Mutex::new(Vec::new())), Instant::now());
    let seen = Arc::clone(&times);
    let config = config("retries = 5; backoff_min = '1s'; backoff_max = '10s'");
    let pipeline = Pipeline::new(&config).stage("flaky", move |_, cx: Context<u64>| {
        seen.lock().unwrap().push(start.elapsed());
        async move { (cx.attempt() == 6).then_some(6).ok_or("not yet".into()) }
    });
    assert_eq!(run(pipeline.start().unwrap(), [0]).await.outputs, [6]);
    let times = times.lock().unwrap();
    for (pair, (least, most)) in times
        .windows(2)
        .zip([(1, 2), (2, 4), (4, 8), (5, 10), (5, 10)])
    {
        let range = Duration::from_secs(least)..=Duration::from_secs(most) + MS;
        assert!(range.contains(&(pair[1] - pair[0])), "{times:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_holds_no_worker_while_it_waits() {
    let config = config("workers = 1; capacity = 1; retries = 1; backoff_min = '1h'");
    let pipeline = Pipeline::new(&config).stage("flaky", |n, cx: Context<u64>| async move {
        if n < 10 && cx.attempt() == 1 {
            Err("later".into())
        } else {
            Ok(n)
        }
    });
    let (pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    for n in 0..10 {
        pipeline.input().send(n).await.unwrap();
    }
    assert_eq!(pipeline.input().submit(10).await.unwrap(), 10);
    assert_eq!(start.elapsed(), Duration::ZERO);
    assert_eq!(sorted(pipeline.join().await.outputs), upto(10));
}

#[tokio::test(start_paused = true)]
async fn retries_that_pile_up_hold_back_the_input() {
    let config = config("workers = 2; capacity = 16; retries = 1; backoff_min = '1h'");
    let pipeline = Pipeline::new(&config).stage("down", |n, cx: Context<u64>| async move {
        if cx.attempt() == 1 {
            Err("outage".into())
        } else {
            Ok(n)
        }
    });
    let pipeline = pipeline.start().unwrap();
    let accepted = fill(&pipeline).await;
    assert!((1024..=1024 + 16 + 2).contains(&accepted), "{accepted}");
    assert_eq!(
        sorted(run(pipeline, [accepted]).await.outputs),
        upto(accepted + 1)
    );
}

#[tokio::test(start_paused = true)]
async fn the_timeout_counts_from_the_start_of_each_run() {
    let runs = Runs::default();
    let counted = runs.clone();
    let pipeline = Pipeline::new(&config("workers = 1; timeout = '10ms'"))
        .stage("nap", move |task| counted.count(nap(task)))
        .start()
        .unwrap();
    pipeline.input().submit(9).await.unwrap();
    tokio::time::sleep(HOUR).await;
    let report = run(pipeline, [9, 9, 11, 9]).await;
    assert_eq!((report.outputs, report.stats.dead), (vec![9, 9, 9], 1));
    assert_eq!(runs.now(), 0, "the future that timed out was dropped");
}

#[tokio::test(start_paused = true)]
async fn time_spent_waiting_for_room_downstream_is_not_charged_to_the_next_run() {
    let text = "[defaults]\nworkers = 1\ncapacity = 1\n[channels.quick]\ntimeout = '10ms'";
    let pipeline = Pipeline::new(&text.parse().unwrap())
        .stage("quick", |_: u64| nap(5))
        .stage("slow", |_| nap(1000));
    assert_eq!(
        run(pipeline.start().unwrap(), 0..10).await.stats.outputs,
        10
    );
}

#[tokio::test]
async fn a_blocking_run_that_times_out_is_told_and_frees_its_worker() {
    let (told, was_told) = mpsc::channel();
    let stubborn = blocking(move |n: u64, cx: Context<u64>| {
        if n == 0 {
            futures::executor::block_on(cx.cancelled());
            told.send(cx.is_cancelled())?;
        }
        Ok(n)
    });
    let pipeline = Pipeline::new(&config("workers = 1; timeout = '1h'")).stage("block", stubborn);
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(0).await.unwrap();
    while pipeline.stats().stages[0].in_flight == 0 {
        tokio::task::yield_now().await;
    }
    // The one worker gets to this only if the run before it lets go.
    let input = pipeline.input().clone();
    let next = tokio::spawn(async move { input.submit(1).await.unwrap() });
    tokio::time::sleep(50 * MS).await;
    tokio::time::pause();
    tokio::time::advance(HOUR).await;
    tokio::time::resume();
    assert_eq!(next.await.unwrap(), 1);
    assert_eq!(was_told.recv(), Ok(true));
    let report = pipeline.join().await;
    assert_eq!(report.dead_letters[0].error().kind(), ErrorKind::TimedOut);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn a_handler_that_blocks_its_thread_holds_up_no_other_task() {
    for config in on_every_strategy("workers = 3") {
        let (release, released) = mpsc::channel::<()>();
        let (runs, released) = (Runs::default(), Mutex::new(released));
        let counted = runs.clone();
        let pipeline = Pipeline::new(&config).stage("rude", move |n: u64| {
            if n == 0 {
                let _run = counted.begin();
                _ = released.lock().unwrap().recv();
            }
            echo(n)
        });
        let pipeline = pipeline.start().unwrap();
        pipeline.input().send(0).await.unwrap();
        while runs.now() == 0 {
            tokio::time::sleep(MS).await;
        }
        for n in 1..50 {
            assert_eq!(pipeline.input().submit(n).await.unwrap(), n);
        }
        drop(release);
        assert_eq!(pipeline.join().await.outputs, [0]);
    }
}

/// Is never short of work, like a reader of an endless download, so it waits only when tokio says.
async fn insatiable(_: u64) -> Result<u64, TaskError> {
    // So that a fault fails the test, and does not hang it.
    let start = std::time::Instant::now();
    while start.elapsed() < 20_000 * MS {
        tokio::task::coop::consume_budget().await;
    }
    Ok(0)
}

#[tokio::test]
async fn a_handler_that_is_always_ready_still_times_out_and_is_still_stopped() {
    let start = |keys| {
        Pipeline::new(&config(keys))
            .stage("greedy", insatiable)
            .start()
            .unwrap()
    };
    let report = run(start("workers = 1; timeout = '5ms'"), 0..3).await;
    let kinds = report.dead_letters.iter().map(|it| it.error().kind());
    assert_eq!(Vec::from_iter(kinds), [ErrorKind::TimedOut; 3]);

    let pipeline = start("");
    pipeline.input().send(0).await.unwrap();
    assert_eq!(pipeline.shutdown(5 * MS).await.unfinished.len(), 1);
}

#[tokio::test]
async fn panics_in_any_of_the_users_code_are_contained() {
    /// Panics when cloned if it is 1, and when dropped if it is 2.
    struct Touchy(u64);

    impl Clone for Touchy {
        fn clone(&self) -> Self {
            assert_ne!(self.0, 1, "in clone");
            Self(self.0)
        }
    }

    impl Drop for Touchy {
        fn drop(&mut self) {
            assert_ne!(self.0, 2, "in drop");
        }
    }

    let pipeline = Pipeline::<Touchy>::new(&config("workers = 1"))
        .key(|task| 10 / (task.0 ^ 6) + 100 * task.0)
        .stage_many("touch", |task: Touchy| {
            let n = std::mem::ManuallyDrop::new(task).0;
            assert_ne!(n, 3, "before the future");
            async move {
                Ok([n]
                    .into_iter()
                    .inspect(|n| assert_ne!(*n, 4, "in the iterator")))
            }
        })
        .stage(
            "thread",
            blocking(|n: u64| {
                assert_ne!(n, 5, "on a thread");
                Ok(n)
            }),
        );
    let report = run(pipeline.start().unwrap(), (0..8).map(Touchy)).await;
    assert_eq!(report.outputs, [0, 2, 6, 7]);
    let kinds = report.dead_letters.iter().map(|it| it.error().kind());
    assert_eq!(kinds.collect::<Vec<_>>(), [ErrorKind::Panicked; 4]);
}

#[tokio::test(start_paused = true)]
async fn a_dead_letter_goes_back_to_the_stage_where_it_failed() {
    let (first, second) = (Runs::default(), Runs::default());
    let counted = first.clone();
    let pipeline = Pipeline::new(&config("retries = 1"))
        .stage("first", move |n| counted.count(echo(n)))
        .stage("second", move |n: u64, cx: Context<u64>| {
            drop(second.begin());
            let works = second.begun() > 2;
            async move {
                works
                    .then_some((n, cx.id(), cx.attempt()))
                    .ok_or("down".into())
            }
        });
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(7).await.unwrap();
    let letter = pipeline.dead_letters().recv().await.unwrap();
    assert_eq!(
        letter.to_string(),
        "task 0 failed in stage \"second\" on attempt 2: down"
    );
    assert_eq!(letter.task::<String>(), None);

    letter.resend().unwrap();
    let _input = pipeline.input().clone();
    let report = pipeline.shutdown(HOUR).await;
    assert_eq!((report.outputs, first.begun()), (vec![(7, 0, 1)], 1));
    assert!(letter.resend().is_err());
}

#[tokio::test(start_paused = true)]
async fn waiting_retries_hold_back_senders_that_were_already_waiting() {
    let fail = |_: u64| async {
        nap(1).await?;
        Err::<(), _>("down".into())
    };
    let config =
        config("workers = 8; capacity = 16; retries = 1; backoff_min = '1h'; backoff_max = '1h'");
    let pipeline = Pipeline::new(&config)
        .stage("held-back", fail)
        .start()
        .unwrap();
    for n in 0..3000 {
        let input = pipeline.input().clone();
        tokio::spawn(async move { input.send(n).await });
    }
    tokio::time::sleep(HOUR / 2).await;
    let accepted = pipeline.stats().accepted;
    assert!((1024..=1024 + 16 + 8).contains(&accepted), "{accepted}");
    assert_eq!(
        metric("tasks_waiting", "held-back", "retry"),
        accepted as f64
    );
    let (_, _, control) = pipeline.split();
    assert_eq!(control.join().await.dead, 3000);
}

#[tokio::test]
async fn a_dead_letter_shows_each_cause_once() {
    #[derive(Debug, thiserror::Error)]
    enum Layer {
        #[error("cannot sync")]
        Silent(#[source] Box<Layer>),
        #[error("cannot read a.txt: {0}")]
        Quoting(#[source] std::io::Error),
    }
    let fail = |_: u64| async {
        let cause = Layer::Quoting(std::io::Error::other("no such file"));
        Err::<(), _>(Layer::Silent(Box::new(cause)).into())
    };
    let pipeline = Pipeline::new(&config("")).stage("sync", fail).start();
    assert_eq!(
        run(pipeline.unwrap(), [0]).await.dead_letters[0].to_string(),
        "task 0 failed in stage \"sync\" on attempt 1: cannot sync: cannot read a.txt: no such file"
    );
}
