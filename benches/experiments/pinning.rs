//! Confining an experiment to some of the cores.

use anyhow::Result;
use dittoq_benches::cores;

/// Returns the numbers of cores to try: the powers of two, and then all. Only Linux can pin, so
/// other systems try only all.
pub fn core_counts() -> Vec<usize> {
    let all = cores();
    let powers = (0..).map(|power| 1 << power);
    let fewer = powers.take_while(|&count| count < all && cfg!(target_os = "linux"));
    fewer.chain([all]).collect()
}

/// Runs `experiment` on a thread that may use only `count` cores, as may all threads that it starts.
#[cfg(target_os = "linux")]
pub fn on_cores<R: Send>(count: usize, experiment: impl FnOnce() -> Result<R> + Send) -> Result<R> {
    use anyhow::Context;
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    let pinned = || {
        let (allowed, mut chosen) = (sched_getaffinity(None)?, CpuSet::new());
        let numbers = (0..CpuSet::MAX_CPU).filter(|&number| allowed.is_set(number));
        numbers.take(count).for_each(|number| chosen.set(number));
        sched_setaffinity(None, &chosen).with_context(|| format!("cannot pin to {count} cores"))?;
        experiment()
    };
    std::thread::scope(|scope| scope.spawn(pinned).join().expect("the experiment panicked"))
}

#[cfg(not(target_os = "linux"))]
pub fn on_cores<R>(_all: usize, experiment: impl FnOnce() -> Result<R>) -> Result<R> {
    experiment()
}
