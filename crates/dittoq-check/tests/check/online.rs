//! The online checker must agree with a check of the whole history at once.

use dittoq_check::{Call, Model, Online, Verdict, check};
use fastrand::Rng;

use crate::generate::{Generator, MODELS, Op, cases};

fn history(model: Model, steps: usize, faults: f64, rng: &mut Rng) -> Vec<Op> {
    let generator = Generator {
        model,
        steps,
        reach: rng.i64(1..16),
        pending: 0.0,
        faults,
    };
    generator.generate(rng)
}

/// Delivers operations when they end, with the horizon at the earliest start still in flight.
/// Returns the last verdict and the most operations held.
fn replay(
    online: &mut Online,
    mut history: Vec<Op>,
    rng: &mut Rng,
) -> (Verdict<Call<u64>, Option<u64>>, usize) {
    history.sort_by_key(Op::end);
    let mut horizons = vec![i64::MAX; history.len() + 1];
    for (place, op) in history.iter().enumerate().rev() {
        horizons[place] = horizons[place + 1].min(op.start());
    }
    let mut most = 0;
    for (op, &horizon) in history.into_iter().zip(&horizons[1..]) {
        online.record(op);
        if rng.u8(..5) == 0 {
            let _ = online.advance(horizon);
            most = most.max(online.held());
        }
    }
    (online.advance(i64::MAX), most)
}

#[test]
fn instalments_raise_no_false_alarm_and_miss_next_to_nothing() {
    for model in MODELS {
        let (mut violated, mut missed) = (0, 0);
        for seed in 0..cases(300) {
            let rng = &mut Rng::with_seed(seed);
            let history = history(model, 40, 0.1, rng);
            let whole = check(model, &history).unwrap();
            let (verdict, _) = replay(&mut Online::new(model), history, rng);
            assert!(verdict.holds() || !whole.holds(), "{model}, seed {seed}");
            if let Some(witness) = verdict.witness() {
                let confirmed = check(model, witness.operations()).unwrap();
                assert!(confirmed.witness().is_some(), "{model}, seed {seed}");
            }
            violated += usize::from(!whole.holds());
            missed += usize::from(verdict.holds() && !whole.holds());
        }
        let allowed = if model.name() == "stack" {
            violated / 100
        } else {
            0
        };
        assert!(
            violated > 50 && missed <= allowed,
            "{model}: {missed} of {violated}"
        );
    }
}

#[test]
fn unrecorded_puts_raise_no_alarm() {
    for seed in 0..cases(50) {
        for model in MODELS {
            let rng = &mut Rng::with_seed(seed);
            let mut history = history(model, 100, 0.0, rng);
            let mut online = Online::new(model);
            online.allow_unrecorded_puts();
            history.retain(|op| !op.is_put() || rng.bool());
            let recorded = history.len() as u64;
            assert!(
                replay(&mut online, history, rng).0.holds(),
                "{model}, seed {seed}"
            );
            assert_eq!(online.checked() + online.ignored(), recorded);
        }
    }
}

#[test]
fn what_is_held_does_not_grow_with_the_history() {
    for model in [Model::QUEUE, Model::STACK] {
        // One value stays at the bottom of the stack for good.
        let mut history = Vec::from_iter((model == Model::STACK).then(|| Op::put(0, 0, 0, 0)));
        for value in 1..5000 {
            let now = value as i64 * 10;
            history.push(Op::put(0, value, now, now + 12));
            history.push(Op::take(1, Some(value), now + 5, now + 25));
        }
        let (verdict, most) = replay(&mut Online::new(model), history, &mut Rng::with_seed(1));
        assert!(verdict.holds() && most < 20, "{model} held {most}");
    }
}

#[test]
fn repeat_of_a_forgotten_value_is_caught_even_in_a_sample() {
    for (repeated, size) in [(19_990, 3), (3, 1)] {
        let mut online = Online::new(Model::QUEUE);
        online.allow_unrecorded_puts();
        for value in 0..20_000 {
            let now = value as i64 * 4;
            online.record(Op::put(0, value, now, now + 1));
            online.record(Op::take(0, Some(value), now + 2, now + 3));
        }
        assert!(online.advance(80_000).holds());
        assert_eq!(online.held(), 0);
        online.record(Op::take(0, Some(repeated), 80_000, 80_001));
        let verdict = online.advance(80_002);
        assert_eq!(verdict.witness().unwrap().operations().len(), size);
        assert_eq!(online.advance(90_000), verdict, "a violation is permanent");
    }
}

#[test]
fn the_bound_on_overtaking_agrees_with_counting_by_definition() {
    let mut violated = 0;
    for seed in 0..cases(300) {
        let rng = &mut Rng::with_seed(seed);
        let (history, most) = (history(Model::POOL, 60, 0.0, rng), rng.usize(..12));
        let takes = |put: &Op| {
            let own = |op: &&Op| !op.is_put() && op.value() == put.value();
            Vec::from_iter(history.iter().filter(own))
        };
        let puts = || history.iter().filter(|op| op.is_put());
        let is_overtaken = |victim: &Op| {
            let leaves = takes(victim).into_iter().map(Op::start).max();
            let is_early = |take: &&Op| take.end() < leaves.or(Some(i64::MAX));
            let later = puts().filter(|put| victim.end() < Some(put.start()));
            later.filter(|put| takes(put).iter().any(is_early)).count() > most
        };
        let expected = puts().any(is_overtaken);

        let mut online = Online::new(Model::POOL);
        online.limit_overtaking(most);
        let (verdict, _) = replay(&mut online, history.clone(), rng);
        assert_eq!(verdict.witness().is_some(), expected, "seed {seed}");
        violated += u64::from(expected);
    }
    assert!((cases(50)..cases(250)).contains(&violated), "{violated}");
}

#[test]
fn a_value_put_twice_leaves_it_undecided_and_never_violated() {
    let mut online = Online::new(Model::QUEUE);
    online.record(Op::put(0, 1, 0, 1));
    online.record(Op::put(0, 1, 2, 3));
    let verdict = online.advance(4);
    assert!(matches!(verdict, Verdict::Undecided(_)));
    online.record(Op::take(0, Some(1), 4, 5));
    assert_eq!(online.advance(6), verdict);
}
