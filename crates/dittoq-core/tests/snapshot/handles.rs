//! One thread's view of a snapshot: values, limits, and handles that come and go.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use dittoq_core::snapshot::{
    Algorithm, CSnap, HandleError, Linear, Rt, RtOpt, Scanner, Snapshot, SweepLine, TOpt, Updater,
};

for_every_algorithm!(
    scans_match_an_array_as_handles_come_and_go,
    no_value_is_mistaken_for_blank,
    updaters_past_the_limit_are_refused_until_one_leaves,
    no_components_and_no_updaters_are_allowed,
    a_missing_component_is_named_and_changes_nothing,
    handles_outlive_the_snapshot_and_cross_threads,
);

fn scans_match_an_array_as_handles_come_and_go<A: Algorithm>() {
    let mut random = fastrand::Rng::with_seed(2006);
    for (components, updaters) in [(1, 1), (1, 7), (3, 7), (7, 3), (4, 4)] {
        let mut expected: Vec<u64> = (0..components as u64).collect();
        let snapshot = Snapshot::<u64, A>::new(expected.clone(), updaters);
        assert_eq!(snapshot.components(), components);
        let mut handles: Vec<_> = (0..updaters).map(|_| snapshot.updater().unwrap()).collect();
        let mut scanner = snapshot.scanner().unwrap();
        for _ in 0..2000 {
            let index = random.usize(..updaters);
            match random.u8(..10) {
                0 => {
                    handles.swap_remove(index);
                    handles.push(snapshot.updater().unwrap());
                }
                1 => {
                    drop(scanner);
                    scanner = snapshot.scanner().unwrap();
                }
                2..6 => assert_eq!(scanner.scan(), expected),
                _ => {
                    let component = random.usize(..components);
                    expected[component] = random.u64(..);
                    handles[index].update(component, expected[component]);
                }
            }
        }
    }
}

fn no_value_is_mistaken_for_blank<A: Algorithm>() {
    let edges = [0, 1, -1, i64::MIN, i64::MAX];
    let numbers = Snapshot::<i64, A>::new(edges, 1);
    let mut scanner = numbers.scanner().unwrap();
    assert_eq!(scanner.scan(), edges);
    for (component, &edge) in edges.iter().rev().enumerate() {
        numbers.updater().unwrap().update(component, edge);
    }
    assert_eq!(scanner.scan(), [i64::MAX, i64::MIN, -1, 1, 0]);

    let pointers = Snapshot::<_, A>::new([None, Some(Arc::new(()))], 1);
    let mut updater = pointers.updater().unwrap();
    updater.update(0, Some(Arc::new(())));
    updater.update(1, None);
    let mut scanner = pointers.scanner().unwrap();
    assert_eq!(scanner.scan(), [Some(Arc::new(())), None]);
}

fn updaters_past_the_limit_are_refused_until_one_leaves<A: Algorithm>() {
    let snapshot = Snapshot::<u32, A>::new([0], 2);
    let (first, _second) = (snapshot.updater().unwrap(), snapshot.updater().unwrap());
    let refusal = snapshot.clone().updater().unwrap_err();
    assert_eq!(refusal, HandleError::TooManyUpdaters { limit: 2 });
    drop(first);
    assert!(snapshot.updater().is_ok());
}

fn no_components_and_no_updaters_are_allowed<A: Algorithm>() {
    for (components, updaters) in [(0, 0), (0, 3), (3, 0)] {
        let snapshot = Snapshot::<u64, A>::new(vec![9; components], updaters);
        let mut scanner = snapshot.scanner().unwrap();
        for _ in 0..20 {
            assert_eq!(scanner.scan(), vec![9; components]);
        }
    }
}

fn a_missing_component_is_named_and_changes_nothing<A: Algorithm>() {
    let snapshot = Snapshot::<u64, A>::new([1, 2], 1);
    let mut updater = snapshot.updater().unwrap();
    let panic = catch_unwind(AssertUnwindSafe(|| updater.update(2, 3))).unwrap_err();
    let message = panic.downcast_ref::<String>().unwrap();
    assert_eq!(message, "no component 2 in a snapshot of 2");
    updater.update(1, 3);
    assert_eq!(snapshot.scanner().unwrap().scan(), [1, 3]);
}

fn handles_outlive_the_snapshot_and_cross_threads<A: Algorithm>() {
    fn shareable<T: Send + Sync + 'static>(handle: T) -> T {
        handle
    }
    let snapshot = shareable(Snapshot::<usize, A>::new([0], 1));
    let mut updater: Updater<_, A> = shareable(snapshot.updater().unwrap());
    let mut scanner: Scanner<_, A> = shareable(snapshot.scanner().unwrap());
    drop(snapshot);
    let update = std::thread::spawn(move || updater.update(0, 5));
    update.join().unwrap();
    assert_eq!(scanner.scan(), [5]);
}

#[test]
fn only_c_snap_hands_out_a_second_scanner() {
    fn second<A: Algorithm>() -> Result<(), HandleError> {
        let snapshot = Snapshot::<u64, A>::new([0], 1);
        let _first = snapshot.scanner().unwrap();
        snapshot.scanner().map(drop)
    }
    let taken = |algorithm| Err(HandleError::ScannerTaken { algorithm });
    assert_eq!(second::<Linear>(), taken("Linear"));
    assert_eq!(second::<TOpt>(), taken("T-Opt"));
    assert_eq!(second::<Rt>(), taken("RT"));
    assert_eq!(second::<RtOpt>(), taken("RT-Opt"));
    assert_eq!(second::<SweepLine>(), taken("SweepLine"));
    assert_eq!(second::<CSnap>(), Ok(()));
}

#[test]
fn algorithms_without_a_pool_take_any_number_of_updaters() {
    fn room<A: Algorithm>() -> usize {
        let snapshot = Snapshot::<u64, A>::new([0], usize::MAX);
        let handles: Vec<_> = (0..1000).flat_map(|_| snapshot.updater()).collect();
        handles.len()
    }
    let all = [
        room::<Linear>(),
        room::<TOpt>(),
        room::<SweepLine>(),
        room::<CSnap>(),
    ];
    assert_eq!(all, [1000; 4]);
}
