//! Algorithm W and its snapshot, under schedules that are chosen one register access at a time.

use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::SeqCst;

use fastrand::Rng;

use super::algorithm_w::Events;
use super::monitor::Monitor;
use super::scheduler::{run, step};
use super::single_writer::SingleWriterSnapshot;
use crate::{Model, Operation, SnapshotCall, SnapshotModel, search};

const PROCESSES: usize = 3;
const SEEDS: u64 = 100;

/// Lets a random thread take a random number of steps, so that some fall far behind the others.
fn random_schedule(seed: u64) -> impl FnMut(&[usize]) -> usize {
    let (mut rng, mut current) = (Rng::with_seed(seed), 0);
    let mean_steps = [1, 3, 10][seed as usize % 3];
    move |unfinished| {
        if !unfinished.contains(&current) || rng.u32(..mean_steps) == 0 {
            current = unfinished[rng.usize(..unfinished.len())];
        }
        current
    }
}

/// Tells the true order of things, since only one thread runs at a time.
#[derive(Default)]
struct Clock(AtomicI64);

impl Clock {
    fn tick(&self) -> i64 {
        self.0.fetch_add(1, SeqCst)
    }
}

#[test]
fn the_snapshot_is_linearizable() {
    for seed in 0..SEEDS {
        let (snapshot, clock) = (SingleWriterSnapshot::new(PROCESSES), Clock::default());
        // The last thread owns no component, and only scans.
        let operations = run(PROCESSES + 1, random_schedule(seed), |thread| {
            let operate = |count| {
                let start = clock.tick();
                let (call, reply) = if thread < PROCESSES {
                    snapshot.update(thread, ());
                    (SnapshotCall::Update(thread, count), Vec::new())
                } else {
                    (SnapshotCall::Scan, snapshot.scan().into_vec())
                };
                Operation::returned(thread as u64, call, reply, start, clock.tick())
            };
            Vec::from_iter((1..=4).map(operate))
        });
        let mut history = operations.concat();
        // The view in an entry must be a scan that lies within the entry's update.
        let all = snapshot.scan();
        for (component, updates) in operations[..PROCESSES].iter().enumerate() {
            for (entry, update) in snapshot.entries(&all, component).zip(updates) {
                let (view, start, end) = (entry.view.to_vec(), update.start(), update.end());
                let scan = Operation::returned(0, SnapshotCall::Scan, view, start, end.unwrap());
                history.push(scan);
            }
        }
        let verdict = search(&SnapshotModel::new(vec![0; PROCESSES]), &history);
        assert!(verdict.holds(), "seed {seed}: {verdict:?}");
    }
}

#[test]
fn a_scan_ends_although_an_update_comes_between_any_two_of_its_reads() {
    let (snapshot, mut reads) = (SingleWriterSnapshot::new(PROCESSES), 0);
    let (updates, scan_ended) = (AtomicI64::new(0), AtomicI64::new(0));
    let writer_has_priority = |unfinished: &[usize]| {
        if unfinished == [0] || unfinished.len() == 2 && updates.load(SeqCst) > reads {
            reads += 1;
            return 0;
        }
        1
    };
    run(2, writer_has_priority, |thread| {
        if thread == 0 {
            snapshot.scan();
            scan_ended.store(updates.load(SeqCst), SeqCst);
            return;
        }
        for count in 0..100 {
            snapshot.update(count % PROCESSES, ());
            updates.fetch_add(1, SeqCst);
        }
    });
    let most_reads = PROCESSES * (PROCESSES + 2);
    assert!((2..=most_reads as i64).contains(&scan_ended.into_inner()));
}

/// The true instants of one recorded operation.
#[derive(Clone, Copy, Debug)]
struct Truth {
    before_recording: i64,
    called: i64,
    returned: i64,
    after_recording: i64,
}

