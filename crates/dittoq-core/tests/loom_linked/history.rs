//! Whether what the threads saw can be put in one order.
//!
//! A model has no clock, so only each thread's own order, its start and its join constrain that.

use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Put(u8),
    Took(Option<u8>),
}

#[derive(Clone, Copy)]
pub enum Order {
    Fifo,
    Lifo,
}

/// True if some interleaving leads from `before` to `after`, both listed in the order of taking.
/// All takes of one task are one step, so no thread may have anything else to do first.
pub fn explains(order: Order, before: &VecDeque<u8>, threads: &[&[Event]], after: &[u8]) -> bool {
    if threads.iter().all(|events| events.is_empty()) {
        return before.iter().eq(after);
    }
    (0..threads.len()).any(|mover| {
        let Some(&event) = threads[mover].first() else {
            return false;
        };
        let mut tasks = before.clone();
        match (event, order) {
            (Event::Put(task), Order::Fifo) => tasks.push_back(task),
            (Event::Put(task), Order::Lifo) => tasks.push_front(task),
            (Event::Took(task), _) if task != tasks.pop_front() => return false,
            (Event::Took(_), _) => {}
        }
        let shared = matches!(event, Event::Took(Some(_)));
        let mut rest = threads.to_vec();
        for (index, events) in rest.iter_mut().enumerate() {
            if index == mover || shared && events.first() == Some(&event) {
                *events = &events[1..];
            }
        }
        explains(order, &tasks, &rest, after)
    })
}

#[test]
fn only_a_shared_take_in_the_right_order_is_explained() {
    let holds = |order, threads: &[&[Event]], after: &[u8]| {
        explains(order, &VecDeque::from([1]), threads, after)
    };
    let (put, took) = (Event::Put, |task| Event::Took(Some(task)));
    assert!(holds(Order::Fifo, &[&[took(1)], &[took(1)]], &[]));
    assert!(holds(Order::Lifo, &[&[put(2), took(2)]], &[1]));
    assert!(!holds(Order::Fifo, &[&[put(2), took(2)]], &[1]));
    assert!(!holds(Order::Fifo, &[&[took(1), took(1)]], &[]));
    assert!(!holds(Order::Fifo, &[&[Event::Took(None)]], &[1]));
    assert!(!holds(Order::Fifo, &[&[put(2)]], &[1]));
}
