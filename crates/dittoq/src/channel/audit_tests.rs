//! Tests that the audit notices a task which a real channel loses.

use super::builder;
use super::receiver::Receiver;
use super::subqueue::RecvTarget;
use crate::audit::{self, Mode, Recorder, Verdict};
use crate::strategy::Strategy;

/// Takes a task without telling the auditor, since the public API cannot make a channel lose one.
fn steal(rx: &Receiver<u8>) {
    let mut thief = rx.clone();
    let subqueue = rx.shared.subqueues.get(rx.strategy());
    let stolen = subqueue.take(&mut thief.takers.arrays, &mut RecvTarget::Task(&mut None));
    assert!(stolen.is_ok());
}

#[test]
fn task_lost_by_a_real_channel_shows_in_the_verdict_and_the_metrics() {
    for (&strategy, &recorder) in Strategy::ALL.iter().zip(Recorder::ALL.iter().cycle()) {
        let name = format!("robbed-{strategy}");
        let channel = builder::channel(&name)
            .strategy(strategy)
            .recorder(recorder);
        let (tx, mut rx) = channel.audit(Mode::Full).build::<u8>().unwrap();
        let violations = |count| {
            let labels = format!("channel=\"{name}\",strategy=\"{strategy}\"");
            let line = format!("dittoq_audit_violations_total{{{labels}}} {count}\n");
            crate::metrics::render().contains(&line)
        };
        (0..4).for_each(|task| tx.try_send(task).unwrap());
        assert!(violations(0), "{strategy}");

        steal(&rx);
        while rx.try_recv().is_ok() {}

        assert!(violations(1), "{strategy}");
        let Verdict::Violated(violation) = rx.audit().unwrap().verdict() else {
            panic!("{strategy} lost a task unnoticed");
        };
        assert_eq!(violation.strategy(), Some(strategy));
        tx.try_send(9).unwrap();
        assert_eq!(rx.try_recv(), Ok(9), "the channel goes on");
    }
}

#[test]
fn work_stealing_that_is_never_empty_is_held_to_its_bound_on_overtaking() {
    let channel = builder::channel("overtaken").strategy(Strategy::WorkStealing);
    let (tx, mut rx) = channel.audit(Mode::Full).build::<u8>().unwrap();
    let audit = rx.audit().unwrap();
    tx.try_send(0).unwrap();
    steal(&rx);
    let overtakers = (1..10_000).find(|_| {
        tx.try_send(1).unwrap();
        rx.try_recv().unwrap();
        audit.verdict() != Verdict::PresumedCorrect
    });
    assert_eq!(overtakers, Some(crate::Order::MOST_OVERTAKERS + 1));
    let Verdict::Violated(violation) = audit.verdict() else {
        unreachable!()
    };
    assert_eq!(violation.model(), audit::Model::QUEUE);
}

#[test]
fn a_swapped_in_strategy_is_held_to_its_contract() {
    let (tx, mut rx) = builder::channel("swapped")
        .audit(Mode::Full)
        .build()
        .unwrap();
    tx.try_send(0).unwrap();
    tx.set_strategy(Strategy::LockFreeStack);
    (1..4).for_each(|task| tx.try_send(task).unwrap());
    steal(&rx);
    while rx.try_recv().is_ok() {}
    let Verdict::Violated(violation) = rx.audit().unwrap().verdict() else {
        panic!("the loss went unnoticed");
    };
    assert_eq!(violation.strategy(), Some(Strategy::LockFreeStack));
    assert_eq!(violation.model(), audit::Model::STACK.exact());
}

#[test]
fn a_sample_that_has_rested_still_catches_one_loss_in_a_thousand() {
    for &recorder in Recorder::ALL {
        let channel = builder::channel("sampled").recorder(recorder);
        let (tx, mut rx) = channel.audit(Mode::Sample).build::<u8>().unwrap();
        let audit = rx.audit().unwrap();
        let victim = rx.clone();
        let mut pass = || {
            tx.try_send(0).unwrap();
            rx.try_recv().unwrap();
        };
        while tx.shared.lock().audited {
            pass();
        }
        let caught = (0..100_000).any(|_| {
            (0..999).for_each(|_| pass());
            tx.try_send(0).unwrap();
            steal(&victim);
            audit.verdict() != Verdict::PresumedCorrect
        });
        assert!(caught, "{recorder}");
    }
}
