//! Settings that are written in code.

use dittoq::audit::{Mode, Recorder};
use dittoq::config::{Duplicates, Hedge};
use dittoq::pipeline::{Running, StageOptions, SubmitError, TaskError};
use dittoq::{Config, Pipeline, Strategy};
use tokio::time::Instant;

use crate::support::*;

async fn fail(_: u64) -> Result<u64, TaskError> {
    Err("always".into())
}

async fn attempts(pipeline: &Running<u64, u64>) -> u32 {
    match pipeline.input().submit(0).await {
        Err(SubmitError::Dead(letter)) => letter.attempts(),
        other => panic!("{other:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn a_config_that_names_a_key_wins_and_the_others_outlast_reloads() {
    let options = StageOptions::new().retries(3).strategy(Strategy::LockFree);
    let pipeline = Pipeline::new(&Config::default())
        .stage("before", echo)
        .stage("fails", fail);
    let pipeline = pipeline.options(options).start().unwrap();
    assert_eq!(attempts(&pipeline).await, 4);
    for (text, expected) in [
        ("channels.fails.retries = 1", 2),
        ("defaults.retries = 0", 1),
        ("channels.fails.workers = 7", 4),
    ] {
        pipeline.reload(&text.parse().unwrap());
        assert_eq!(attempts(&pipeline).await, expected, "{text}");
        let strategies = pipeline.stats().stages.into_iter().map(|it| it.strategy);
        assert_eq!(
            Vec::from_iter(strategies),
            [Strategy::SetArray, Strategy::LockFree]
        );
    }
}

#[tokio::test(start_paused = true)]
async fn every_option_reaches_its_stage() {
    let start = |options| {
        let pipeline = Pipeline::new(&Config::default()).stage("nap", nap);
        pipeline.options(options).start().unwrap()
    };
    let new = || StageOptions::new().workers(2);
    let waiting = start(
        new()
            .capacity(3)
            .rate(1, HOUR)
            .audit(Mode::Full)
            .recorder(Recorder::Counter),
    );
    assert_eq!(fill(&waiting).await, 1 + 3);
    assert!(waiting.control().audit("nap").is_some());
    let endless = start(new().unbounded().duplicates(Duplicates::Run));
    assert!((0..5000).all(|_| endless.input().try_send(1_000_000).is_ok()));

    let began = Instant::now();
    let limits = new()
        .timeout(5 * MS)
        .retries(1)
        .backoff_min(100 * MS)
        .backoff_max(100 * MS);
    assert_eq!(run(start(limits), [9]).await.dead_letters.len(), 1);
    assert_eq!(began.elapsed(), 110 * MS);

    for (hedge, hedges) in [
        (Hedge::Off, 0),
        (Hedge::After(MS), 5),
        (Hedge::Percentile(0.999), 0),
    ] {
        let pipeline = start(new().hedge(hedge).hedge_budget(0.5));
        for _ in 0..10 {
            pipeline.input().submit(9).await.unwrap();
        }
        assert_eq!(pipeline.stats().stages[0].hedges, hedges);
    }
}

#[tokio::test]
async fn a_bad_option_is_refused_with_its_stage() {
    let (new, options) = (|| Pipeline::new(&Config::default()), StageOptions::new);
    for (options, cause) in [
        (options().workers(0), r#"invalid workers "0""#),
        (options().capacity(0), "invalid capacity"),
        (
            options().timeout(std::time::Duration::MAX),
            "at most 30 days",
        ),
        (options().hedge(Hedge::Percentile(95.0)), "invalid hedge"),
        (options().hedge_budget(f64::NAN), "invalid hedge_budget"),
        (options().rate(0, MS), "invalid rate"),
        (
            options().backoff_min(HOUR).backoff_max(MS),
            "is above backoff_max",
        ),
    ] {
        let message = refusal(new().stage("echo", echo).options(options));
        assert!(
            message.contains(cause) && message.contains(r#"the options of stage "echo""#),
            "{message}"
        );
    }
    assert!(refusal(new().options(options()).stage("echo", echo)).contains("the stage before it"));
    let forked = new()
        .fork(|it| it, |it| it.stage("echo", echo))
        .options(options());
    assert!(refusal(forked).contains("the stage before it"));
}