#[test]
fn the_rebuilt_order_never_contradicts_the_true_one() {
    let (mut ordered, mut concurrent, mut pending) = (0, 0, 0);
    for seed in 0..SEEDS {
        let (events, clock) = (Events::new(PROCESSES), Clock::default());
        let (truths, histories) = (Mutex::new(HashMap::new()), Mutex::new(Vec::new()));
        run(PROCESSES, random_schedule(seed), |process| {
            for call in (0..3).map(|number| (process, number)) {
                let before_recording = clock.tick();
                let (called, returned) = events.record(process, call, || {
                    let called = clock.tick();
                    step();
                    (called, clock.tick())
                });
                let truth = Truth {
                    before_recording,
                    called,
                    returned,
                    after_recording: clock.tick(),
                };
                truths.lock().unwrap().insert(call, truth);
                let history = (clock.tick(), events.history());
                histories.lock().unwrap().push(history);
            }
        });

        let (truths, all) = (truths.into_inner().unwrap(), events.snapshot.scan());
        let view_reaches = |&(process, number): &(usize, usize), response: &(usize, usize)| {
            let invocation = events.snapshot.entries(&all, process).nth(2 * number);
            invocation.unwrap().view[response.0] >= 2 * response.1 + 2
        };
        for (asked, history) in histories.into_inner().unwrap() {
            let returned = || history.iter().filter_map(|it| Some((it, it.end()?)));
            pending += history.len() - returned().count();
            for (call, truth) in &truths {
                // The history has all that was recorded before it was asked for. It also has
                // every operation that could have influenced a reply in it.
                let is_returned = returned().any(|(it, _)| it.call() == call);
                assert!(is_returned || asked < truth.after_recording, "seed {seed}");
                let is_cause = returned().any(|(it, _)| truth.called < truths[it.call()].returned);
                let is_present = history.iter().any(|it| it.call() == call);
                assert!(is_present || !is_cause, "seed {seed}");
            }
            for (first, end) in returned() {
                let one = truths[first.call()];
                assert_eq!(first.reply(), Some(&(one.called, one.returned)));
                for second in &history {
                    let other = truths[second.call()];
                    let precedes = end < second.start();
                    assert_eq!(precedes, view_reaches(second.call(), first.call()));
                    if precedes {
                        ordered += 1;
                        assert!(one.returned < other.called, "seed {seed}");
                    } else {
                        concurrent += usize::from(first != second);
                        // An order is lost only where the recordings overlap.
                        assert!(other.before_recording < one.after_recording, "seed {seed}");
                    }
                }
            }
        }
    }
    assert!(ordered > 1000 && concurrent > 1000 && pending > 100);
}

/// Process 0 puts, takes and asks for the verdict, but is stopped after `steps` steps until the
/// other two have finished. Returns whether it had work left by then.
fn stop_after(steps: usize, is_broken: bool) -> bool {
    let monitor = Monitor::algorithm_w(Model::QUEUE.exact(), PROCESSES);
    let queue = Mutex::new(VecDeque::new());
    let (mut taken, mut was_stopped, mut others) = (0, false, random_schedule(steps as u64));
    let schedule = |unfinished: &[usize]| match unfinished {
        [0] => 0,
        [0, ..] if taken < steps => {
            taken += 1;
            0
        }
        [0, rest @ ..] => {
            was_stopped = true;
            others(rest)
        }
        rest => others(rest),
    };
    // The broken queue takes its newest value.
    let pop = match is_broken {
        true => VecDeque::pop_back,
        false => VecDeque::pop_front,
    };
    let verdicts = run(PROCESSES, schedule, |thread| {
        let mut process = monitor.join().unwrap();
        let puts = if thread == 0 { 1 } else { 5 };
        for value in (0..puts).map(|number| 10 * thread + number) {
            process.put(value, |value| {
                step();
                queue.lock().unwrap().push_back(value);
                step();
            });
        }
        process.take(|| {
            step();
            let value = pop(&mut queue.lock().unwrap());
            step();
            value
        });
        process.verdict()
    });
    for verdict in &verdicts[1..] {
        let is_right = match is_broken {
            true => verdict.witness().is_some(),
            false => verdict.holds(),
        };
        assert!(is_right, "stopped after {steps} steps: {verdict:?}");
    }
    was_stopped
}

#[test]
fn the_others_reach_a_verdict_wherever_a_participant_is_stopped() {
    for is_broken in [false, true] {
        let points = (0..).take_while(|&steps| stop_after(steps, is_broken));
        // There is a point at the start, at each read of five scans, at each of four writes, and
        // on both sides of two effects.
        assert_eq!(points.count(), 1 + 5 * 2 * PROCESSES + 4 + 4);
    }
}
