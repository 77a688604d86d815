//! The linked collections and consensus, on real threads. `scripts/asan.sh` runs these too.

#![cfg(not(dittoq_loom))]

/// Makes a module for each collection, with each named function as a test on it.
///
/// A function takes the [`Kind`](kinds::Kind) as its type parameter.
macro_rules! on_every_kind {
    ($($test:ident),* $(,)?) => {
        on_set_kinds!($($test),*);
        on_kind!(lock_free_queue, LockFreeQueue, $($test),*);
        on_kind!(crossbeam_queue, CrossbeamQueue, $($test),*);
        on_kind!(lock_free_stack, LockFreeStack, $($test),*);
        on_kind!(elimination_stack, EliminationStack, $($test),*);
        #[cfg(feature = "stm")]
        on_kind!(stm_stack, StmStack, $($test),*);
        #[cfg(feature = "stm")]
        on_kind!(stm_cas_stack, StmCasStack, $($test),*);
        #[cfg(feature = "stm")]
        on_kind!(stm_cas_elimination_stack, StmCasEliminationStack, $($test),*);
    };
}

macro_rules! on_set_kinds {
    ($($test:ident),* $(,)?) => {
        on_kind!(set_queue, SetQueue, $($test),*);
        on_kind!(set_stack, SetStack, $($test),*);
        on_kind!(physical_set_stack, PhysicalSetStack, $($test),*);
    };
}

macro_rules! on_kind {
    ($module:ident, $kind:ident, $($test:ident),*) => {
        mod $module {$(
            #[test]
            fn $test() {
                super::$test::<crate::kinds::$kind>();
            }
        )*}
    };
}

mod consensus;
mod duplicates;
mod histories;
mod kinds;
mod mutants;
mod stress;
mod tasks;
mod tracked;
