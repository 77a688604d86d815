//! Panics in users' code other than a handler's own body.

use std::error::Error;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use dittoq::Pipeline;
use dittoq::pipeline::{Context, Report, Running, SubmitError, TaskError};
use tokio::time::{sleep, timeout};

use crate::support::*;

/// Unlike `panic!`, this prints nothing.
fn explode() -> ! {
    resume_unwind(Box::new("boom"))
}

/// Panics whenever it is dropped, even while another panic unwinds.
#[derive(Clone, Debug)]
struct DropBomb;

impl Drop for DropBomb {
    fn drop(&mut self) {
        explode()
    }
}

async fn ended<O>(pipeline: Running<u64, O>, tasks: u64) -> Report<O>
where
    O: Clone + Send + Sync + 'static,
{
    let report = timeout(HOUR, run(pipeline, 0..tasks)).await;
    report.expect("a task was lost")
}

/// A key whose `Hash`, `Eq` and `Drop` share a fuse, and panic at one of their calls.
struct Key(u64, Arc<AtomicU64>);

impl Key {
    fn burn(&self) {
        if self.1.fetch_sub(1, SeqCst) == 0 {
            explode()
        }
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.burn();
        self.0.hash(state);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.burn();
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Drop for Key {
    fn drop(&mut self) {
        self.burn();
    }
}

#[tokio::test(start_paused = true)]
async fn a_panic_at_any_use_of_a_key_leaves_every_caller_answered() {
    for calls in 0..60 {
        let fuse = Arc::new(AtomicU64::new(calls));
        let pipeline = Pipeline::new(&config("workers = 8"))
            .key(move |n: &u64| Key(*n, Arc::clone(&fuse)))
            .stage("nap", nap);
        let pipeline = pipeline.start().unwrap();
        for _round in 0..2 {
            let tasks = [1, 2, 3, 4, 5, 1, 2, 3, 4, 5];
            let calls = futures::future::try_join_all(tasks.map(|n| pipeline.input().submit(n)));
            let answers = timeout(HOUR, calls).await.expect("a task was lost");
            assert_eq!(answers.unwrap(), tasks);
        }
        assert_eq!(pipeline.join().await.stats.pending, 0);
    }
}

/// An error whose `Display` and `Drop` both panic.
#[derive(Debug)]
struct Unspeakable(DropBomb);

impl fmt::Display for Unspeakable {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        explode()
    }
}

impl Error for Unspeakable {}

#[tokio::test(start_paused = true)]
async fn an_error_that_panics_when_it_is_logged_or_dropped_loses_no_task() {
    let logger = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    let _logging = tracing::subscriber::set_default(logger.with_writer(std::io::sink).finish());
    let fail = |_: u64| async { Err::<(), _>(Unspeakable(DropBomb).into()) };
    let pipeline = Pipeline::new(&config("retries = 2")).stage("fail", fail);
    let report = ended(pipeline.start().unwrap(), 3).await;
    assert_eq!((report.stats.dead, report.dead_letters.len()), (3, 3));
    let text = report.dead_letters[0].error().to_string();
    assert_eq!(text, "its Display panicked: boom");
    std::mem::forget(report);
}

#[tokio::test(start_paused = true)]
async fn a_panic_whose_payload_panics_when_dropped_loses_no_task() {
    async fn handler(_: u64) -> Result<(), TaskError> {
        resume_unwind(Box::new(DropBomb))
    }
    let pipeline = Pipeline::new(&config("")).stage("panic", handler);
    assert_eq!(ended(pipeline.start().unwrap(), 3).await.stats.dead, 3);
}

#[tokio::test(start_paused = true)]
async fn many_values_of_one_run_may_all_panic_when_dropped() {
    let feed_and_fail = |task: Option<DropBomb>, cx: Context<_>| async move {
        (0..3).for_each(|_| cx.feed(Some(DropBomb)));
        Err::<(), _>(format!("{task:?}").into())
    };
    let pipeline = Pipeline::new(&config(""))
        .stage("none", |_: u64| async { Ok(None) })
        .stage("feed", feed_and_fail);
    assert_eq!(ended(pipeline.start().unwrap(), 3).await.stats.dead, 3);

    let too_many = |_: Vec<u64>| async { Ok(vec![DropBomb, DropBomb, DropBomb]) };
    let pipeline = Pipeline::new(&config("")).stage_batch("batch", 2, MS, too_many);
    assert_eq!(ended(pipeline.start().unwrap(), 4).await.stats.dead, 4);
}

#[derive(Debug)]
struct CloneBomb {
    _owned: String,
}

impl Clone for CloneBomb {
    fn clone(&self) -> Self {
        explode()
    }
}

#[tokio::test(start_paused = true)]
async fn a_shared_output_that_cannot_be_cloned_still_reaches_the_stream() {
    let pipeline = Pipeline::new(&config(""))
        .key(|n: &u64| *n)
        .stage("make", |_| async {
            sleep(MS).await;
            Ok(CloneBomb {
                _owned: String::new(),
            })
        });
    let pipeline = pipeline.start().unwrap();
    pipeline.input().send(1).await.unwrap();
    let error = pipeline.input().submit(1).await.unwrap_err();
    assert!(matches!(error, SubmitError::NoCopy(_)), "{error}");
    assert_eq!(pipeline.join().await.outputs.len(), 1);
}
