//! Handlers with errors of their own, and errors that leave a handler.

use std::error::Error;
use std::num::ParseIntError;

use anyhow::Context as _;
use dittoq::Pipeline;
use dittoq::pipeline::{Context, Emitter, ErrorKind, TaskError, blocking, fallible};

use crate::support::*;

#[tokio::test]
async fn fallible_goes_around_every_form() {
    let words = |text: &'static str, mut out: Emitter<&'static str>| async move {
        for word in text.split(' ') {
            out.send(word).await?;
        }
        anyhow::Ok(())
    };
    let pipeline = Pipeline::new(&config(""))
        .stage_stream("words", fallible(words))
        .stage(
            "parse",
            fallible(blocking(|word: &str| word.parse::<u64>())),
        )
        .stage_many(
            "twice",
            fallible(|n: u64, _: Context<u64>| async move { anyhow::Ok([n, n]) }),
        )
        .stage_batch(
            "batch",
            2,
            MS,
            fallible(|all: Vec<u64>| async { std::io::Result::Ok(all) }),
        )
        .stage_once("once", fallible(|n: u64| async move { u8::try_from(n) }));
    let report = run(pipeline.start().unwrap(), ["1 two 3"]).await;
    assert_eq!(sorted(report.outputs), [1, 1, 3, 3]);
    assert!(
        report.dead_letters[0]
            .error()
            .downcast_ref::<ParseIntError>()
            .is_some()
    );
}

#[tokio::test(start_paused = true)]
async fn a_permanent_error_stays_so_through_anyhow() {
    let handler = |n: u64| async move {
        match n {
            0 => Err(TaskError::permanent("gone"))?,
            1 => Err(anyhow::Error::from(TaskError::permanent("gone"))).context("fetching")?,
            _ => anyhow::bail!("busy"),
        }
        anyhow::Ok(())
    };
    let pipeline =
        Pipeline::new(&config("workers = 1; retries = 2")).stage("fetch", fallible(handler));
    let letters = run(pipeline.start().unwrap(), 0..3).await.dead_letters;
    let ends = letters
        .iter()
        .map(|it| (it.attempts(), it.error().kind(), it.error().to_string()));
    let expected = [
        (1, ErrorKind::Permanent, "gone".to_owned()),
        (1, ErrorKind::Permanent, "fetching: gone".to_owned()),
        (3, ErrorKind::Failed, "busy".to_owned()),
    ];
    assert_eq!(Vec::from_iter(ends), expected);
}

#[test]
fn a_task_error_leaves_with_its_causes() {
    let failed = || {
        Err::<(), _>(TaskError::from(
            anyhow::anyhow!("no route").context("connecting"),
        ))
    };
    let into_anyhow = || anyhow::Ok(failed()?);
    assert_eq!(
        format!("{:#}", into_anyhow().unwrap_err()),
        "connecting: no route"
    );
    let into_box = || Ok::<(), Box<dyn Error>>(failed()?);
    assert_eq!(
        into_box().unwrap_err().source().unwrap().to_string(),
        "no route"
    );
}
