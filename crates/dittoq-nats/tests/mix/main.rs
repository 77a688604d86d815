//! Pipeline features mixed at random, on local channels and on a server.
//!
//! A seed chooses a [`Plan`]: the stages, their forms and settings, and what the user does to the
//! pipeline meanwhile. Every plan must end, keep its buffers within their bounds, and end each task
//! exactly once. To add a feature, choose it in `plan`, use it in `builder`, `handler`, `drive` or
//! `steer`, and account for it in `verify`.
//!
//! `DITTOQ_MIX_SEEDS=7..8` repeats one seed, and a wider range searches further.

mod builder;
mod drive;
mod handler;
mod letters;
mod plan;
mod steer;
mod task;
mod verify;

use std::ops::Range;
use std::time::Duration;

use dittoq_testkit::server::Server;
use tokio::runtime::{Builder, Runtime};

use plan::{Form, Place, Plan};

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("DITTOQ_MIX_SEEDS") else {
        return usual;
    };
    let (start, end) = range.split_once("..").expect("it is a range, such as 7..8");
    start.parse().unwrap()..end.parse().unwrap()
}

/// Only a hang outlasts `patience`.
fn check(runtime: &Runtime, plan: Plan, patience: Duration) {
    // The harness shows this if the plan fails.
    println!("{plan:?}");
    fastrand::seed(plan.seed);
    let record = runtime.block_on(task::spared(async {
        let record = tokio::time::timeout(patience, drive::drive(&plan)).await;
        record.expect("the pipeline hangs")
    }));
    verify::verify(&plan, &record.notes());
}

fn threads() -> Runtime {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(3).enable_all().build().unwrap()
}

#[test]
fn on_a_paused_clock() {
    for seed in seeds(0..500) {
        let mut builder = Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        let mut plan = Plan::new(seed, Place::Local);
        plan.has_schedule = seed % 8 == 0 && plan.stages.iter().all(|it| !it.has_key);
        // tokio's paused clock stands still while a blocking thread waits for room.
        let streams = plan.stages.iter_mut().filter(|it| it.form == Form::Stream);
        streams.for_each(|it| it.is_blocking = false);
        check(&runtime, plan, Duration::from_secs(3600));
    }
}

#[test]
fn on_several_threads() {
    for seed in seeds(1000..1060) {
        let plan = Plan::new(seed, Place::Local);
        check(&threads(), plan, Duration::from_secs(120));
    }
}

#[test]
fn on_a_server() {
    let server = Server::start();
    for seed in seeds(2000..2030) {
        let plan = Plan::new(seed, Place::Server(server.url()));
        check(&threads(), plan, Duration::from_secs(120));
    }
}
