//! Listing, retrying and discarding dead letters.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use dittoq::pipeline::{ControlError, DeadLetter, Running, Selection, TaskId, TaskState};
use dittoq::{Config, Pipeline};

use crate::support::*;

/// Even tasks fail in the stage "even" and odd ones in "odd", until the flag is set.
fn failing(config: &Config) -> (Running<u64, u64>, Arc<AtomicBool>) {
    let is_mended = Arc::new(AtomicBool::new(false));
    let fail_on = |remainder| {
        let is_mended = Arc::clone(&is_mended);
        move |task: u64| {
            let passes = task % 2 != remainder || is_mended.load(SeqCst);
            async move { passes.then_some(task).ok_or("broken".into()) }
        }
    };
    let pipeline = Pipeline::new(config)
        .stage("even", fail_on(0))
        .stage("odd", fail_on(1));
    (pipeline.start().unwrap(), is_mended)
}

fn ids(letters: Result<Vec<DeadLetter>, ControlError>) -> Vec<u64> {
    letters.unwrap().iter().map(DeadLetter::id).collect()
}

#[tokio::test(start_paused = true)]
async fn letters_are_listed_in_pages_and_retried_or_discarded_alone_or_together() {
    let (pipeline, is_mended) = failing(&Config::default());
    let (control, dead) = (pipeline.control(), pipeline.control().dead());
    (0..8).for_each(|task| pipeline.input().try_send(task).unwrap());
    control.idle().await;
    assert_eq!(ids(dead.list(..).await), upto(8));
    assert_eq!(
        ids(dead
            .list(Selection::all().stage("odd").after(1).limit(2))
            .await),
        [3, 5]
    );
    assert_eq!(control.status(3).await.unwrap().state, TaskState::Dead);
    let misspelt = dead.list(Selection::all().stage("od")).await;
    assert!(matches!(misspelt, Err(ControlError::UnknownStage { .. })));

    is_mended.store(true, SeqCst);
    dead.retry(3).await.unwrap();
    dead.discard(2).await.unwrap();
    assert_eq!(
        dead.retry(3).await,
        Err(ControlError::NoDeadLetter(TaskId::from(3)))
    );
    assert_eq!(
        dead.discard(8).await,
        Err(ControlError::UnknownTask(TaskId::from(8)))
    );
    assert_eq!(
        dead.retry_all(Selection::all().stage("even").limit(2))
            .await,
        Ok(2)
    );
    assert_eq!(dead.discard_all(Selection::all().after(5)).await, Ok(2));
    let report = pipeline.join().await;
    assert_eq!(
        (sorted(report.outputs), ids(Ok(report.dead_letters))),
        (vec![0, 3, 4], vec![1, 5])
    );
}

#[tokio::test(start_paused = true)]
async fn a_retry_opens_the_status_again_and_one_that_cannot_happen_keeps_the_letter() {
    let (pipeline, is_mended) = failing(
        &Config::default()
            .with_setting("tasks.max_remembered", 1)
            .unwrap(),
    );
    let control = pipeline.control().clone();
    let named = |task: u64| {
        pipeline
            .input()
            .task(task)
            .unique(task.to_string())
            .try_send()
            .unwrap()
    };
    let (first, second) = (named(0), named(1));
    control.idle().await;
    is_mended.store(true, SeqCst);
    control.dead().retry(first).await.unwrap();
    assert_eq!(
        (state(&pipeline, first).await, named(0)),
        (TaskState::Queued, first)
    );
    control.idle().await;
    assert_eq!(state(&pipeline, first).await, TaskState::Completed);

    drop(pipeline);
    control.join().await;
    let refused = control.dead().retry(second).await.unwrap_err().to_string();
    assert!(
        refused.starts_with("task 1 cannot be retried: the pipeline has ended"),
        "{refused}"
    );
    assert_eq!(ids(control.dead().list(..).await), [1]);
}

#[tokio::test(start_paused = true)]
async fn the_id_of_an_input_reaches_the_letters_of_all_that_came_of_it() {
    let pipeline = Pipeline::new(&Config::default())
        .stage_many("split", |count: u64| async move { Ok(0..count) })
        .stage("fail", |_: u64| async { Err::<(), _>("broken".into()) });
    let pipeline = pipeline.start().unwrap();
    let (control, id) = (
        pipeline.control(),
        pipeline.input().task(3).send().await.unwrap(),
    );
    control.idle().await;
    control.dead().retry(id).await.unwrap();
    assert_eq!(state(&pipeline, id).await, TaskState::Queued);
    control.idle().await;
    assert_eq!(
        (state(&pipeline, id).await, control.stats().dead),
        (TaskState::Dead, 6)
    );
    control.dead().discard(id).await.unwrap();
    assert!(pipeline.join().await.dead_letters.is_empty());
}

#[tokio::test(start_paused = true)]
async fn the_number_of_letters_that_are_held_is_a_setting() {
    let (pipeline, _) = failing(
        &Config::default()
            .with_setting("tasks.max_dead_letters", 3)
            .unwrap(),
    );
    (0..5).for_each(|task| pipeline.input().try_send(2 * task).unwrap());
    pipeline.control().idle().await;
    assert_eq!(ids(pipeline.control().dead().list(..).await), [0, 1, 2]);
    assert_eq!(pipeline.stats().dropped_dead_letters, 2);
}

#[tokio::test(start_paused = true)]
async fn a_letter_that_nobody_reads_can_let_go_of_its_task() {
    let pipeline = Pipeline::new(&config("unread_dead_tasks = 'drop'"))
        .stage("fail", |_: Arc<()>| async { Err::<(), _>("broken".into()) });
    let (pipeline, socket) = (pipeline.start().unwrap(), Arc::new(()));
    let (control, id) = (
        pipeline.control(),
        pipeline
            .input()
            .task(Arc::clone(&socket))
            .send()
            .await
            .unwrap(),
    );
    control.idle().await;
    assert_eq!(Arc::strong_count(&socket), 1);
    assert!(matches!(
        control.dead().retry(id).await,
        Err(ControlError::Resend(..))
    ));
    assert_eq!(control.dead().retry_all(..).await, Ok(0));

    let mut letters = pipeline.dead_letters();
    pipeline.input().send(socket).await.unwrap();
    for has_task in [false, true] {
        let letter = letters.recv().await.unwrap();
        assert_eq!(
            (
                letter.task::<Arc<()>>().is_some(),
                letter.error().to_string()
            ),
            (has_task, "broken".into())
        );
    }
}
