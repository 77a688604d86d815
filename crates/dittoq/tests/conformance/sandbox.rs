//! Channels with a single sender or receiver, in a process whose kernel refuses `membarrier`.

use std::thread;
use std::time::Duration;

use dittoq_core::array::{Array, Flags, Sharing, TakeOrder, Taker, use_plain_stores_at_any_speed};
use dittoq_testkit::isolation::isolated;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

fn forbid_membarrier() {
    let filter = SeccompFilter::new(
        [(libc::SYS_membarrier, Vec::new())].into(),
        SeccompAction::Allow,
        SeccompAction::Errno(libc::EPERM as u32),
        std::env::consts::ARCH.try_into().unwrap(),
    );
    let program: BpfProgram = filter.unwrap().try_into().unwrap();
    seccompiler::apply_filter_all_threads(&program).unwrap();
}

/// Returns whether the puts and the takes of a new array begin to use plain stores.
fn new_ends_are_plain() -> [bool; 2] {
    let mut taker = Taker::first(Array::exact(TakeOrder::Fifo));
    let room = taker.array().reserve(100, Flags::NONE, |_| u64::MAX);
    room.unwrap().fill(0..100);
    taker.take(&mut None, Sharing::Never).unwrap();
    let array = taker.array();
    [array.tail().is_biased(), array.takes_use_plain_stores()]
}

/// After `interlude`, a sender goes to sleep while there is one receiver, and then another thread
/// sends.
fn every_task_passes_a_full_channel(interlude: impl FnOnce()) {
    let (tx, mut rx) = dittoq::bounded(1);
    for _ in 0..100 {
        tx.try_send(0).unwrap();
        assert_eq!(rx.try_recv(), Ok(0));
    }
    tx.try_send(0).unwrap();
    interlude();
    let sent = tx.send_blocking_timeout(0, Duration::from_millis(50));
    assert!(sent.is_err());
    thread::spawn(move || (1..20_000).try_for_each(|task| tx.send_blocking(task)));
    assert!(rx.into_iter().eq(0..20_000));
}

#[test]
fn a_channel_works_where_membarrier_was_never_allowed() {
    isolated(&[], || {
        use_plain_stores_at_any_speed();
        forbid_membarrier();
        every_task_passes_a_full_channel(|| {});
        assert_eq!(new_ends_are_plain(), [false; 2]);
    });
}

#[test]
fn a_channel_works_on_when_membarrier_is_forbidden_while_it_relies_on_it() {
    isolated(&[], || {
        use_plain_stores_at_any_speed();
        if new_ends_are_plain() == [false; 2] {
            return eprintln!("skipped: this kernel has no membarrier to forbid");
        }
        every_task_passes_a_full_channel(forbid_membarrier);
        assert_eq!(new_ends_are_plain(), [false; 2]);
    });
}
