//! Tasks of awkward sizes and alignments.

use std::hint::black_box;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use dittoq::{Strategy, TrySendError};

use crate::support::*;

#[test]
fn zero_sized_tasks_are_counted_like_any_other() {
    on_each(|strategy| {
        let (tx, mut rx) = bounded(strategy, 3000);
        fill(&tx, [(); 1000]);
        now(tx.send_many([(); 2000])).unwrap();
        assert_eq!(tx.try_send(()), Err(TrySendError::Full(())));
        assert_eq!(now(rx.recv_many(&mut Vec::new(), 10)), 10);
        assert_eq!(drain(&mut rx).len(), 2990);
        assert_eq!(counts(rx.stats()), [3000, 3000, 0, 0]);
    });
}

#[test]
fn zero_sized_tasks_are_dropped_once_each() {
    static DROPS: AtomicU64 = AtomicU64::new(0);
    #[derive(Clone)]
    struct Token;
    impl Drop for Token {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }

    on_each(|strategy| {
        DROPS.store(0, SeqCst);
        let (tx, mut rx) = unbounded(strategy);
        fill(&tx, (0..3000).map(|_| Token));
        (0..1200).for_each(|_| drop(rx.try_recv()));
        assert_eq!(DROPS.load(SeqCst), 1200);
        drop((tx, rx));
        assert_eq!(DROPS.load(SeqCst), 3000);
    });
}

/// 64 KiB, every word of which is the id.
#[derive(Clone)]
struct Huge([u64; 8192]);

impl Task for Huge {
    fn new(id: u64) -> Self {
        Self([id; 8192])
    }

    fn id(&self) -> u64 {
        assert!(self.0[1..] == self.0[..8191], "the task arrived torn");
        self.0[0]
    }
}

/// It checks its address whenever the channel lends it out to be cloned.
#[repr(align(512))]
struct Aligned(u64);

impl Clone for Aligned {
    fn clone(&self) -> Self {
        Self(self.id())
    }
}

impl Task for Aligned {
    fn new(id: u64) -> Self {
        Self(id)
    }

    fn id(&self) -> u64 {
        assert_eq!(black_box(ptr::from_ref(self)).addr() % 512, 0);
        self.0
    }
}

async fn carry<T: Task + Clone + Sync>(strategy: Strategy, tasks: u64) {
    let (tx, rx) = bounded::<T>(strategy, 40);
    let logs = Load::new(4, 5, tasks).run(tx, &rx).await;
    assert_arrived(strategy, 0..tasks, &logs);
}

/// On tokio's workers, with their default stacks.
#[test]
fn tasks_of_64_kib_arrive_whole() {
    on_each_parallel(|strategy| carry::<Huge>(strategy, 300));
}

#[test]
fn over_aligned_tasks_stay_aligned() {
    on_each_parallel(|strategy| carry::<Aligned>(strategy, 3000));
}
