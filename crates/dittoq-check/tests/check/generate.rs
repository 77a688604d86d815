//! Generates seeded histories. Each is a correct sequential run whose intervals are widened, and
//! whose takes may be made wrong.

use std::collections::VecDeque;

use dittoq_check::{Access, Call, Model};
use fastrand::Rng;

pub type Op = Access<u64>;

pub const MODELS: [Model; 6] = [
    Model::QUEUE,
    Model::STACK,
    Model::POOL,
    Model::QUEUE.exact(),
    Model::STACK.exact(),
    Model::POOL.exact(),
];

/// The time between two steps of the sequential run.
const STEP: i64 = 4;

pub struct Generator {
    pub model: Model,
    pub steps: usize,
    /// How far an interval may reach to either side of its step.
    pub reach: i64,
    /// The share of operations that never return.
    pub pending: f64,
    /// The share of takes that go wrong.
    pub faults: f64,
}

impl Generator {
    pub fn small(rng: &mut Rng, model: Model) -> Self {
        Self {
            model,
            steps: rng.usize(2..=10),
            reach: [1, 3, 6, 10][rng.usize(..4)],
            pending: [0.0, 0.0, 0.15, 0.4][rng.usize(..4)],
            faults: [0.0, 0.2, 0.5][rng.usize(..3)],
        }
    }

    pub fn generate(&self, rng: &mut Rng) -> Vec<Op> {
        let mut history = Vec::new();
        let mut inside = VecDeque::new();
        for step in 0..self.steps as u64 {
            let mut emit = |rng: &mut Rng, call, reply| {
                let now = step as i64 * STEP;
                let start = now - rng.i64(0..=self.reach);
                history.push(if rng.f64() < self.pending {
                    Op::pending(step, call, start)
                } else {
                    Op::returned(step, call, reply, start, now + rng.i64(0..=self.reach))
                });
            };
            if rng.f64() < if inside.is_empty() { 0.85 } else { 0.5 } {
                inside.push_back(step);
                emit(rng, Call::Put(step), None);
                continue;
            }
            let anywhere = rng.usize(..inside.len().max(1));
            let taken = match (rng.f64() < self.faults, rng.u8(..6), self.model.name()) {
                (true, 0, _) => None,
                (true, 1, _) => inside.get(anywhere).copied(),
                (true, 2, _) => {
                    inside.remove(anywhere);
                    continue;
                }
                (false, _, "queue") => inside.pop_front(),
                (false, _, "stack") => inside.pop_back(),
                _ => inside.remove(anywhere),
            };
            emit(rng, Call::Take, taken);
            while !self.model.is_exact() && rng.u8(..6) == 0 {
                emit(rng, Call::Take, taken);
            }
        }
        rng.shuffle(&mut history);
        history
    }
}

/// Generates values whose intervals are independent of each other. They overlap in ways that a
/// sequential run with faults seldom produces.
pub fn unrelated_intervals(rng: &mut Rng) -> Vec<Op> {
    let mut history = Vec::new();
    let reach = rng.i64(2..12);
    for value in 0..rng.u64(2..=6) {
        let put = rng.i64(0..24);
        history.push(Op::put(0, value, put, put + rng.i64(0..reach)));
        let take = put + rng.i64(0..20);
        match rng.u8(..8) {
            0 => {}
            1 | 2 => history.push(Op::pending(0, Call::Take, rng.i64(0..40))),
            _ => history.push(Op::take(0, Some(value), take, take + rng.i64(0..reach))),
        }
    }
    while rng.u8(..4) == 0 {
        let start = rng.i64(0..40);
        history.push(Op::take(0, None, start, start + rng.i64(0..3 * reach)));
    }
    history
}

/// Generates a small history of either kind. The same seed gives the same history.
pub fn small(seed: u64) -> Vec<Op> {
    let rng = &mut Rng::with_seed(seed);
    match MODELS.get(rng.usize(..MODELS.len() + 4)) {
        Some(&model) => Generator::small(rng, model).generate(rng),
        None => unrelated_intervals(rng),
    }
}

/// Returns the number of cases for a property: `usual`, multiplied by `DITTOQ_CASES` for a longer
/// run.
pub fn cases(usual: u64) -> u64 {
    usual * std::env::var("DITTOQ_CASES").map_or(1, |times| times.parse().unwrap())
}
