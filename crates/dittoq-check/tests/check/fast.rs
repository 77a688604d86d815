//! The fast checkers must agree with the exhaustive search, and their witnesses must be small and
//! fail by themselves.

use std::collections::HashSet;

use dittoq_check::{Call, InvalidHistory, Model, Verdict, check, search};
use fastrand::Rng;

use crate::generate::{Generator, MODELS, Op, cases, small};

fn holds(model: Model, history: &[Op]) -> bool {
    match check(model, history).unwrap() {
        Verdict::Undecided(why) => panic!("{model}: {why}: {history:#?}"),
        verdict => verdict.holds(),
    }
}

fn reason(model: Model, history: &[Op]) -> String {
    let verdict = check(model, history).unwrap();
    verdict.witness().expect("a violation").reason().to_owned()
}

#[test]
fn fast_checkers_agree_with_the_exhaustive_search() {
    let mut tally = [0, 0];
    for seed in 0..cases(2500) {
        let history = small(seed);
        for model in MODELS {
            let oracle = search(&model, &history);
            assert!(!matches!(oracle, Verdict::Undecided(_)), "seed {seed}");
            assert_eq!(
                holds(model, &history),
                oracle.holds(),
                "{model}, seed {seed}"
            );
            tally[usize::from(oracle.holds())] += 1;
        }
    }
    assert!(tally.iter().all(|&count| count > 3000), "{tally:?}");
}

#[test]
fn witness_fails_by_itself_and_needs_each_of_its_values() {
    for seed in 0..cases(2500) {
        let history = small(seed);
        for model in MODELS {
            let Verdict::Violated(witness) = check(model, &history).unwrap() else {
                continue;
            };
            let context = format!("{model}, seed {seed}: {witness}");
            let own = witness.operations();
            assert!(own.iter().all(|op| history.contains(op)), "{context}");
            assert!(search(&model, own).witness().is_some(), "{context}");

            // Nothing that was left out excuses it: no pending take, and no take of its values.
            let values: HashSet<_> = own.iter().filter_map(Op::value).collect();
            let related = |op: &&Op| match op.value() {
                Some(value) => values.contains(value),
                None => op.end().is_none() || own.contains(op),
            };
            let whole: Vec<Op> = history.iter().filter(related).cloned().collect();
            assert!(!holds(model, &whole), "{context}");

            let pending = history
                .iter()
                .filter(|op| !op.is_put() && op.end().is_none());
            for value in values.iter().copied() {
                let others = own.iter().filter(|op| op.value() != Some(value));
                let others = others.filter(|op| op.is_put() || op.end().is_some());
                let fewer: Vec<Op> = others.chain(pending.clone()).cloned().collect();
                assert!(holds(model, &fewer), "{value} is not needed: {context}");
            }
        }
    }
}

#[test]
fn a_witness_of_dozens_among_thousands_of_operations_keeps_only_what_it_needs() {
    let puts = (0..3000).map(|value| Op::put(0, value, 2 * value as i64, 2 * value as i64 + 1));
    // Only the first 40 began soon enough to have removed a value that is in the way.
    let starts = (7000..7040).chain(9000..12_000);
    let pending = starts.map(|start| Op::pending(0, Call::Take, start));
    for (model, answer) in [
        (Model::STACK, Some(0)),
        (Model::QUEUE, Some(2999)),
        (Model::POOL, None),
    ] {
        let last = Op::take(0, answer, 8000, 8001);
        let history = Vec::from_iter(puts.clone().chain(pending.clone()).chain([last]));
        let verdict = check(model, &history).unwrap();
        let own = verdict.witness().unwrap().operations();
        let puts = own.iter().filter(|op| op.is_put()).count();
        assert_eq!(puts, 41 + usize::from(answer.is_some()), "{model}");
        assert!(!holds(model, own), "{model}");
    }
}

#[test]
fn witness_of_the_search_fails_by_itself() {
    for seed in 0..cases(500) {
        for model in MODELS {
            if let Verdict::Violated(witness) = search(&model, &small(seed)) {
                assert!(!holds(model, witness.operations()), "{model}, seed {seed}");
            }
        }
    }
}

#[test]
fn widening_never_creates_a_violation() {
    let mut hidden = 0;
    for seed in 0..cases(2500) {
        let (history, rng) = (small(seed), &mut Rng::with_seed(!seed));
        let widen = |op: &Op| {
            let (call, start) = (*op.call(), op.start() - rng.i64(0..6));
            match op.end().zip(op.reply()) {
                Some((end, &reply)) => Op::returned(0, call, reply, start, end + rng.i64(0..6)),
                None => Op::pending(0, call, start),
            }
        };
        let wider: Vec<Op> = history.iter().map(widen).collect();
        for model in MODELS {
            let (before, after) = (holds(model, &history), holds(model, &wider));
            assert!(after || !before, "{model}, seed {seed}");
            hidden += usize::from(after && !before);
        }
    }
    assert!(hidden > 0, "widening should sometimes hide one");
}

#[test]
fn long_correct_histories_hold_with_many_pending_operations() {
    for seed in 0..cases(4) {
        for model in MODELS {
            let generator = Generator {
                model,
                steps: 4000,
                reach: 12,
                pending: 0.01,
                faults: 0.0,
            };
            let history = generator.generate(&mut Rng::with_seed(seed));
            assert!(
                check(model, &history).unwrap().holds(),
                "{model}, seed {seed}"
            );
        }
    }
}

