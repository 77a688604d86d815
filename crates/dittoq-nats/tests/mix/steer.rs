//! Steering a pipeline as its plan says: cancelling, pausing, and going through its dead letters.

use std::time::Duration;

use dittoq::pipeline::{Control, ControlError, Selection, TaskId};
use fastrand::Rng;
use futures_util::FutureExt;
use tokio::time::sleep;

use crate::letters::{note_letter, whose};
use crate::plan::Plan;
use crate::verify::Record;

const MS: Duration = Duration::from_millis(1);

/// Cancels one of the latest tasks now and then. It never ends.
pub async fn cancel(control: &Control, record: &Record, mut rng: Rng) {
    loop {
        sleep(MS * rng.u32(1..6)).await;
        let tracked = record.notes().tracked.clone();
        let Some(&(number, id)) = rng.choice(tracked.iter().rev().take(6)) else {
            continue;
        };
        match control.cancel(id).await {
            Ok(()) => _ = record.notes().cancelled.insert(number),
            Err(ControlError::Ended(..) | ControlError::Shared(_)) => {}
            Err(error) => panic!("{error}"),
        }
    }
}

/// Pauses one stage after another, each for a moment. It never ends.
pub async fn pause(plan: &Plan, control: &Control, mut rng: Rng) {
    loop {
        sleep(MS * rng.u32(1..20)).await;
        let stage = &rng.choice(&plan.stages).unwrap().name;
        control.pause(stage).await.unwrap();
        sleep(MS * rng.u32(..5)).await;
        control.resume(stage).await.unwrap();
    }
}

/// Retries or discards each dead letter, with no reader, until the pipeline has ended.
pub async fn list_letters(plan: &Plan, control: &Control, record: &Record) {
    loop {
        let has_ended = control.join().now_or_never().is_some();
        for letter in control.dead().list(..).await.unwrap() {
            let first = Selection::all().limit(1);
            let this = (letter.id().checked_sub(1))
                .map_or(first.clone(), |it| first.after(TaskId::from(it)));
            let task = whose(plan, &letter, record);
            if note_letter(plan, &letter, record)
                && control.dead().retry_all(this.clone()).await == Ok(1)
            {
                record.notes().resent.push(task);
            } else {
                assert_eq!(control.dead().discard_all(this).await, Ok(1));
            }
        }
        if has_ended {
            return;
        }
        sleep(3 * MS).await;
    }
}
