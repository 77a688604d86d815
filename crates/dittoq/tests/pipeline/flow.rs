//! Tasks that go through, in every form of stage.

use std::sync::Arc;
use std::task::{Context as TaskContext, Poll};

use dittoq::channel::TrySendError;
use dittoq::pipeline::{Context, TaskError, async_trait, blocking, service};
use dittoq::{Config, Handler, Pipeline};
use futures::StreamExt;
use tokio::time::{Instant, sleep};

use crate::support::*;

struct Add(u64);

#[async_trait]
impl Handler<u64> for Add {
    type Output = u64;

    async fn handle(&self, task: u64, _: Context<u64>) -> Result<u64, TaskError> {
        Ok(task + self.0)
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn every_task_gives_one_output_on_every_strategy() {
    for config in on_every_strategy("workers = 4; capacity = 8; duplicates = 'run'") {
        let pipeline = Pipeline::<u64>::new(&config)
            .stage("add", Add(1))
            .stage("show", |n| async move { Ok(format!("{n}")) })
            .stage("parse", |text: String| async move {
                Ok(text.parse::<u64>()? - 1)
            })
            .start();
        let report = run(pipeline.unwrap(), 0..2000).await;
        assert_eq!(sorted(report.outputs), upto(2000));
        assert!(report.stats.stages.iter().all(|it| it.completed == 2000));
    }
}

#[tokio::test]
async fn a_closures_argument_is_inferred_from_the_stage_before() {
    let pipeline = Pipeline::<u8>::new(&Config::default())
        .stage("widen", |byte| async move { Ok(u64::from(byte) << 8) })
        .stage("add", |n| async move { Ok(n + 1) })
        .stage("pair", |n, cx| async move { Ok((n, Context::id(&cx))) })
        .start();
    assert_eq!(run(pipeline.unwrap(), [1]).await.outputs, [(257, 0)]);
}

#[tokio::test]
async fn stages_can_be_chained_at_run_time() {
    let mut pipeline = Pipeline::new(&Config::default());
    for step in 1..=20 {
        let handler: Arc<dyn Handler<u64, Output = u64>> = Arc::new(Add(step));
        pipeline = pipeline.stage(format!("step-{step}"), handler);
    }
    assert_eq!(run(pipeline.start().unwrap(), [0]).await.outputs, [210]);
}

#[tokio::test(start_paused = true)]
async fn as_many_runs_go_on_at_once_as_there_are_workers() {
    let (runs, start) = (Runs::default(), Instant::now());
    let counted = runs.clone();
    let pipeline = Pipeline::new(&config("workers = 5"))
        .stage("nap", move |task| counted.count(nap(task)))
        .start();
    run(pipeline.unwrap(), [10; 50]).await;
    assert_eq!((runs.peak(), start.elapsed()), (5, 100 * MS));
}

#[tokio::test]
async fn inputs_keep_their_ids_and_children_get_new_ones() {
    let pipeline = Pipeline::new(&Config::default())
        .stage("first", echo)
        .stage_many("split", |n: u64, cx: Context<u64>| async move {
            assert_eq!(cx.id(), n);
            Ok([n, n])
        })
        .stage("id", |_, cx: Context<u64>| async move { Ok(cx.id()) })
        .start();
    let ids = sorted(run(pipeline.unwrap(), 0..100).await.outputs);
    assert_eq!(ids, Vec::from_iter((1 << 63..).take(200)));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_stage_gives_any_number_of_outputs() {
    let pipeline = Pipeline::new(&config("capacity = 2"))
        .stage_many("count", |n: u64| async move { Ok(0..n) })
        .stage_many("odd", |n: u64| async move { Ok((n % 2 == 1).then_some(n)) })
        .start();
    let report = run(pipeline.unwrap(), [0, 1, 4, 500]).await;
    let expected = (1..4).step_by(2).chain((1..500).step_by(2));
    assert_eq!(sorted(report.outputs), sorted(expected));
    assert_eq!(
        (report.stats.stages[1].entered, report.stats.outputs),
        (505, 252)
    );
}

#[tokio::test]
async fn blocking_work_leaves_the_runtime_free() {
    // On this one thread, neither run could pass the barrier.
    let barrier = std::sync::Barrier::new(2);
    let meet = blocking(move |_: u64| Ok(barrier.wait().is_leader()));
    let pipeline = Pipeline::new(&config("workers = 2")).stage("meet", meet);
    let report = run(pipeline.start().unwrap(), 0..2).await;
    assert_eq!(sorted(report.outputs), [false, true]);
}

/// Not `Clone`, ready on every other poll, and strict about being called only when ready.
#[derive(Default)]
struct Fussy {
    polls: u64,
    ready: bool,
}

impl tower::Service<u64> for Fussy {
    type Response = u64;
    type Error = TaskError;
    type Future = futures::future::BoxFuture<'static, Result<u64, TaskError>>;

    fn poll_ready(&mut self, cx: &mut TaskContext<'_>) -> Poll<Result<(), TaskError>> {
        self.polls += 1;
        self.ready = self.polls.is_multiple_of(2);
        cx.waker().wake_by_ref();
        if self.ready {
            Poll::Ready(Ok(()))
        } else {
            Poll::Pending
        }
    }

    fn call(&mut self, task: u64) -> Self::Future {
        assert!(std::mem::take(&mut self.ready));
        Box::pin(nap(task))
    }
}

#[tokio::test(start_paused = true)]
async fn a_service_is_called_when_ready_and_answers_side_by_side() {
    let start = Instant::now();
    let pipeline = Pipeline::new(&config("workers = 4")).stage("call", service(Fussy::default()));
    assert_eq!(
        run(pipeline.start().unwrap(), [10; 8]).await.outputs,
        [10; 8]
    );
    assert_eq!(start.elapsed(), 20 * MS);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn plain_threads_can_send_and_receive() {
    let pipeline = Pipeline::new(&config("capacity = 1")).stage("echo", echo);
    let (input, mut outputs, control) = pipeline.start().unwrap().split();
    std::thread::spawn(move || (0..500).for_each(|n| input.send_blocking(n).unwrap()));
    let reader = std::thread::spawn(move || sorted(std::iter::from_fn(|| outputs.recv_blocking())));
    assert_eq!(control.join().await.accepted, 500);
    assert_eq!(reader.join().unwrap(), upto(500));
}

#[tokio::test]
async fn a_refused_task_is_handed_back() {
    let pipeline = Pipeline::new(&config("capacity = 1")).stage("echo", echo);
    let (input, outputs, _) = pipeline.start().unwrap().split();
    input.try_send(1).unwrap();
    assert!(matches!(input.try_send(2), Err(TrySendError::Full(2))));
    input.clone().close();
    assert!(matches!(input.try_send(3), Err(TrySendError::Closed(3))));
    assert_eq!(input.send(4).await.unwrap_err().0, 4);
    assert_eq!(outputs.collect::<Vec<_>>().await, [1]);
}

#[tokio::test(start_paused = true)]
async fn join_waits_for_the_last_input_and_drops_the_handlers() {
    let (witness, start) = (Arc::new(()), Instant::now());
    let held = Arc::clone(&witness);
    let pipeline = Pipeline::new(&Config::default())
        .stage("hold", move |n: u64| {
            echo(n + Arc::strong_count(&held) as u64)
        })
        .start()
        .unwrap();
    let (late, _control) = (pipeline.input().clone(), pipeline.control().clone());
    tokio::spawn(async move {
        sleep(HOUR).await;
        late.send(0).await.unwrap();
    });
    assert_eq!(pipeline.join().await.outputs, [2]);
    assert_eq!((start.elapsed(), Arc::strong_count(&witness)), (HOUR, 1));
}

#[tokio::test(start_paused = true)]
async fn idle_waits_for_the_work_and_leaves_the_input_open() {
    let pipeline = Pipeline::new(&Config::default())
        .stage("a", nap)
        .stage("b", nap);
    let (pipeline, start) = (pipeline.start().unwrap(), Instant::now());
    for round in 1..=3 {
        pipeline.input().send(5).await.unwrap();
        pipeline.control().idle().await;
        assert_eq!(start.elapsed(), round * 10 * MS);
    }
}