#[test]
fn each_kind_of_violation_has_its_sentence() {
    let (put, take) = (
        |v, s, e| Op::put(0, v, s, e),
        |v, s, e| Op::take(0, Some(v), s, e),
    );
    let empty = |start, end| Op::take(0, None, start, end);
    let pending = |start| Op::pending(0, Call::Take, start);
    let (one, two) = (put(1, 0, 1), put(2, 2, 3));
    let table = [
        (
            Model::QUEUE,
            vec![take(1, 0, 1)],
            "Value 1 was taken, but never put.",
        ),
        (
            Model::QUEUE,
            vec![take(2, 0, 1), two.clone()],
            "Value 2 was taken before its put began.",
        ),
        (
            Model::STACK,
            vec![one.clone(), take(1, 2, 3), take(1, 3, 4), take(1, 4, 5)],
            "Value 1 was taken twice, and one take had returned before the other began.",
        ),
        (
            Model::STACK.exact(),
            vec![one.clone(), take(1, 2, 3), take(1, 3, 4)],
            "Value 1 was taken twice, which an exact model forbids.",
        ),
        (
            Model::QUEUE,
            vec![one.clone(), two.clone(), take(2, 4, 5)],
            "Value 1 was put before value 2, but 2 was taken while 1 had not been taken.",
        ),
        (
            Model::STACK,
            vec![one.clone(), two.clone(), take(1, 4, 5), take(2, 6, 7)],
            "Value 2 was put on top of value 1, but 1 was taken while 2 was still inside.",
        ),
        (
            Model::POOL,
            vec![one.clone(), empty(2, 3)],
            "A take answered empty, but value 1 was inside throughout.",
        ),
        (
            Model::QUEUE,
            vec![one.clone(), two.clone(), take(1, 4, 5), empty(2, 9)],
            "A take answered empty, but at every instant of it one of the values 1 and 2 was inside.",
        ),
        (
            Model::QUEUE,
            vec![one.clone(), two, pending(0), empty(4, 5)],
            "No order of a queue fits values 1 and 2, whichever of them the pending take removed.",
        ),
        (
            Model::STACK,
            vec![
                one,
                take(1, 4, 7),
                put(2, 2, 3),
                take(2, 6, 11),
                put(3, 2, 5),
                take(3, 10, 11),
            ],
            "Values 1, 2 and 3 keep the stack occupied without a break, so one of them must be at \
             the bottom throughout, but none can be both the first put and the last taken.",
        ),
    ];
    for (model, history, expected) in table {
        assert_eq!(reason(model, &history), expected);
    }
}

#[test]
fn extreme_times_are_ordinary_times() {
    let inside = [
        Op::put(0, 1, i64::MIN, i64::MIN),
        Op::take(0, None, 0, i64::MAX),
    ];
    for model in MODELS {
        assert!(!holds(model, &inside));
        assert!(search(&model, &inside).witness().is_some());
        assert!(holds(
            model,
            &[Op::put(0, 1, 0, i64::MAX), inside[1].clone()]
        ));
    }
}

#[test]
fn stretching_a_history_to_the_extreme_times_changes_no_verdict() {
    for seed in 0..cases(300) {
        let history = small(seed);
        let times = history.iter().flat_map(|op| [Some(op.start()), op.end()]);
        let (first, last) = (times.clone().flatten().min(), times.flatten().max());
        let stretch = |time| match Some(time) {
            it if it == first => i64::MIN,
            it if it == last => i64::MAX,
            _ => time,
        };
        let stretched = |op: &Op| match op.end().zip(op.reply()) {
            Some((end, &reply)) => {
                Op::returned(0, *op.call(), reply, stretch(op.start()), stretch(end))
            }
            None => Op::pending(0, *op.call(), stretch(op.start())),
        };
        let longer: Vec<Op> = history.iter().map(stretched).collect();
        for model in MODELS {
            let verdicts = (holds(model, &history), holds(model, &longer));
            assert_eq!(verdicts.0, verdicts.1, "{model}, seed {seed}");
        }
    }
}

#[test]
fn invalid_history_gets_no_verdict() {
    let twice = [
        Op::put(0, 1, 0, 1),
        Op::take(0, None, 0, 1),
        Op::put(0, 1, 2, 3),
    ];
    let expected = InvalidHistory::PutTwice {
        first: 0,
        second: 2,
    };
    assert_eq!(check(Model::QUEUE, &twice), Err(expected));

    let backwards = [Op::put(0, 1, 5, 4)];
    let expected = InvalidHistory::EndsBeforeStart { index: 0 };
    assert_eq!(check(Model::QUEUE, &backwards), Err(expected));
    assert!(matches!(
        search(&Model::QUEUE, &backwards),
        Verdict::Undecided(_)
    ));
}

#[test]
fn search_that_cannot_finish_is_undecided() {
    let mut history: Vec<Op> = (0..400).map(|value| Op::put(value, value, 0, 1)).collect();
    history.push(Op::take(0, None, 2, 3));
    assert!(matches!(
        search(&Model::QUEUE, &history),
        Verdict::Undecided(_)
    ));
}
