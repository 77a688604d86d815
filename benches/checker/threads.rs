//! The history of threads that share a correct collection, under a seeded scheduler.
//!
//! It is simulated so that sixteen operations do overlap, whatever the number of cores.

use std::collections::VecDeque;

use dittoq_check::{Access, Call, Model};
use fastrand::Rng;

pub const THREADS: usize = 16;
/// How many operations, at any size, never return because their thread dies. Half take effect.
const DEATHS: usize = 12;
/// A backlog builds up and drains this many times, so its depth grows with the history.
const WAVES: usize = 5;
/// The chance, at each step, that a thread is put to sleep, and for how many steps at most.
const PREEMPTION: (f64, i64) = (0.0005, 5000);
/// The chance that a take under way gets the same value as one that takes effect.
const DUPLICATION: f64 = 0.02;

#[derive(Clone, Copy)]
enum Step {
    Idle,
    Called(Call<u64>, i64),
    Answered(Call<u64>, i64, Option<u64>),
}

/// `size` operations with duplicates and empty answers. The last ones are still in flight.
pub fn history(model: Model, size: usize, seed: u64) -> Vec<Access<u64>> {
    let rng = &mut Rng::with_seed(seed);
    let (mut history, mut inside) = (Vec::with_capacity(size), VecDeque::new());
    let (mut steps, mut wakes) = ([Step::Idle; THREADS], [0; THREADS]);
    let (mut called, mut deaths) = (0, 0);
    for now in 0.. {
        let thread = rng.usize(..THREADS);
        if called == size {
            break;
        } else if wakes[thread] > now {
            continue;
        } else if rng.f64() < PREEMPTION.0 {
            wakes[thread] = now + rng.i64(0..PREEMPTION.1);
        }
        let must_die = called > (deaths + 1) * size / (DEATHS + 1);
        steps[thread] = match (steps[thread], must_die.then_some(deaths % 2)) {
            (Step::Called(call, start), Some(0)) | (Step::Answered(call, start, _), Some(1)) => {
                history.push(Access::pending(thread as u64, call, start));
                deaths += 1;
                Step::Idle
            }
            (Step::Idle, _) => {
                let is_filling = (2 * WAVES * called / size) % 2 == 1;
                let is_put = rng.f64() < if is_filling { 0.55 } else { 0.38 };
                called += 1;
                let value = called as u64;
                Step::Called(if is_put { Call::Put(value) } else { Call::Take }, now)
            }
            (Step::Called(Call::Put(value), start), _) => {
                inside.push_back(value);
                Step::Answered(Call::Put(value), start, None)
            }
            (Step::Called(Call::Take, start), _) => {
                let reply = match model == Model::QUEUE {
                    true => inside.pop_front(),
                    false => inside.pop_back(),
                };
                for other in &mut steps {
                    if let Step::Called(Call::Take, start) = *other
                        && rng.f64() < DUPLICATION
                    {
                        *other = Step::Answered(Call::Take, start, reply);
                    }
                }
                Step::Answered(Call::Take, start, reply)
            }
            (Step::Answered(call, start, reply), _) => {
                history.push(Access::returned(thread as u64, call, reply, start, now));
                Step::Idle
            }
        };
    }
    for (thread, step) in (0..).zip(steps) {
        if let Step::Called(call, start) | Step::Answered(call, start, _) = step {
            history.push(Access::pending(thread, call, start));
        }
    }
    history
}

/// Swaps the takes of two values that are far apart in one backlog, so that only the order is wrong.
pub fn damage(history: &mut [Access<u64>]) {
    let (peak, distance) = (history.len() * 2 / WAVES, history.len() / 400);
    // A value is the number of the call that put it.
    let taken = |from: usize, put_before: usize| {
        let takes = history[from..].iter().filter(|it| !it.is_put());
        let mut values = takes.filter_map(|it| it.value().copied());
        values.find(|value| *value < put_before as u64)
    };
    let (one, other) = (taken(peak, peak), taken(peak + distance, peak - distance));
    for operation in history.iter_mut().filter(|it| !it.is_put()) {
        let swapped = match operation.value().copied() {
            value if value == one => other,
            value if value == other => one,
            _ => continue,
        };
        let (start, end) = (operation.start(), operation.end().expect("it has a value"));
        *operation = Access::take(operation.process(), swapped, start, end);
    }
}
