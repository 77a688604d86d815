//! Using a pipeline as its plan says: sending, reading, reloading and shutting down, all at once.

use std::time::Duration;

use dittoq::TrySendError;
use dittoq::pipeline::{Control, DeadLetters, Input, Outputs, SubmitError};
use dittoq_nats::Pipeline;
use fastrand::Rng;
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::builder::Builder;
use crate::letters::{note_letter, stage_named, whose};
use crate::plan::{Form, Place, Plan, Shape};
use crate::steer;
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
            // A message that was on the wire as the first one ended its pulls comes only after this.
            ack_wait: Duration::from_secs(10),
            ..plan.clone()
        };
        run(&successor, &record).await;
    }
    record
}

/// What comes out of a pipeline.
trait Output: Clone + Send + 'static {
    /// A sink's output has none.
    fn id(&self) -> Option<Id>;
}

impl Output for Task {
    fn id(&self) -> Option<Id> {
        Some(self.id.clone())
    }
}

impl Output for () {
    fn id(&self) -> Option<Id> {
        None
    }
}

impl<Other: Output> Output for (Task, Other) {
    fn id(&self) -> Option<Id> {
        assert!(self.1.id().is_none_or(|other| other == self.0.id));
        self.0.id()
    }
}

async fn run(plan: &Plan, record: &Record) {
    let mut rng = Rng::with_seed(plan.seed);
    let (config, builder) = (plan.config(&mut rng), Builder { plan, record });
    let last = plan.stages.len() - 1;
    let before = |end| builder.stages(&config, end);
    let side = |index| {
        let builder = &builder;
        move |it| builder.local_stage(it, index)
    };
    match (plan.shape, plan.stages[last].form) {
        (Shape::Fork(first), Form::Sink(_)) => {
            let sink = |it| builder.local_sink(it, last);
            operate(
                plan,
                before(first).local(|it| it.fork(side(first), sink)),
                rng,
                record,
            )
            .await
        }
        (Shape::Fork(first), _) => {
            let forked = before(first).local(|it| it.fork(side(first), side(last)));
            operate(plan, forked, rng, record).await
        }
        (_, Form::Sink(_)) => operate(plan, builder.sink(before(last), last), rng, record).await,
        _ => operate(plan, before(last + 1), rng, record).await,
    }
}

async fn operate(
    plan: &Plan,
    pipeline: Pipeline<Task, impl Output>,
    mut rng: Rng,
    record: &Record,
) {
    let (input, outputs, control) = pipeline.start().await.unwrap().split();
    let letters = (!plan.lists_letters).then(|| control.dead_letters());
    let letters = async {
        match letters {
            Some(letters) => read_letters(plan, letters, record).await,
            None => steer::list_letters(plan, &control, record).await,
        }
    };
    let cancelling = steer::cancel(&control, record, rng.fork());
    let pausing = steer::pause(plan, &control, rng.fork());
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
            letters,
            shut_down(plan, &control, record),
        )
    };
    tokio::select! {
        _ = all => {}
        () = reloading, if plan.reloads => {}
        () = cancelling, if plan.cancels => {}
        () = pausing, if plan.pauses => {}
    }
    let stats = control.join().await;
    record.notes().stats.push(stats);
    let tracked = record.notes().tracked.clone();
    for (number, id) in tracked {
        let state = control.status(id).await.unwrap().state;
        record.notes().states.push((number, state));
    }
}

async fn send(plan: &Plan, first: u32, input: Input<Task, impl Output>, record: &Record) {
    for number in (first..plan.inputs).step_by(plan.senders as usize) {
        let task = plan.task(vec![number]);
        let is_accepted = match number % 7 {
            0 if plan.submits => submit(plan, task, &input, record).await,
            1 => match input.try_send(task) {
                Err(TrySendError::Full(task)) => input.send(task).await.is_ok(),
                sent => sent.is_ok(),
            },
            2..=4 if plan.tracks => {
                let (delay, priority) = plan.delay_and_priority(number);
                let task = input.task(task).delay(delay).priority(priority);
                let sent = task.unique(number.to_string()).send().await;
                sent.map(|id| record.notes().tracked.push((number, id)))
                    .is_ok()
            }
            _ => input.send(task).await.is_ok(),
        };
        if !is_accepted {
            assert!(plan.shutdown.is_some(), "input {number} was refused");
            return;
        }
        record.notes().accepted.push(vec![number]);
    }
}

async fn submit(
    plan: &Plan,
    task: Task,
    input: &Input<Task, impl Output>,
    record: &Record,
) -> bool {
    match input.submit(task).await {
        Ok(output) => record.notes().answered_outputs.extend(output.id()),
        Err(SubmitError::Dead(letter)) => {
            let task = whose(plan, &letter, record);
            record.notes().answered_dead.push(task);
        }
        Err(SubmitError::Closed(_)) => return false,
        Err(SubmitError::NoOutput) => {}
        Err(SubmitError::NoCopy(_)) if plan.is_volatile => {}
        Err(SubmitError::Stopped) if plan.shutdown.is_some() => {}
        Err(error) => panic!("{error}"),
    }
    true
}

async fn read_outputs(
    plan: &Plan,
    mut outputs: Outputs<impl Output>,
    control: &Control,
    record: &Record,
) {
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
        record.notes().outputs.extend(output.id());
    }
}

async fn read_letters(plan: &Plan, mut letters: DeadLetters, record: &Record) {
    while let Some(letter) = letters.recv().await {
        if note_letter(plan, &letter, record) && letter.resend().is_ok() {
            let task = whose(plan, &letter, record);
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
        let (name, number) = (unfinished.stage().to_owned(), unfinished.id());
        let id = match unfinished.into_task::<Task>() {
            Ok(task) => task.id.clone(),
            Err(_) => record.notes().moved[&(stage_named(plan, &name), number)].clone(),
        };
        // A task that is delayed has not reached a side of a branch yet.
        let stage = match &*name {
            "branch" => {
                let stage = plan.next(None, &id);
                record.notes().never_entered.push(stage);
                stage
            }
            name => stage_named(plan, name),
        };
        record.notes().unfinished.push((stage, id));
    }
}
