//! Real channels raise no alarm, and every operation is accounted for.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use dittoq::audit::{Audit, Mode};
use dittoq::{Receiver, Sender, Strategy};
use futures::FutureExt;
use futures::executor::block_on;

use crate::load::{Load, assert_arrived};
use crate::{assert_no_violation, each_channel, scaled};

#[track_caller]
fn assert_all_checked(audit: Option<Audit>, operations: u64) {
    let counts = audit.as_ref().unwrap().counts();
    assert_eq!((counts.operations, counts.skipped), (operations, 0));
    assert_no_violation(audit);
}

/// Runs several senders and receivers on the channel, while another thread calls `meanwhile` again
/// and again.
#[tokio::main(worker_threads = 6)]
async fn run_load(
    (tx, rx): (Sender<u64>, Receiver<u64>),
    tasks: u64,
    meanwhile: fn(&Receiver<u64>),
) -> Audit {
    let (other, (done, stop)) = (rx.clone(), std::sync::mpsc::channel::<()>());
    let background = thread::spawn(move || {
        while stop.recv_timeout(Duration::from_micros(300)).is_err() {
            meanwhile(&other);
        }
    });
    let logs = Load::new(4, 5, tasks).run(tx, &rx).await;
    done.send(()).unwrap();
    background.join().unwrap();
    assert_arrived(Strategy::SetArray, 0..tasks, &logs);
    assert_no_violation(rx.audit());
    rx.audit().unwrap()
}

#[test]
fn off_has_no_audit() {
    let (tx, rx) = dittoq::channel("plain").build::<u8>().unwrap();
    assert!(tx.audit().is_none() && rx.audit().is_none());
}

#[test]
fn each_task_of_a_batch_counts_and_so_does_an_empty_answer() {
    for (_, channel) in each_channel(Mode::Full) {
        let (tx, mut rx) = channel.build::<u32>().unwrap();
        block_on(tx.send_many(0..700)).unwrap();
        tx.try_reserve().unwrap().send(700);
        let mut tasks = Vec::new();
        while tasks.len() < 700 {
            block_on(rx.recv_many(&mut tasks, 50));
        }
        block_on(rx.recv_delivery()).unwrap();
        assert!(rx.try_recv().is_err());
        assert_all_checked(rx.audit(), 2 * 701 + 1);
    }
}

#[test]
fn cancelled_and_refused_sends_leave_no_trace() {
    for (_, channel) in each_channel(Mode::Full) {
        let (tx, mut rx) = channel.capacity(2).build::<u32>().unwrap();
        assert!(tx.send_many(0..5).now_or_never().is_none());
        assert!(tx.send(5).now_or_never().is_none());
        assert!(tx.try_send(6).is_err());
        assert_all_checked(rx.audit(), 2);

        assert!(rx.try_recv().is_ok() && rx.try_recv().is_ok());
        assert!(rx.recv().now_or_never().is_none());
        tx.try_send(7).unwrap();
        tx.close();
        assert!(tx.try_send(8).is_err());
        assert_eq!([rx.recv_blocking(), rx.recv_blocking()], [Some(7), None]);
        assert_no_violation(rx.audit());
    }
}

#[test]
fn the_audit_outlives_its_handles_and_the_tasks_that_they_left() {
    for (_, channel) in each_channel(Mode::Full) {
        let (tx, rx) = channel.build::<String>().unwrap();
        let audit = tx.audit();
        for task in 0..100 {
            tx.clone().try_send(task.to_string()).unwrap();
            assert!(task % 2 == 0 || rx.clone().try_recv().is_ok());
        }
        assert_all_checked(audit.clone(), 150);
        drop(rx);
        assert!(tx.is_closed());
        drop(tx);
        assert_no_violation(audit);
    }
}

#[test]
fn a_clone_that_panics_raises_no_alarm() {
    static PANICS: AtomicBool = AtomicBool::new(false);
    struct PanicsOnClone;

    impl Clone for PanicsOnClone {
        fn clone(&self) -> Self {
            if PANICS.load(Relaxed) {
                resume_unwind(Box::new(()));
            }
            Self
        }
    }

    let mut panics = 0;
    for (_, channel) in each_channel(Mode::Full) {
        let (tx, mut rx) = channel.build().unwrap();
        (0..3).for_each(|_| assert!(tx.try_send(PanicsOnClone).is_ok()));
        PANICS.store(true, Relaxed);
        panics += usize::from(catch_unwind(AssertUnwindSafe(|| rx.try_recv())).is_err());
        PANICS.store(false, Relaxed);
        while rx.try_recv().is_ok() {}
        assert_no_violation(rx.audit());
    }
    assert!(panics > 0);
}

