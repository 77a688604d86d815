//! One timed run of threads on one collection, with proof that every task arrived.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dittoq_benches::Tally;
use dittoq_core::Collection;

/// A collection to measure.
pub struct Contender {
    pub name: String,
    /// Whether a duplicate is an error.
    pub exact: bool,
    pub make: Box<dyn Fn() -> Box<dyn Collection<u64>> + Sync>,
}

impl Contender {
    pub fn new<C: Collection<u64> + 'static>(
        name: impl ToString,
        exact: bool,
        make: impl Fn() -> C + Sync + 'static,
    ) -> Self {
        Self {
            name: name.to_string(),
            exact,
            make: Box::new(move || Box::new(make())),
        }
    }
}

/// What one thread does.
#[derive(Clone, Copy, Debug)]
pub enum Role {
    /// Puts a task and then takes one, this many times.
    Pairs(u64),
    Puts(u64),
    Takes(u64),
}

impl Role {
    fn puts(self) -> u64 {
        match self {
            Self::Pairs(count) | Self::Puts(count) => count,
            Self::Takes(_) => 0,
        }
    }

    fn takes(self) -> u64 {
        match self {
            Self::Pairs(count) | Self::Takes(count) => count,
            Self::Puts(_) => 0,
        }
    }

    /// Gives the number of takes that found a task.
    fn play(self, collection: &dyn Collection<u64>, tasks: Range<u64>, tally: &mut Tally) -> u64 {
        let mut found = 0;
        let mut take = || {
            if let Some(task) = collection.take() {
                tally.record(task);
                found += 1;
            }
        };
        match self {
            Self::Pairs(_) => tasks.for_each(|task| {
                collection.put(task);
                take();
            }),
            Self::Puts(_) => tasks.for_each(|task| collection.put(task)),
            Self::Takes(count) => (0..count).for_each(|_| take()),
        }
        found
    }
}

/// What happened while the clock ran.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub elapsed: Duration,
    pub puts: u64,
    pub takes: u64,
    /// Tasks taken, each counted once.
    pub distinct: u64,
    pub duplicates: u64,
    pub eliminations: u64,
}

impl Outcome {
    pub fn millions_a_second(&self, count: u64) -> f64 {
        count as f64 / self.elapsed.as_secs_f64() / 1e6
    }

    pub fn percent_of_takes(&self, count: u64) -> f64 {
        100.0 * count as f64 / self.takes.max(1) as f64
    }
}

/// Splits `total` among `threads`, as evenly as it goes.
pub fn shares(total: u64, threads: u64) -> impl Iterator<Item = u64> {
    (0..threads).map(move |thread| total / threads + u64::from(thread < total % threads))
}

/// Lets threads start together. They yield rather than sleep, since waking 64 threads in turn
/// takes longer than some runs do.
pub struct SpinBarrier(AtomicUsize);

impl SpinBarrier {
    pub fn new(threads: usize) -> Self {
        Self(AtomicUsize::new(threads))
    }

    pub fn wait(&self) {
        self.0.fetch_sub(1, SeqCst);
        while self.0.load(SeqCst) > 0 {
            thread::yield_now();
        }
    }
}

/// Runs a thread for each role, on a collection that starts with `prefilled` tasks. The clock runs
/// from the first thread's start to the last one's end. What is left is then drained.
pub fn race(contender: &Contender, prefilled: u64, roles: &[Role]) -> Result<Outcome> {
    let collection = &*(contender.make)();
    (0..prefilled).for_each(|task| collection.put(task));
    let puts: u64 = roles.iter().map(|role| role.puts()).sum();
    let tasks = prefilled + puts;

    let barrier = &SpinBarrier::new(roles.len());
    let played: Vec<_> = thread::scope(|scope| {
        let mut next = prefilled;
        let spawn = |&role: &Role| {
            let own = next..next + role.puts();
            next = own.end;
            scope.spawn(move || {
                let mut tally = Tally::new(if role.takes() > 0 { tasks } else { 0 });
                barrier.wait();
                let start = Instant::now();
                let found = role.play(collection, own, &mut tally);
                (start..Instant::now(), found, tally)
            })
        };
        let threads: Vec<_> = roles.iter().map(spawn).collect();
        let join = |thread: thread::ScopedJoinHandle<_>| thread.join().expect("a thread panicked");
        threads.into_iter().map(join).collect()
    });
    let start = played.iter().map(|(span, ..)| span.start).min();
    let end = played.iter().map(|(span, ..)| span.end).max();
    let (start, end) = start.zip(end).context("a race needs a thread")?;
    let found: u64 = played.iter().map(|(_, found, _)| found).sum();

    let name = &contender.name;
    let mut rest = Tally::new(tasks);
    std::iter::from_fn(|| collection.take()).for_each(|task| rest.record(task));
    let tallies = played.into_iter().map(|(.., tally)| tally);
    let tallies: Vec<_> = tallies.chain([rest]).collect();
    let duplicates = Tally::verify(tasks, &tallies).with_context(|| format!("{name} failed"))?;
    ensure!(
        duplicates == 0 || !contender.exact,
        "{name} is exact, yet gave {duplicates} duplicates"
    );
    Ok(Outcome {
        elapsed: end - start,
        puts,
        takes: roles.iter().map(|role| role.takes()).sum(),
        distinct: found - duplicates,
        duplicates,
        eliminations: collection.eliminations(),
    })
}
