//! Channels that never share a task, and so carry any that is `Send`.

use std::cell::Cell;

use dittoq::{Capacity, Config, Receiver, Sender, Strategy};

use crate::support::*;

/// A task that is neither `Clone` nor `Sync`, and has nothing to drop, like those that an array
/// with multiplicity shares.
struct Unshareable(Cell<u64>);

impl Task for Unshareable {
    fn new(id: u64) -> Self {
        Self(Cell::new(id))
    }

    fn id(&self) -> u64 {
        self.0.get()
    }
}

fn exact<T: Send + 'static>(strategy: Strategy) -> (Sender<T>, Receiver<T>) {
    let builder = dittoq::channel("exact").strategy(strategy);
    builder.capacity(8).build_exact().unwrap()
}

fn twin(strategy: Strategy) -> Strategy {
    match strategy {
        Strategy::SetArray | Strategy::WorkStealing => Strategy::Array,
        Strategy::SetQueue => Strategy::LockFree,
        Strategy::SetStack | Strategy::SetStackPhysical => Strategy::LockFreeStack,
        exact => exact,
    }
}

#[test]
fn each_task_is_delivered_once_whatever_strategy_is_asked_for() {
    on_each_parallel(|strategy| async move {
        let (tx, rx) = exact::<Unshareable>(strategy);
        assert_eq!(rx.strategy(), twin(strategy));
        let load = Load::new(4, 5, scaled(strategy, 200_000));
        let logs = load.run(tx, &rx).await;
        assert_arrived(Strategy::Array, 0..load.tasks, &logs);
        assert_eq!(counts(rx.stats()), [load.tasks, load.tasks, 0, 0]);
    });
}

#[test]
fn unnamed_channels_deliver_each_task_once_and_in_order() {
    let runtime = parallel_runtime();
    let channels = [1, 16, 1024].map(dittoq::bounded::<Unshareable>);
    for (tx, rx) in channels.into_iter().chain([dittoq::unbounded()]) {
        assert_eq!((rx.name(), rx.strategy()), ("", Strategy::Array));
        let load = Load::new(1, 5, 30_000);
        let logs = runtime.block_on(load.run(tx, &rx));
        assert_arrived(Strategy::Array, 0..load.tasks, &logs);
        assert!(logs.iter().all(|log| log.is_sorted()));
    }
}

#[test]
fn no_change_of_strategy_makes_an_exact_channel_share() {
    on_each(|strategy| {
        let config: Config = format!("defaults.strategy = '{strategy}'").parse().unwrap();
        for (tx, mut rx) in [exact(Strategy::Crossbeam), dittoq::bounded(8)] {
            fill(&tx, [Unshareable::new(1)]);
            tx.set_strategy(strategy);
            assert_eq!(tx.strategy(), twin(strategy));
            fill(&tx, [Unshareable::new(2)]);
            assert!(rx.try_iter().map(|task| task.id()).eq([1, 2]));
            tx.set_strategy(Strategy::EliminationBackoff);
            rx.reload(&config);
            assert_eq!(tx.strategy(), twin(strategy));
            assert!(!tx.strategy().may_duplicate());
        }
    });
}

#[test]
fn an_exact_channel_is_labelled_with_the_strategy_that_it_runs_on() {
    let builder = dittoq::channel("labelled-exact").strategy(Strategy::WorkStealing);
    let (tx, _rx) = builder.build_exact().unwrap();
    fill(&tx, [Unshareable::new(1)]);
    let text = dittoq::metrics::render();
    let sent = r#"dittoq_sent_total{channel="labelled-exact""#;
    let lines = Vec::from_iter(text.lines().filter_map(|line| line.strip_prefix(sent)));
    assert_eq!(lines, [r#",strategy="array"} 1"#]);
}

#[test]
fn an_exact_channel_drops_the_tasks_left_in_it() {
    on_each(|strategy| {
        let counter = TaskCounter::default();
        let (tx, mut rx) = exact(strategy);
        fill(&tx, (0..8).map(|id| counter.task(id)));
        let kept = rx.try_recv();
        drop(rx);
        assert_eq!((counter.alive(), counter.clones()), (1, 0));
        drop(kept);
    });
}

#[test]
fn the_capacity_of_an_unnamed_channel_is_as_given() {
    assert_eq!(dittoq::bounded::<u8>(3).0.max_capacity().limit(), Some(3));
    assert_eq!(
        dittoq::unbounded::<u8>().0.max_capacity(),
        Capacity::Unbounded
    );
    let (tx, mut rx) = dittoq::bounded(usize::MAX);
    fill(&tx, 0..100);
    assert_eq!(tx.capacity(), usize::MAX - 100);
    assert!(rx.drain().eq(0..100));
}

#[test]
#[should_panic = "capacity is 0; use 1 or more"]
fn a_capacity_of_zero_is_refused() {
    dittoq::bounded::<u8>(0);
}
