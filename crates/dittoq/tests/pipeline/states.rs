//! Workers that each keep a state.

use std::cell::Cell;

use dittoq::Pipeline;
use dittoq::pipeline::{Context, TaskError, blocking, fallible};

use crate::support::*;

/// Like a connection, it is neither `Clone` nor `Sync`.
struct State {
    number: u64,
    uses: Cell<u64>,
    _alive: Run,
}

fn maker(states: &Runs) -> impl Fn() -> Result<State, TaskError> + use<> {
    let states = states.clone();
    move || {
        let (_alive, uses) = (states.begin(), Cell::new(0));
        let number = states.begun();
        Ok(State {
            number,
            uses,
            _alive,
        })
    }
}

/// Gives the state's number and how often it has been used.
async fn act(state: &mut State, action: &'static str) -> Result<(u64, u64), TaskError> {
    state.uses.set(state.uses.get() + 1);
    match action {
        "fail" => return Err("failed".into()),
        "panic" => panic!("planned"),
        "hang" => std::future::pending().await,
        _ => tokio::task::yield_now().await,
    }
    Ok((state.number, state.uses.get()))
}

#[tokio::test(start_paused = true)]
async fn a_state_outlasts_an_error_and_is_made_anew_after_a_panic_or_a_timeout() {
    let states = Runs::default();
    let make = maker(&states);
    let pipeline = Pipeline::new(&config("workers = 1; timeout = '1s'"));
    let pipeline = pipeline.stage_with("acts", move || std::future::ready(make()), act);
    let actions = ["ok", "fail", "ok", "panic", "ok", "hang", "ok", "ok"];
    let report = run(pipeline.start().unwrap(), actions).await;
    assert_eq!(report.outputs, [(1, 1), (1, 3), (2, 1), (3, 1), (3, 2)]);
    assert_eq!((states.peak(), states.now()), (1, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn each_blocking_worker_has_its_own() {
    let states = Runs::default();
    let count = |state: &mut State, _: u64| {
        std::thread::sleep(MS);
        Ok((state.number, state.uses.replace(state.uses.get() + 1)))
    };
    let pipeline = Pipeline::new(&config("workers = 3"));
    let pipeline = pipeline.stage_with("counts", blocking(maker(&states)), blocking(count));
    let mut uses = sorted(run(pipeline.start().unwrap(), 0..60).await.outputs);
    uses.dedup();
    assert_eq!((uses.len(), states.now()), (60, 0));
    assert!(states.begun() <= 3);
}

#[tokio::test(start_paused = true)]
async fn a_state_that_cannot_be_made_fails_the_run_and_is_tried_again() {
    let tries = Runs::default();
    let connect = move || {
        drop(tries.begin());
        let tries = tries.begun();
        async move {
            anyhow::ensure!(tries > 2, "connection refused");
            Ok(tries)
        }
    };
    let handler =
        async |state: &mut u64, _: u64, cx: Context<u64>| anyhow::Ok((*state, cx.attempt()));
    let pipeline = Pipeline::new(&config("workers = 1; retries = 2"));
    let pipeline = pipeline.stage_with("connects", fallible(connect), fallible(handler));
    assert_eq!(run(pipeline.start().unwrap(), [0]).await.outputs, [(3, 3)]);
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_a_reload_retires_drops_its_state() {
    let states = Runs::default();
    let make = maker(&states);
    let pipeline = Pipeline::new(&config("workers = 4"));
    let make = move || std::future::ready(make());
    let pipeline = pipeline.stage_with("naps", make, async |_: &mut State, n: u64| nap(n).await);
    let pipeline = pipeline.start().unwrap();
    (0..4).for_each(|_| pipeline.input().try_send(5).unwrap());
    pipeline.control().idle().await;
    assert_eq!(states.now(), 4);
    pipeline.reload(&config("workers = 1"));
    tokio::time::sleep(MS).await;
    assert_eq!(states.now(), 1);
}
