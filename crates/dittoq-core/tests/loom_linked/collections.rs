//! Every linked collection keeps its order, loses nothing, and retires no node too early.

use std::sync::Arc;

use dittoq_core::Collection;
use dittoq_core::queue::{LockFreeQueue, SetQueue};
use dittoq_core::stack::{EliminationStack, LockFreeStack, PhysicalSetStack, SetStack};

use crate::history::{Event, Order, explains};
use crate::{Sightings, explore, together};

#[derive(Clone, Copy)]
enum Call {
    Put(u8),
    Take,
}
use Call::{Put, Take};

struct Scenario {
    preemptions: usize,
    prefilled: u8,
    threads: &'static [&'static [Call]],
    /// Whether crossbeam-epoch runs too, which leaves room for few schedules.
    collector: bool,
}

impl Scenario {
    fn new(preemptions: usize, prefilled: u8, threads: &'static [&'static [Call]]) -> Self {
        Self {
            preemptions,
            prefilled,
            threads,
            collector: false,
        }
    }
}

/// What some schedule showed.
struct Reached {
    duplicate: bool,
    elimination: bool,
}

fn check<C: Collection<u8> + Default + 'static>(order: Order, scenario: Scenario) -> Reached {
    let (duplicate, elimination) = (Sightings::new(), Sightings::new());
    explore(scenario.preemptions, move || {
        if scenario.collector {
            dittoq_core::sync::node_tracker().unwrap().use_collector();
        }
        let collection = Arc::new(C::default());
        (1..=scenario.prefilled).for_each(|task| collection.put(task));
        let shared = collection.clone();
        let seen = together(scenario.threads.len(), move |thread| {
            let run = |&call| match call {
                Put(task) => {
                    shared.put(task);
                    Event::Put(task)
                }
                Take => Event::Took(shared.take()),
            };
            scenario.threads[thread].iter().map(run).collect::<Vec<_>>()
        });
        let after: Vec<_> = std::iter::from_fn(|| collection.take()).collect();
        let before = match order {
            Order::Fifo => (1..=scenario.prefilled).collect(),
            Order::Lifo => (1..=scenario.prefilled).rev().collect(),
        };
        let threads: Vec<_> = seen.iter().map(Vec::as_slice).collect();
        let explained = explains(order, &before, &threads, &after);
        assert!(explained, "{before:?}, then {seen:?}, left {after:?}");

        let all = seen.concat();
        let repeats = |at| matches!(all[at], Event::Took(Some(_))) && all[..at].contains(&all[at]);
        duplicate.note((0..all.len()).any(repeats));
        elimination.note(collection.eliminations() > 0);
    });
    Reached {
        duplicate: duplicate.any(),
        elimination: elimination.any(),
    }
}

macro_rules! models {
    ($($name:ident: $collection:ident, $order:ident, duplicates: $duplicates:literal, depth: $depth:literal;)*) => {$(
        mod $name {
            use super::*;

            fn run(preemptions: usize, prefilled: u8, threads: &'static [&'static [Call]]) -> bool {
                let scenario = Scenario::new(preemptions, prefilled, threads);
                check::<$collection<u8>>(Order::$order, scenario).duplicate
            }

            #[test]
            fn racing_takes_share_a_task_only_if_the_contract_allows() {
                assert_eq!(run(3, 2, &[&[Take, Take], &[Take]]), $duplicates);
            }

            #[test]
            fn a_take_that_races_with_puts_keeps_the_order() {
                run($depth, 1, &[&[Take, Take], &[Put(7), Put(8)]]);
            }

            #[test]
            fn pairs_on_an_empty_collection_never_find_it_empty() {
                assert!(run($depth, 0, &[&[Put(7), Take], &[Put(8), Take]]) <= $duplicates);
            }

            #[test]
            fn it_holds_with_the_epoch_collector_running() {
                let mut scenario = Scenario::new(1, 1, &[&[Take], &[Put(7), Take]]);
                scenario.collector = true;
                check::<$collection<u8>>(Order::$order, scenario);
            }

            #[test]
            fn a_put_among_two_takers_loses_nothing() {
                assert_eq!(run(2, 1, &[&[Take], &[Take], &[Put(7)]]), $duplicates);
            }
        }
    )*};
}

// `depth` is the preemptions among four calls. The physical stack's have too many steps for three.
models! {
    set_queue: SetQueue, Fifo, duplicates: true, depth: 3;
    lock_free_queue: LockFreeQueue, Fifo, duplicates: false, depth: 3;
    set_stack: SetStack, Lifo, duplicates: true, depth: 3;
    physical_set_stack: PhysicalSetStack, Lifo, duplicates: true, depth: 2;
    lock_free_stack: LockFreeStack, Lifo, duplicates: false, depth: 3;
    elimination_stack: EliminationStack, Lifo, duplicates: false, depth: 3;
}

/// The put is delayed between linking its node and moving the hint, while the node is taken.
#[test]
fn a_stale_top_never_leads_to_a_retired_node() {
    let scenario = Scenario::new(3, 0, &[&[Put(7)], &[Take, Take, Take]]);
    check::<PhysicalSetStack<u8>>(Order::Lifo, scenario);
}

/// The third thread makes both others lose their race, which sends them to the exchanger.
#[test]
fn a_put_and_a_take_that_meet_in_the_exchanger_pass_one_task() {
    let scenario = Scenario::new(3, 1, &[&[Take], &[Put(7)], &[Put(8)]]);
    let reached = check::<EliminationStack<u8>>(Order::Lifo, scenario);
    assert!(reached.elimination && !reached.duplicate);
}
