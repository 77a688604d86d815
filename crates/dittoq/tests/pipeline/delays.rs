//! Tasks that run later, and tasks with a unique name.

use std::time::{Duration, SystemTime};

use dittoq::pipeline::{SendTaskError, TaskState};
use dittoq::{Config, Pipeline};
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn tasks_run_when_they_are_due_and_join_waits_for_them() {
    let pipeline = Pipeline::new(&config("workers = 1")).stage("due", stamp());
    let (pipeline, now) = (pipeline.start().unwrap(), SystemTime::now());
    let input = pipeline.input();
    input.task('a').delay(HOUR).send().await.unwrap();
    for task in ['b', 'c', 'd'] {
        input.task(task).at(now + 90_500 * MS).send().await.unwrap();
    }
    input
        .task('e')
        .at(SystemTime::UNIX_EPOCH)
        .send()
        .await
        .unwrap();
    input.task('f').delay(Duration::ZERO).try_send().unwrap();
    assert_eq!((pipeline.stats().delayed, pipeline.stats().pending), (4, 6));
    let expected = [
        ('e', 0),
        ('f', 0),
        ('b', 90),
        ('c', 90),
        ('d', 90),
        ('a', 3600),
    ];
    assert_eq!(pipeline.join().await.outputs, expected);
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_hands_delayed_tasks_back_with_their_time_and_does_not_wait_for_them() {
    let pipeline = Pipeline::new(&Config::default())
        .stage("due", echo)
        .start()
        .unwrap();
    let (input, start, control) = (pipeline.input(), Instant::now(), pipeline.control().clone());
    input.task(1).delay(2 * SECOND).send().await.unwrap();
    let id = input.task(2).delay(HOUR).priority(7).send().await.unwrap();
    input.task(3).delay(Duration::MAX).send().await.unwrap();

    let report = pipeline.shutdown(60 * SECOND).await;
    assert_eq!((report.outputs, start.elapsed()), (vec![1], 2 * SECOND));
    let [soon, never] = &report.unfinished[..] else {
        panic!("{:?}", report.unfinished);
    };
    let left = soon
        .due()
        .unwrap()
        .duration_since(SystemTime::now())
        .unwrap();
    assert_eq!(
        (soon.task(), soon.priority(), (left + SECOND / 2).as_secs()),
        (Some(&2u64), 7, 3598)
    );
    assert!(never.due().unwrap() > SystemTime::now() + 500 * 365 * 24 * HOUR);
    assert_eq!(
        control.status(id).await.unwrap().state,
        TaskState::HandedBack
    );
}

#[tokio::test(start_paused = true)]
async fn the_longest_delay_never_ends_by_itself() {
    let pipeline = Pipeline::new(&Config::default())
        .stage("due", echo)
        .start()
        .unwrap();
    let id = pipeline
        .input()
        .task(1)
        .delay(Duration::MAX)
        .send()
        .await
        .unwrap();
    sleep(365 * 24 * HOUR).await;
    assert_eq!(state(&pipeline, id).await, TaskState::Scheduled);
    pipeline.control().cancel(id).await.unwrap();
    assert!(pipeline.join().await.outputs.is_empty());
}

#[tokio::test(start_paused = true)]
async fn past_the_limit_a_sender_waits_until_a_delayed_task_has_started() {
    let limited = |limit| {
        config("capacity = 1")
            .with_setting("tasks.max_delayed", limit)
            .unwrap()
    };
    let pipeline = Pipeline::new(&limited(2))
        .stage("due", echo)
        .discard_outputs()
        .start()
        .unwrap();
    let (control, later) = (pipeline.control(), |task| {
        pipeline.input().task(task).delay(SECOND)
    });
    control.pause("due").await.unwrap();
    later(0).try_send().unwrap();
    later(1).try_send().unwrap();
    assert!(matches!(later(2).try_send(), Err(SendTaskError::Full(2))));
    // Both come due meanwhile, and still count, or the paused stage would take in any number.
    assert!(timeout(HOUR, later(2).send()).await.is_err());

    let (sent, ()) = tokio::join!(later(2).send(), async { control.reload(&limited(3)) });
    sent.unwrap();
    let (sent, resumed) = tokio::join!(later(3).send(), control.resume("due"));
    assert!(sent.is_ok() && resumed.is_ok());
    assert_eq!(pipeline.join().await.stats.outputs, 4);
}

#[tokio::test(start_paused = true)]
async fn a_sender_that_waits_for_the_limit_hears_of_the_close() {
    let config = Config::default()
        .with_setting("tasks.max_delayed", 1)
        .unwrap();
    let pipeline = Pipeline::new(&config).stage("due", echo).start().unwrap();
    let later = |task| pipeline.input().task(task).delay(HOUR).send();
    later(0).await.unwrap();
    let (sent, ()) = tokio::join!(later(1), async { pipeline.input().close() });
    assert!(matches!(sent, Err(SendTaskError::Closed(1))));
}

#[tokio::test(start_paused = true)]
async fn a_delay_holds_before_a_branch_with_an_empty_side() {
    let pipeline = Pipeline::new(&Config::default()).branch(
        |task: &u64| *task > 9,
        |big| big.stage("delayed-big", echo),
        |small| small,
    );
    let (mut pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    pipeline.input().task(1).delay(HOUR).send().await.unwrap();
    pipeline
        .input()
        .task(2)
        .delay(9 * HOUR)
        .send()
        .await
        .unwrap();
    assert_eq!(metric("tasks_waiting", "delayed-big", "delay"), 2.0);
    assert_eq!(
        (pipeline.outputs().recv().await, start.elapsed()),
        (Some(1), HOUR)
    );
    let unfinished = pipeline.shutdown(Duration::ZERO).await.unfinished;
    assert_eq!(
        (unfinished[0].stage(), unfinished[0].task()),
        ("branch", Some(&2u64))
    );
}

#[tokio::test(start_paused = true)]
async fn a_unique_name_keeps_others_out_until_its_task_has_ended() {
    let pipeline = Pipeline::new(&config("capacity = 1; workers = 1")).stage("unique", nap);
    let pipeline = pipeline.start().unwrap();
    let named = |task, name: &str| pipeline.input().task(task).unique(name).send();
    let first = named(1000, "order-42").await.unwrap();
    let other = named(7, "order-43").await.unwrap();
    // The stage is full, and a task that is dropped needs no room.
    assert_eq!(
        pipeline
            .input()
            .task(2)
            .unique("order-42")
            .try_send()
            .unwrap(),
        first
    );
    pipeline.control().cancel(other).await.unwrap();
    pipeline.control().idle().await;
    assert_ne!(named(3, "order-42").await.unwrap(), first);
    assert_ne!(named(4, "order-43").await.unwrap(), other);
    assert_eq!(pipeline.join().await.outputs, [1000, 3, 4]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn of_many_threads_that_send_one_name_one_sends_a_task() {
    let pipeline = Pipeline::new(&Config::default())
        .stage("unique", echo)
        .start()
        .unwrap();
    pipeline.control().pause("unique").await.unwrap();
    let send_all = || {
        let send = |name: u64| {
            pipeline
                .input()
                .task(name)
                .unique(name.to_string())
                .send_blocking()
        };
        Vec::from_iter((0..500).map(|name| send(name).unwrap()))
    };
    let ids = std::thread::scope(|it| {
        [(); 3]
            .map(|()| it.spawn(send_all))
            .map(|it| it.join().unwrap())
    });
    assert!(ids[0] == ids[1] && ids[1] == ids[2]);
    pipeline.control().resume("unique").await.unwrap();
    assert_eq!(sorted(pipeline.join().await.outputs), upto(500));
}
