//! What one thread may expect, whatever its tasks are like.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::thread;

use dittoq_core::Collection;
use dittoq_core::stack::EliminationStack;

use crate::kinds::Kind;
use crate::tracked::Census;

on_every_kind!(
    it_behaves_as_its_sequential_model,
    a_lone_take_clones_nothing_and_keeps_nothing,
    tasks_of_any_size_and_alignment_arrive_whole,
    a_drop_that_panics_leaves_no_other_task_undropped,
    a_drop_may_use_the_same_collection,
    a_long_list_is_dropped_without_recursion,
    it_works_while_its_thread_exits,
);

fn it_behaves_as_its_sequential_model<K: Kind>() {
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (collection, mut model) = (K::make(), VecDeque::new());
        let put_share = random.f32() * 0.4 + 0.3;
        for task in 0..2_000 {
            if random.f32() < put_share {
                collection.put(task);
                model.insert(if K::FIFO { model.len() } else { 0 }, task);
            } else if random.bool() {
                assert_eq!(collection.take(), model.pop_front(), "seed {seed}");
            } else {
                let held = collection.take_held();
                let held = held.map(|(task, by)| (task, by.is_duplicate(), by.claim()));
                let expected = model.pop_front().map(|task| (task, false, true));
                assert_eq!(held, expected, "seed {seed}");
            }
        }
    }
}

fn a_lone_take_clones_nothing_and_keeps_nothing<K: Kind>() {
    let (collection, census) = (K::make(), Census::new());
    (0..5).for_each(|id| collection.put(census.task(id)));
    drop(collection.take());
    assert_eq!(census.alive(), 4);
    let (task, holder) = collection.take_held().unwrap();
    drop(task);
    assert_eq!(census.alive(), 3);
    drop(collection);
    assert_eq!((census.alive(), census.clones()), (0, 0));
    assert!(holder.claim());
}

fn tasks_of_any_size_and_alignment_arrive_whole<K: Kind>() {
    #[derive(PartialEq)]
    #[repr(align(4096))]
    struct Aligned(u8);

    impl Clone for Aligned {
        fn clone(&self) -> Self {
            let address = std::hint::black_box(std::ptr::from_ref(self).addr());
            assert_eq!(address % 4096, 0);
            Self(self.0)
        }
    }

    // Enough rounds for the large nodes to be reused.
    fn round_trips<K: Kind, T: Clone + PartialEq + Send + Sync + 'static>(task: fn(u8) -> T) {
        let collection = K::make();
        for round in 0..20 {
            collection.put(task(round));
            assert!(collection.take() == Some(task(round)));
            collection.put(task(round));
            assert!(collection.take_held().unwrap().0 == task(round));
            assert!(collection.take().is_none());
        }
        collection.put(task(0));
    }

    // Unoptimised code keeps a copy of the task in every frame.
    let roomy = thread::Builder::new().stack_size(16 << 20);
    let run = roomy.spawn(|| {
        round_trips::<K, _>(|_| ());
        round_trips::<K, _>(|byte| [byte; 64 << 10]);
        round_trips::<K, _>(|byte| ([byte; 64 << 10], byte.to_string()));
        round_trips::<K, _>(Aligned);
    });
    run.unwrap().join().unwrap();
}

fn a_drop_that_panics_leaves_no_other_task_undropped<K: Kind>() {
    let (collection, census) = (K::make(), Census::new());
    for id in 0..5 {
        let mut task = census.task(id);
        task.drop_panics = id == 2;
        collection.put(task);
    }
    assert!(catch_unwind(AssertUnwindSafe(|| drop(collection))).is_err());
    assert_eq!(census.alive(), 0);
}

fn a_drop_may_use_the_same_collection<K: Kind>() {
    #[derive(Clone)]
    struct Countdown(u32, Weak<dyn Collection<Countdown>>);

    impl Drop for Countdown {
        fn drop(&mut self) {
            if let (Some(next), Some(home)) = (self.0.checked_sub(1), self.1.upgrade()) {
                home.put(Self(next, self.1.clone()));
            }
        }
    }

    let collection = K::make();
    collection.put(Countdown(3, Arc::downgrade(&collection)));
    let seen: Vec<_> = std::iter::from_fn(|| collection.take().map(|task| task.0)).collect();
    assert_eq!(seen, [3, 2, 1, 0]);
}

/// The small stack has less than a byte for each task.
fn a_long_list_is_dropped_without_recursion<K: Kind>() {
    let tasks = if cfg!(debug_assertions) {
        150_000
    } else {
        10_000_000
    };
    let (collection, task) = (K::make(), Arc::new(()));
    (0..tasks).for_each(|_| collection.put(Arc::clone(&task)));
    let small = thread::Builder::new().stack_size(128 << 10);
    small.spawn(|| drop(collection)).unwrap().join().unwrap();
    assert_eq!(Arc::strong_count(&task), 1);
}

fn it_works_while_its_thread_exits<K: Kind>() {
    struct Farewell(Arc<dyn Collection<u8>>);

    impl Drop for Farewell {
        fn drop(&mut self) {
            let task = self.0.take().unwrap_or(0);
            self.0.put(task + 1);
        }
    }

    thread_local! {
        static BEFORE: RefCell<Option<Farewell>> = const { RefCell::new(None) };
        static AFTER: RefCell<Option<Farewell>> = const { RefCell::new(None) };
    }

    // One of the two outlives the collection's own thread-local, in either order of destruction.
    let collection = K::make();
    let shared = Arc::clone(&collection);
    let exiting = thread::spawn(move || {
        BEFORE.set(Some(Farewell(Arc::clone(&shared))));
        shared.put(1);
        AFTER.set(Some(Farewell(shared)));
    });
    exiting.join().unwrap();
    assert_eq!(collection.take(), Some(3));
}

#[test]
#[should_panic(expected = "an elimination array has 1 to 1024 slots, not 0")]
fn an_empty_elimination_array_is_refused() {
    let _ = EliminationStack::<u8>::new().with_slots(0);
}
