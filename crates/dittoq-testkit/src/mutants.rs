//! Structures that are wrong on purpose. Evidence that passes one of them proves nothing.
//!
//! | Mutant | Claims to be | Shows with one thread |
//! |---|---|---|
//! | [`IgnoresCas`] | a stack with multiplicity | only by [`IgnoresCas::take_around`] |
//! | [`AlwaysEmpty`] | a queue | yes |
//! | [`Loses`] | a queue | yes |
//! | [`Swaps`] | a queue | yes, if both tasks are inside together |
//! | [`OneByOne`] | a snapshot | only by [`OneByOne::scan_around`] |
//!
//! Each has one fault and is otherwise correct. Locks stand for their atomic steps.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use dittoq_core::Collection;

/// A Treiber stack whose take returns the top's task whether or not its compare-and-swap won.
///
/// Losing to another take is only a duplicate. Losing to a put leaves the task inside, and a much
/// later take returns it again.
#[derive(Debug)]
pub struct IgnoresCas<T> {
    /// Each task with a number that stands for its node's address.
    nodes: Mutex<Vec<(u64, T)>>,
    addresses: AtomicU64,
}

impl<T: Clone> IgnoresCas<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        Self {
            nodes: Mutex::default(),
            addresses: AtomicU64::new(0),
        }
    }

    /// A take that runs `meanwhile` between its reading of the top and its compare-and-swap.
    pub fn take_around(&self, meanwhile: impl FnOnce()) -> Option<T> {
        let (address, task) = self.nodes.lock().unwrap().last()?.clone();
        meanwhile();
        let mut nodes = self.nodes.lock().unwrap();
        nodes.pop_if(|(top, _)| *top == address);
        Some(task)
    }
}

impl<T: Clone + Send> Collection<T> for IgnoresCas<T> {
    fn put(&self, task: T) {
        let address = self.addresses.fetch_add(1, SeqCst);
        self.nodes.lock().unwrap().push((address, task));
    }

    /// The yield stands for a preemption, so that one core is enough to lose the race.
    fn take(&self) -> Option<T> {
        self.take_around(thread::yield_now)
    }
}

impl<T: Clone> Default for IgnoresCas<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// A queue that always answers empty.
#[derive(Clone, Copy, Debug, Default)]
pub struct AlwaysEmpty;

impl<T> Collection<T> for AlwaysEmpty {
    fn put(&self, _task: T) {}

    fn take(&self) -> Option<T> {
        None
    }
}

/// An exact queue, but for the puts that its schedule picks.
#[derive(Debug)]
struct Faulty<T> {
    /// The tasks, and how many puts have counted towards the schedule.
    state: Mutex<(VecDeque<T>, u64)>,
    period: u64,
    repeats: bool,
}

impl<T> Faulty<T> {
    fn new(period: u64, repeats: bool) -> Self {
        assert!(period > 0, "puts are counted from 1");
        Self {
            state: Mutex::default(),
            period,
            repeats,
        }
    }

    /// Adds the task. If `least` tasks are then inside, the put counts, and may run `fault`.
    fn put(&self, task: T, least: usize, fault: impl FnOnce(&mut VecDeque<T>)) {
        let (tasks, puts) = &mut *self.state.lock().unwrap();
        tasks.push_back(task);
        if tasks.len() >= least {
            *puts += 1;
            if *puts == self.period || self.repeats && puts.is_multiple_of(self.period) {
                fault(tasks);
            }
        }
    }

    fn take(&self) -> Option<T> {
        self.state.lock().unwrap().0.pop_front()
    }
}

/// A queue that loses a task.
#[derive(Debug)]
pub struct Loses<T>(Faulty<T>);

impl<T> Loses<T> {
    /// Loses the task of put number `n`, counting from 1, and no other.
    pub fn nth(n: u64) -> Self {
        Self(Faulty::new(n, false))
    }

    /// Loses the task of every `n`th put.
    pub fn every(n: u64) -> Self {
        Self(Faulty::new(n, true))
    }
}

impl<T: Send> Collection<T> for Loses<T> {
    fn put(&self, task: T) {
        self.0.put(task, 1, |tasks| drop(tasks.pop_back()));
    }

    fn take(&self) -> Option<T> {
        self.0.take()
    }
}

/// A queue in which a task changes places with the one before it.
///
/// Only puts that find a task inside are counted. If the two puts overlap, or the two takes do,
/// the swap breaks no contract.
#[derive(Debug)]
pub struct Swaps<T>(Faulty<T>);

impl<T> Swaps<T> {
    /// Swaps at counted put number `n`, counting from 1, and at no other.
    pub fn nth(n: u64) -> Self {
        Self(Faulty::new(n, false))
    }

    /// Swaps at every `n`th counted put.
    pub fn every(n: u64) -> Self {
        Self(Faulty::new(n, true))
    }
}

impl<T: Send> Collection<T> for Swaps<T> {
    fn put(&self, task: T) {
        self.0.put(task, 2, |tasks| {
            let last = tasks.len() - 1;
            tasks.swap(last - 1, last);
        });
    }

    fn take(&self) -> Option<T> {
        self.0.take()
    }
}

/// A snapshot whose scan reads the components one by one.
#[derive(Debug)]
pub struct OneByOne(Box<[AtomicU64]>);

impl OneByOne {
    /// Makes a snapshot whose components are all zero.
    pub fn new(components: usize) -> Self {
        Self((0..components).map(|_| AtomicU64::new(0)).collect())
    }

    /// Sets a component.
    pub fn update(&self, component: usize, value: u64) {
        self.0[component].store(value, SeqCst);
    }

    /// Reads every component. Yields stand for preemptions, so that one core can tear a view.
    pub fn scan(&self) -> Vec<u64> {
        self.scan_around(|_| thread::yield_now())
    }

    /// A scan that calls `before` with each component's number, just before it reads that one.
    pub fn scan_around(&self, mut before: impl FnMut(usize)) -> Vec<u64> {
        let read = |(component, value): (usize, &AtomicU64)| {
            before(component);
            value.load(SeqCst)
        };
        self.0.iter().enumerate().map(read).collect()
    }
}
