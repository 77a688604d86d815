//! Duplicates, forced. Plain data is cloned before its removal, so a `Clone` can hold a take open.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::{Arc, Barrier};
use std::thread;

use dittoq_core::Collection;

use crate::kinds::Kind;

on_set_kinds!(
    overlapping_takes_share_a_task_and_a_later_one_does_not,
    a_duplicate_can_claim_if_the_first_holder_does_not,
    one_taker_is_the_first_whether_it_counts_or_holds,
    a_put_during_a_take_causes_no_later_duplicate,
    plain_data_whose_clone_panics_stays_for_the_next_take,
);

thread_local! {
    static DURING_NEXT_CLONE: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

pub fn during_next_clone(action: impl FnOnce() + 'static) {
    DURING_NEXT_CLONE.set(Some(Box::new(action)));
}

#[derive(Debug, PartialEq)]
pub struct Plain(pub u8);

impl Clone for Plain {
    fn clone(&self) -> Self {
        if let Some(action) = DURING_NEXT_CLONE.take() {
            action();
        }
        Self(self.0)
    }
}

fn overlapping_takes_share_a_task_and_a_later_one_does_not<K: Kind>() {
    const TAKERS: usize = 3;
    let collection = K::make();
    let [front, back] = if K::FIFO { [1, 2] } else { [2, 1] };
    (1..=2).for_each(|task| collection.put(Plain(task)));

    let all_inside = Arc::new(Barrier::new(TAKERS));
    let takers = [(); TAKERS].map(|()| {
        let (collection, all_inside) = (Arc::clone(&collection), Arc::clone(&all_inside));
        thread::spawn(move || {
            during_next_clone(move || _ = all_inside.wait());
            let (task, holder) = collection.take_held().unwrap();
            (task.0, holder.is_duplicate(), holder.claim())
        })
    });
    let held = takers.map(|taker| taker.join().unwrap());

    assert_eq!(held.map(|(task, ..)| task), [front; TAKERS]);
    assert_eq!(held.iter().filter(|(_, copy, _)| *copy).count(), TAKERS - 1);
    assert_eq!(held.iter().filter(|(.., claimed)| *claimed).count(), 1);
    assert_eq!(collection.take(), Some(Plain(back)));
    assert_eq!(collection.take(), None);
}

fn a_duplicate_can_claim_if_the_first_holder_does_not<K: Kind>() {
    let collection = K::make();
    collection.put(Plain(1));
    let inner = Rc::new(Cell::new(None));
    let (shared, result) = (Arc::clone(&collection), Rc::clone(&inner));
    during_next_clone(move || result.set(shared.take_held()));
    let (_, second) = collection.take_held().unwrap();
    let (_, first) = inner.take().unwrap();
    drop(collection);

    assert!(!first.is_duplicate() && second.is_duplicate());
    assert!(second.claim() && second.claim());
    drop(second);
    assert!(!first.claim());
}

fn one_taker_is_the_first_whether_it_counts_or_holds<K: Kind>() {
    type Way = fn(&dyn Collection<Plain>) -> bool;
    let counts: Way = |collection| collection.take_counted().unwrap().1;
    let holds: Way = |collection| collection.take_held().unwrap().1.is_duplicate();
    for (slow, fast) in [(counts, counts), (counts, holds), (holds, counts)] {
        let collection = K::make();
        collection.put(Plain(1));
        let shared = Arc::clone(&collection);
        during_next_clone(move || assert!(!fast(&*shared)));
        assert!(slow(&*collection));
        assert_eq!(collection.take_counted(), None);
    }
}

/// The schedule that defeats a Treiber take which ignores its compare-and-swap.
fn a_put_during_a_take_causes_no_later_duplicate<K: Kind>() {
    let collection = K::make();
    collection.put(Plain(1));
    let shared = Arc::clone(&collection);
    during_next_clone(move || shared.put(Plain(2)));
    let mut taken: Vec<_> = std::iter::from_fn(|| collection.take().map(|task| task.0)).collect();
    taken.sort();
    assert_eq!(taken, [1, 2]);
}

fn plain_data_whose_clone_panics_stays_for_the_next_take<K: Kind>() {
    let collection = K::make();
    collection.put(Plain(1));
    during_next_clone(|| resume_unwind(Box::new("this clone fails")));
    assert!(catch_unwind(AssertUnwindSafe(|| collection.take())).is_err());
    during_next_clone(|| resume_unwind(Box::new("this clone fails")));
    assert!(catch_unwind(AssertUnwindSafe(|| collection.take_held())).is_err());

    let (task, holder) = collection.take_held().unwrap();
    assert_eq!((task, holder.is_duplicate()), (Plain(1), false));
}
