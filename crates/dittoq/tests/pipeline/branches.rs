//! Tasks that take one side or the other.

use dittoq::pipeline::{Running, StartError, TaskError};
use dittoq::{Config, Pipeline, TrySendError};
use tokio::time::{Instant, timeout};

use crate::support::*;

fn is_even(number: &u64) -> bool {
    number.is_multiple_of(2)
}

#[tokio::test(flavor = "multi_thread")]
async fn nested_branches_rejoin_and_every_edge_is_counted() {
    let tag = |tag: u64| move |n: u64| async move { Ok::<_, TaskError>(10 * n + tag) };
    for config in on_every_strategy("workers = 3; capacity = 2") {
        let pipeline = Pipeline::new(&config).stage("first", echo).branch(
            is_even,
            |even| {
                even.branch(
                    |n| n % 4 == 0,
                    |it| it.stage("fours", tag(4)),
                    |it| it.stage("twos", tag(2)),
                )
            },
            |odd| odd.stage("odd", tag(1)),
        );
        let report = run(pipeline.stage("last", echo).start().unwrap(), 0..400).await;
        let expected = (0..400).map(|n| 10 * n + [4, 1, 2, 1][n as usize % 4]);
        assert_eq!(sorted(report.outputs), Vec::from_iter(expected));
        let entered = report.stats.stages.iter().map(|it| (&*it.name, it.entered));
        let expected = [
            ("first", 400),
            ("fours", 100),
            ("twos", 100),
            ("odd", 200),
            ("last", 400),
        ];
        assert_eq!(Vec::from_iter(entered), expected);
    }
}

/// Even tasks take an hour each, and odd ones go straight to the outputs.
fn lopsided(config: &Config) -> Running<u64, u64> {
    let slow = |n: u64| async move { nap(3_600_000).await.map(|_| n) };
    let pipeline = Pipeline::new(config).branch(is_even, |it| it.stage("slow", slow), |it| it);
    pipeline.start().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_full_side_holds_back_only_the_inputs_that_take_it() {
    let pipeline = lopsided(&config("workers = 1; capacity = 1"));
    let input = pipeline.input();
    for task in [0, 2] {
        input.send(task).await.unwrap();
    }
    assert!(timeout(MS, input.send(4)).await.is_err());
    assert_eq!(input.try_send(4), Err(TrySendError::Full(4)));
    assert_eq!(input.submit(1).await.unwrap(), 1);
    let report = pipeline.shutdown(MS).await;
    assert_eq!((report.stats.accepted, report.unfinished.len()), (3, 2));
}

#[tokio::test(start_paused = true)]
async fn inputs_that_meet_no_stage_wait_for_the_reader() {
    let mut pipeline = lopsided(&config("capacity = 4"));
    let sent = (0..100).take_while(|_| pipeline.input().try_send(1).is_ok());
    assert_eq!(sent.count(), 5);
    assert!(timeout(MS, pipeline.input().send(1)).await.is_err());
    for _ in 0..2 {
        pipeline.outputs().recv().await.unwrap();
    }
    pipeline.input().send(1).await.unwrap();
    assert_eq!(pipeline.join().await.outputs, [1; 4]);
}

#[tokio::test]
async fn a_condition_that_panics_makes_a_dead_letter() {
    let condition = |n: &u64| 10 / n > 3;
    let pipeline =
        Pipeline::new(&config("")).branch(condition, |it| it.stage("few", echo), |it| it);
    let report = run(pipeline.start().unwrap(), 0..5).await;
    assert_eq!(sorted(report.outputs), [1, 2, 3, 4]);
    let letter = &report.dead_letters[0];
    assert_eq!((letter.stage(), letter.task::<u64>()), ("branch", Some(&0)));
    assert!(
        letter
            .resend()
            .unwrap_err()
            .to_string()
            .contains("no task that a stage could take")
    );
    assert_eq!(report.stats.dead, 1);
}

#[tokio::test(start_paused = true)]
async fn a_last_batch_waits_for_the_sides_before_it_and_not_for_one_beside_it() {
    let when = |start: Instant| {
        move |all: Vec<u64>| async move { Ok(vec![(all.len(), start.elapsed()); all.len()]) }
    };
    let start = Instant::now();
    let pipeline = Pipeline::new(&config("")).branch(
        |n: &u64| *n == 900,
        |it| {
            it.stage("beside", nap)
                .stage_batch("alone", 10, HOUR, when(start))
        },
        |it| {
            it.branch(
                is_even,
                |it| it.stage("even", nap),
                |it| it.stage("odd", nap),
            )
            .stage_batch("both", 10, HOUR, when(start))
        },
    );
    let report = run(pipeline.start().unwrap(), [900, 20, 31]).await;
    assert_eq!(report.outputs, [(2, 31 * MS), (2, 31 * MS), (1, 900 * MS)]);
}

#[tokio::test]
async fn a_branch_that_cannot_work_is_refused() {
    let new = || Pipeline::<u64>::new(&config(""));
    let named = |name| move |it: Pipeline<u64>| it.stage(name, echo);
    let twice = new().branch(is_even, named("same"), named("same")).start();
    assert!(matches!(twice, Err(StartError::SameName(name)) if name == "same"));
    for (pipeline, cause) in [
        (
            new().ordered(4).branch(is_even, named("a"), named("b")),
            r#"stage "a" is on a side of a `branch`, and `ordered`"#,
        ),
        (
            new().branch(is_even, |it| it, |it| named("b")(it).ordered(4)),
            "leave out `ordered`",
        ),
        (
            named("a")(new()).branch(is_even, |it| it, |it| it),
            "neither side of a `branch`",
        ),
        (
            new().key(|n| *n).branch(is_even, named("a"), |it| it),
            "`key` applies",
        ),
        (
            new().branch(is_even, named("a"), |it| it.key(|n| *n)),
            "`key` applies",
        ),
        (
            new().branch(is_even, named("a"), |it| it.discard_outputs()),
            "call it outside the sides",
        ),
    ] {
        let message = refusal(pipeline);
        assert!(message.contains(cause), "{message}");
    }
}
