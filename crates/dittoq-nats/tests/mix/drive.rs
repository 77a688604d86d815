//! Using a pipeline as its plan says: sending, reading, reloading and shutting down, all at once.

use std::time::Duration;

use dittoq::TrySendError;
use dittoq::pipeline::{Control, DeadLetter, DeadLetters, Input, Outputs, SubmitError};
use fastrand::Rng;
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::handler::start;
use crate::plan::{Fate, Place, Plan};
use crate::task::{Id, Task};
use crate::verify::{Record, check_bounds};

const MS: Duration = Duration::from_millis(1);

pub async fn drive(plan: &Plan) -> Record {
    let record = Record::new(plan);
    run(plan, &record).await;
    if matches!(plan.place, Place::Server(_)) && plan.shutdown.is_some() {
        // Another process takes over what the first one left on the server.
        let successor = Plan {
            inputs: 0,
            shutdown: None,
            ..plan.clone()
        };
        run(&successor, &record).await;
    }
    record
}

async fn run(plan: &Plan, record: &Record) {
    let mut rng = Rng::with_seed(plan.seed);
    let pipeline = start(plan, &plan.config(&mut rng), record).await;
    let (input, outputs, control) = pipeline.split();
    let letters = control.dead_letters();
    let senders = (0..plan.senders).map(|first| send(plan, first, input.clone(), record));
    let senders = join_all(senders);
    drop(input);
    let reloading = async {
        loop {
            sleep(MS * rng.u32(1..20)).await;
            control.reload(&plan.config(&mut rng));
        }
    };
    let all = async {
        tokio::join!(
            senders,
            read_outputs(plan, outputs, &control, record),
            read_letters(plan, letters, record),
            shut_down(plan, &control, record),
        )
    };
    tokio::select! {
        _ = all => {}
        () = reloading, if plan.reloads => {}
    }
    let stats = control.join().await;
    record.notes().stats.push(stats);
}

async fn send(plan: &Plan, first: u32, input: Input<Task, Task>, record: &Record) {
    for number in (first..plan.inputs).step_by(plan.senders as usize) {
        let task = plan.task(vec![number]);
        let is_accepted = match number % 7 {
            0 if plan.submits => submit(plan, task, &input, record).await,
            1 => match input.try_send(task) {
                Err(TrySendError::Full(task)) => input.send(task).await.is_ok(),
                sent => sent.is_ok(),
            },
            _ => input.send(task).await.is_ok(),
        };
        if !is_accepted {
            assert!(plan.shutdown.is_some(), "input {number} was refused");
            return;
        }
        record.notes().accepted.push(vec![number]);
    }
}

async fn submit(plan: &Plan, task: Task, input: &Input<Task, Task>, record: &Record) -> bool {
    match input.submit(task).await {
        Ok(output) => record.notes().answered_outputs.push(output.id.clone()),
        Err(SubmitError::Dead(letter)) => {
            record.notes().answered_dead.push(whose(plan, &letter));
        }
        Err(SubmitError::Closed(_)) => return false,
        Err(SubmitError::NoOutput) => {}
        Err(SubmitError::NoCopy(_)) if plan.is_volatile => {}
        Err(SubmitError::Stopped) if plan.shutdown.is_some() => {}
        Err(error) => panic!("{error}"),
    }
    true
}

async fn read_outputs(plan: &Plan, mut outputs: Outputs<Task>, control: &Control, record: &Record) {
    for count in 0.. {
        if plan.stalls && count % 64 == 0 {
            sleep(30 * MS).await;
        }
        // A stop puts what the workers hold in the channels, whatever their capacity.
        if plan.shutdown.is_none() && matches!(plan.place, Place::Local) {
            check_bounds(plan, &control.stats(), &record.notes());
        }
        let Some(output) = outputs.recv().await else {
            return;
        };
        record.notes().outputs.push(output.id.clone());
    }
}

async fn read_letters(plan: &Plan, mut letters: DeadLetters, record: &Record) {
    while let Some(letter) = letters.recv().await {
        let task = whose(plan, &letter);
        record.notes().dead.push(task.clone());
        let is_poison = plan.fate(task.0, &task.1) == Fate::IsPoison && letter.attempts() > 0;
        if plan.resends
            && is_poison
            && record.notes().cured.insert(task.clone())
            && letter.resend().is_ok()
        {
            record.notes().resent.push(task);
        }
    }
}

async fn shut_down(plan: &Plan, control: &Control, record: &Record) {
    let Some((inputs, grace)) = plan.shutdown else {
        return;
    };
    while control.stats().accepted < inputs {
        sleep(MS).await;
    }
    for unfinished in control.shutdown(grace).await {
        let id = unfinished.task::<Task>().unwrap().id.clone();
        let task = (stage_named(plan, unfinished.stage()), id);
        record.notes().unfinished.push(task);
    }
}

fn stage_named(plan: &Plan, name: &str) -> usize {
    plan.stages.iter().position(|it| it.name == name).unwrap()
}

/// The stage and the task of a dead letter.
fn whose(plan: &Plan, letter: &DeadLetter) -> (usize, Id) {
    let id = letter.task::<Task>().map_or_else(
        || {
            let body = letter.task::<Vec<u8>>().unwrap();
            let mut envelope: serde_json::Value = serde_json::from_slice(body).unwrap();
            serde_json::from_value(envelope["task"][0].take()).unwrap()
        },
        |task| task.id.clone(),
    );
    (stage_named(plan, letter.stage()), id)
}