#[test]
fn work_stealing_may_deliver_out_of_order() {
    let channel = dittoq::channel("runs").strategy(Strategy::WorkStealing);
    let (tx, mut slow) = channel.audit(Mode::Full).build::<u64>().unwrap();
    let mut quick = slow.clone();
    (0..1024).for_each(|task| tx.try_send(task).unwrap());
    // The first segment is a single run, so this stops in the second.
    let mut order = Vec::from_iter(slow.try_iter().take(33));
    order.extend(std::iter::from_fn(|| quick.try_recv().ok()));
    assert!(order.len() == 1024 && !order.is_sorted());
    assert_all_checked(slow.audit(), 2 * 1024 + 1);
}

#[test]
fn many_senders_and_receivers_raise_no_alarm() {
    for (_, channel) in each_channel(Mode::Full) {
        let tasks = scaled(3000);
        let counts = run_load(channel.capacity(64).build().unwrap(), tasks, |_| ()).counts();
        assert!(counts.operations > 0 && counts.operations + counts.skipped >= 2 * tasks);
    }
}

#[test]
fn live_swaps_raise_no_alarm() {
    for mode in [Mode::Full, Mode::Sample] {
        for (_, channel) in each_channel(mode).step_by(3) {
            let audit = run_load(channel.build().unwrap(), scaled(10_000), |rx| {
                rx.set_strategy(*fastrand::choice(Strategy::ALL).unwrap());
            });
            assert!(audit.counts().operations > 0);
        }
    }
}

#[test]
fn a_sample_raises_no_alarm_as_it_suspends_and_resumes() {
    let check = |strategy| {
        let channel = dittoq::channel("bursts").strategy(strategy);
        let (tx, rx) = channel.audit(Mode::Sample).build::<u64>().unwrap();
        let audit = rx.audit().unwrap();
        thread::scope(|scope| {
            for mut rx in [rx.clone(), rx.clone(), rx] {
                scope.spawn(move || while rx.recv_blocking().is_some() {});
            }
            // A new burst shows as a count that rises again after it has stood still.
            let (mut bursts, mut checked, mut was_suspended) = (0, 0, false);
            while bursts < scaled(2) && crate::violation(&audit).is_none() {
                (0..2000).for_each(|task| tx.send_blocking(task).unwrap());
                let is_suspended =
                    std::mem::replace(&mut checked, audit.counts().operations) == checked;
                bursts += u64::from(was_suspended && !is_suspended);
                was_suspended = is_suspended;
            }
            tx.close();
        });
        assert_no_violation(tx.audit());
        assert!(audit.counts().operations < 2 * tx.stats().sent);
    };
    [
        Strategy::SetArray,
        Strategy::WorkStealing,
        Strategy::SetStack,
    ]
    .into_iter()
    .for_each(check);
}

#[test]
fn a_sample_of_light_traffic_checks_all_of_it() {
    let (tx, mut rx) = dittoq::channel("light")
        .audit(Mode::Sample)
        .build()
        .unwrap();
    for task in 0..500 {
        tx.try_send(task).unwrap();
        rx.try_recv().unwrap();
    }
    assert_all_checked(rx.audit(), 1000);
}

#[cfg(feature = "pipeline")]
#[tokio::test]
async fn one_config_key_audits_a_stage() {
    let config = "[channels.checked]\naudit = 'full'".parse().unwrap();
    let echo = |task: u32| async move { Ok(task) };
    let pipeline = dittoq::Pipeline::<u32>::new(&config)
        .stage("checked", echo)
        .stage("unchecked", echo)
        .start()
        .unwrap();
    let control = pipeline.control();
    for task in 0..10 {
        pipeline.input().send(task).await.unwrap();
    }
    control.idle().await;
    assert!(control.audit("checked").unwrap().counts().operations >= 20);
    assert_no_violation(control.audit("checked"));
    assert!(control.audit("unchecked").is_none() && control.audit("absent").is_none());
}
