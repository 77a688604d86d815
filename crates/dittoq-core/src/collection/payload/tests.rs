//! Tests of overlapping takers of an owning task, in fixed orders. A take that runs inside another
//! take's `remove` or `Clone` overlaps with it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Barrier};
use std::thread;

use super::shared::{Removal, SharedPayload};
use crate::holder::Holder;

/// A task that runs its hooks when it is cloned, and when a clone is dropped.
struct Task {
    hooks: Arc<Hooks>,
    original: bool,
}

struct Hooks {
    on_clone: Box<dyn Fn() + Send + Sync>,
    on_drop_of_clone: fn(),
}

impl Clone for Task {
    fn clone(&self) -> Self {
        (self.hooks.on_clone)();
        let hooks = Arc::clone(&self.hooks);
        Self {
            hooks,
            original: false,
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if !self.original {
            (self.hooks.on_drop_of_clone)();
        }
    }
}

struct Fixture {
    payload: SharedPayload<Task>,
    hooks: Arc<Hooks>,
}

// SAFETY: a payload is made to be shared, and its task is `Send` and `Sync`.
unsafe impl Sync for Fixture {}

impl Fixture {
    fn new(on_clone: impl Fn() + Send + Sync + 'static, on_drop_of_clone: fn()) -> Self {
        let on_clone = Box::new(on_clone);
        let hooks = Arc::new(Hooks {
            on_clone,
            on_drop_of_clone,
        });
        let payload = SharedPayload::new(Task {
            hooks: Arc::clone(&hooks),
            original: true,
        });
        Self { payload, hooks }
    }

    fn take(&self, remove: impl FnOnce() -> bool) -> Option<(Task, Holder)> {
        let remove = || match remove() {
            true => Removal::Again,
            false => Removal::Refused,
        };
        // SAFETY: the payload is not vacant.
        unsafe { self.payload.take_held(remove) }
    }

    fn take_panics(&self) -> bool {
        catch_unwind(AssertUnwindSafe(|| self.take(|| true))).is_err()
    }

    fn copies_alive(&self) -> usize {
        Arc::strong_count(&self.hooks) - 1
    }
}

fn fail() {
    resume_unwind(Box::new("user code fails"));
}

#[test]
fn the_first_out_clones_and_the_last_out_moves() {
    let fixture = Fixture::new(|| (), || ());
    let mut inner = None;
    let outer = fixture.take(|| {
        inner = fixture.take(|| true);
        true
    });
    let ((copy, first), (original, last)) = (inner.unwrap(), outer.unwrap());
    assert!(!copy.original && !first.is_duplicate());
    assert!(original.original && last.is_duplicate());
    assert_eq!(fixture.copies_alive(), 2);
    assert!(fixture.take(|| true).is_none());
}

#[test]
fn a_taker_that_withdraws_last_drops_the_original() {
    let fixture = Fixture::new(|| (), || ());
    let withdrawn = fixture.take(|| {
        assert!(fixture.take(|| true).is_some());
        false
    });
    assert!(withdrawn.is_none());
    assert_eq!(fixture.copies_alive(), 0);
}

#[test]
fn a_task_whose_clone_panics_goes_to_the_taker_that_remains() {
    for removes in [true, false] {
        let fixture = Fixture::new(fail, || ());
        let (task, holder) = fixture.take(|| fixture.take_panics() && removes).unwrap();
        assert!(task.original && !holder.is_duplicate());
    }
}

/// One taker withdraws while the other clones, so the cloning taker is the last to leave.
fn clone_while_the_other_withdraws(after_clone: fn(), on_drop_of_clone: fn()) {
    let step = Arc::new(Barrier::new(2));
    let in_clone = Arc::clone(&step);
    let on_clone = move || {
        in_clone.wait();
        in_clone.wait();
        after_clone();
    };
    let fixture = Fixture::new(on_clone, on_drop_of_clone);
    let taken = thread::scope(|scope| {
        let mut cloning = None;
        let withdrawn = fixture.take(|| {
            cloning = Some(scope.spawn(|| fixture.take(|| true)));
            step.wait();
            false
        });
        step.wait();
        assert!(withdrawn.is_none());
        cloning.unwrap().join().unwrap()
    });
    let (task, holder) = taken.unwrap();
    assert!(task.original && !holder.is_duplicate());
    assert_eq!(fixture.copies_alive(), 1);
}

#[test]
fn the_only_taker_left_gets_the_task_although_its_clone_panics() {
    clone_while_the_other_withdraws(fail, || ());
}

#[test]
fn the_only_taker_left_gets_the_task_although_dropping_its_copy_panics() {
    clone_while_the_other_withdraws(|| (), fail);
}
