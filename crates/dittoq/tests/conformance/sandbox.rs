//! A lone receiver, in a process whose kernel refuses `membarrier`.

use std::thread;

use dittoq_core::array::{Array, Division, Sharing, Taker, take_plainly_at_any_speed};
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

fn a_new_lone_taker_is_plain() -> bool {
    let mut taker = Taker::first(Array::exact(Division::Fifo));
    taker.array().try_put(&mut Some(())).unwrap();
    taker.take(&mut None, Sharing::Never).unwrap();
    taker.array().is_taken_plainly()
}

/// The first send finds the channel full, and has to sleep, just after `interlude`.
fn every_task_passes_a_full_channel(interlude: impl FnOnce()) {
    let (tx, mut rx) = dittoq::bounded(1);
    tx.try_send(0).unwrap();
    assert_eq!(rx.try_recv(), Ok(0));
    tx.try_send(0).unwrap();
    interlude();
    let short = std::time::Duration::from_millis(50);
    assert!(tx.send_blocking_timeout(0, short).is_err());
    thread::spawn(move || (1..20_000).try_for_each(|task| tx.send_blocking(task)));
    assert!(rx.into_iter().eq(0..20_000));
}

#[test]
fn a_channel_works_where_membarrier_was_never_allowed() {
    isolated(&[], || {
        take_plainly_at_any_speed();
        forbid_membarrier();
        every_task_passes_a_full_channel(|| {});
        assert!(!a_new_lone_taker_is_plain());
    });
}

#[test]
fn a_channel_works_on_when_membarrier_is_forbidden_while_it_relies_on_it() {
    isolated(&[], || {
        take_plainly_at_any_speed();
        if !a_new_lone_taker_is_plain() {
            return eprintln!("skipped: this kernel has no membarrier to forbid");
        }
        every_task_passes_a_full_channel(forbid_membarrier);
        assert!(!a_new_lone_taker_is_plain());
    });
}
