//! Takers of one task: one original, one claim, and every copy dropped once and promptly.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use dittoq_core::queue::SetQueue;
use dittoq_core::stack::{PhysicalSetStack, SetStack};
use dittoq_core::{Collection, Holder};

use crate::{Sightings, explore, together};

/// An owning task that counts its live copies, unseen by the model.
struct Task {
    alive: Arc<AtomicIsize>,
    clone_panics: bool,
    original: bool,
}

impl Task {
    fn new(alive: &Arc<AtomicIsize>, clone_panics: bool) -> Self {
        alive.fetch_add(1, Relaxed);
        Self {
            alive: alive.clone(),
            clone_panics,
            original: true,
        }
    }
}

impl Clone for Task {
    fn clone(&self) -> Self {
        if self.clone_panics {
            resume_unwind(Box::new("no copies"));
        }
        let mut copy = Self::new(&self.alive, false);
        copy.original = false;
        copy
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, Relaxed);
    }
}

/// Takes, and claims at once. A take that panics gets nothing.
fn take_and_claim<T>(collection: &dyn Collection<T>) -> Option<(T, Holder, bool)> {
    let taken = catch_unwind(AssertUnwindSafe(|| collection.take_held()));
    let (task, holder) = taken.ok()??;
    let claimed = holder.claim();
    Some((task, holder, claimed))
}

fn assert_one_first_and_one_claim<T>(held: &[(T, Holder, bool)]) {
    let firsts = held.iter().filter(|(_, holder, _)| !holder.is_duplicate());
    assert_eq!(firsts.count(), 1);
    assert_eq!(held.iter().filter(|(.., claimed)| *claimed).count(), 1);
    assert!(held.iter().all(|(_, holder, was)| holder.claim() == *was));
}

/// Returns whether the task was ever shared.
fn owning_takers<C: Collection<Task> + Default + 'static>(takers: usize, panics: bool) -> bool {
    let shared = Sightings::new();
    explore(if takers > 2 { 2 } else { 3 }, move || {
        let alive = Arc::default();
        let collection = Arc::new(C::default());
        collection.put(Task::new(&alive, panics));
        let source = collection.clone();
        let held = together(takers, move |_| take_and_claim(&*source));
        let held: Vec<_> = held.into_iter().flatten().collect();

        assert_one_first_and_one_claim(&held);
        assert_eq!(held.iter().filter(|(task, ..)| task.original).count(), 1);
        assert_eq!(alive.load(Relaxed), held.len() as isize);
        shared.note(held.len() == takers);
        drop((held, collection));
        assert_eq!(alive.load(Relaxed), 0);
    });
    shared.any()
}

fn plain_takers<C: Collection<u8> + Default + 'static>() {
    let shared = Sightings::new();
    explore(3, move || {
        let collection = C::default();
        collection.put(7);
        let held = together(2, move |_| take_and_claim(&collection));
        let held: Vec<_> = held.into_iter().flatten().collect();
        assert_one_first_and_one_claim(&held);
        shared.note(held.len() == 2);
    });
    assert!(shared.any());
}

/// One taker counts and the other holds, which must still make one of them the first.
fn counting_takers<C: Collection<u8> + Default + 'static>() {
    let shared = Sightings::new();
    explore(3, move || {
        let collection = C::default();
        collection.put(7);
        let duplicates = together(2, move |thread| match thread {
            0 => collection.take_counted().map(|(_, duplicate)| duplicate),
            _ => collection.take_held().map(|(_, by)| by.is_duplicate()),
        });
        let firsts = duplicates.iter().filter(|&&taken| taken == Some(false));
        assert_eq!(firsts.count(), 1);
        shared.note(duplicates.contains(&Some(true)));
    });
    assert!(shared.any());
}

/// The put can bury the node, or make a taker that has joined withdraw. The drop sees what is left.
fn takers_and_a_put<C: Collection<Task> + Default + 'static>(panics: bool) {
    explore(2, move || {
        let alive = Arc::default();
        let collection = Arc::new(C::default());
        collection.put(Task::new(&alive, panics));
        let (shared, count) = (collection.clone(), Arc::clone(&alive));
        let held = together(2, move |thread| {
            if thread == 1 {
                shared.put(Task::new(&count, panics));
            }
            [thread == 1, true].map(|takes| takes.then(|| take_and_claim(&*shared)).flatten())
        });
        let held: Vec<_> = held.into_iter().flatten().flatten().collect();
        let left: Vec<_> = std::iter::from_fn(|| collection.take()).collect();

        let firsts = held.iter().filter(|(_, holder, _)| !holder.is_duplicate());
        assert_eq!(firsts.count() + left.len(), 2);
        assert_eq!(alive.load(Relaxed), (held.len() + left.len()) as isize);
    });
}

macro_rules! models {
    ($($name:ident: $collection:ident;)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn the_last_taker_out_has_the_original() {
                assert!(owning_takers::<$collection<Task>>(2, false));
            }

            #[test]
            fn a_clone_that_panics_loses_no_task() {
                assert!(!owning_takers::<$collection<Task>>(2, true));
            }

            #[test]
            fn one_holder_of_plain_data_claims_it() {
                plain_takers::<$collection<u8>>();
            }

            #[test]
            fn one_taker_of_plain_data_is_the_first() {
                counting_takers::<$collection<u8>>();
            }

            #[test]
            fn a_put_among_takers_strands_no_copy() {
                takers_and_a_put::<$collection<Task>>(false);
                takers_and_a_put::<$collection<Task>>(true);
            }
        }
    )*};
}

models! {
    set_queue: SetQueue;
    set_stack: SetStack;
    physical_set_stack: PhysicalSetStack;
}

#[test]
fn three_takers_share_one_claim() {
    assert!(owning_takers::<SetQueue<Task>>(3, false));
}
