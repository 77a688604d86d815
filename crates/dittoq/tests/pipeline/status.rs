//! Where a task stands, by its id.

use std::time::SystemTime;

use dittoq::pipeline::{
    Context, ControlError, Emitter, Stats, Status, TaskError, TaskId, TaskState,
};
use dittoq::{Config, Pipeline};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_status_follows_a_task_through_every_state_and_stage() {
    let pipeline = Pipeline::new(&config("retries = 1"))
        .stage("first", |task: u64, cx: Context<u64>| async move {
            sleep(10 * SECOND).await;
            (cx.attempt() > 1)
                .then_some(task)
                .ok_or(TaskError::retry_after(10 * SECOND).because("é".repeat(600)))
        })
        .stage("second", nap);
    let pipeline = pipeline.start().unwrap();
    let control = pipeline.control();
    control.pause("second").await.unwrap();
    let id = pipeline
        .input()
        .task(10_000)
        .delay(10 * SECOND)
        .send()
        .await
        .unwrap();
    sleep(5 * SECOND).await;
    for expected in [
        (TaskState::Scheduled, "first", 0, Some(5)),
        (TaskState::Running, "first", 1, None),
        (TaskState::Retrying, "first", 1, Some(5)),
        (TaskState::Running, "first", 2, None),
        (TaskState::Queued, "second", 0, None),
    ] {
        let it = control.status(id).await.unwrap();
        let left = it
            .due
            .map(|due| (due.duration_since(SystemTime::now()).unwrap() + SECOND / 2).as_secs());
        assert_eq!((it.state, &*it.stage, it.attempts, left), expected);
        sleep(10 * SECOND).await;
    }
    control.resume("second").await.unwrap();
    control.idle().await;
    let it = control.status(id).await.unwrap();
    assert_eq!(
        (it.state, &*it.stage, it.attempts),
        (TaskState::Completed, "second", 1)
    );
    assert_eq!(it.last_error, Some("é".repeat(512)));
}

#[tokio::test(start_paused = true)]
async fn a_task_ends_with_its_last_part_and_is_dead_if_any_part_is() {
    let pipeline = Pipeline::new(&config("workers = 4"))
        .stage_stream("parts", |last: u64, mut out: Emitter<u64>| async move {
            for part in 1..=last {
                out.send(part).await?;
            }
            Ok(())
        })
        .fork(
            |left| left.stage("slow", |part: u64| nap(1000 * part)),
            |right| {
                right.stage("picky", |part: u64| async move {
                    (part != 3).then_some(()).ok_or("three".into())
                })
            },
        );
    let pipeline = pipeline.start().unwrap();
    for (parts, seconds, end) in [
        (2, 2, TaskState::Completed),
        (4, 4, TaskState::Dead),
        (0, 0, TaskState::Completed),
    ] {
        let id = pipeline.input().task(parts).send().await.unwrap();
        sleep((seconds * SECOND).saturating_sub(MS)).await;
        assert!(seconds == 0 || !state(&pipeline, id).await.has_ended());
        sleep(2 * MS).await;
        let status = pipeline.control().status(id).await.unwrap();
        assert_eq!(status.state, end);
        assert_eq!(
            status.stage == "picky" && status.last_error == Some("three".into()),
            parts == 4
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_id_without_a_status_says_why() {
    let config = Config::default()
        .with_setting("tasks.max_remembered", 2)
        .unwrap();
    let pipeline = Pipeline::new(&config).stage("any", echo).start().unwrap();
    let control = pipeline.control();
    for task in 0..4 {
        pipeline.input().task(task).send().await.unwrap();
    }
    pipeline.input().send(4).await.unwrap();
    control.idle().await;
    let id = TaskId::from;
    assert_eq!(
        control.status(id(1)).await,
        Err(ControlError::Forgotten(id(1)))
    );
    assert_eq!(state(&pipeline, id(2)).await, TaskState::Completed);
    assert_eq!(
        control.status(id(4)).await,
        Err(ControlError::Untracked(id(4)))
    );
    assert_eq!(
        control.cancel(id(5)).await,
        Err(ControlError::UnknownTask(id(5)))
    );
    assert_eq!(
        control.status(u64::MAX).await,
        Err(ControlError::UnknownTask(id(u64::MAX)))
    );

    control.reload(&config.with_setting("tasks.max_remembered", 0).unwrap());
    assert_eq!(
        control.cancel(id(3)).await,
        Err(ControlError::Forgotten(id(3)))
    );
}

#[tokio::test(start_paused = true)]
async fn statuses_and_stats_go_through_json_unchanged() {
    let pipeline = Pipeline::new(&Config::default())
        .stage("any", echo)
        .start()
        .unwrap();
    let due = SystemTime::UNIX_EPOCH + 4_000_000_000 * SECOND;
    let id = pipeline
        .input()
        .task(0)
        .at(due)
        .priority(2)
        .send()
        .await
        .unwrap();
    let status = pipeline.control().status(id).await.unwrap();
    let json = serde_json::to_value(&status).unwrap();
    assert_eq!(
        (&json["id"], &json["state"]),
        (&"0".into(), &"scheduled".into())
    );
    assert!(
        json["due"]
            .as_str()
            .unwrap()
            .starts_with("2096-10-02T07:06:"),
        "{json}"
    );
    assert_eq!(serde_json::from_value::<Status>(json).unwrap(), status);

    let json = serde_json::to_value(pipeline.stats()).unwrap();
    assert_eq!(json["stages"][0]["strategy"], "set-array");
    assert_eq!(
        serde_json::from_value::<Stats>(json).unwrap(),
        pipeline.stats()
    );
}
