//! Hearing when a task and all that came of it have completed.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use dittoq::Pipeline;
use dittoq::pipeline::{Context, Emitter, TaskError};

use crate::support::*;

#[derive(Clone, Default)]
struct Heard(Arc<Mutex<Vec<u64>>>);

impl Heard {
    fn note(&self) -> impl Fn(u64) + use<> {
        let heard = self.clone();
        move |task| heard.0.lock().unwrap().push(task)
    }

    fn take(&self) -> Vec<u64> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

#[tokio::test(start_paused = true)]
async fn a_task_completes_after_its_outputs_and_what_it_fed() {
    let split = |n: u64, mut out: Emitter<u64>, cx: Context<u64>| async move {
        if n == 1 {
            cx.feed(2);
        }
        out.send(10 * n).await?;
        out.send(10 * n + 1).await
    };
    let heard = Heard::default();
    let pipeline = Pipeline::new(&config("workers = 4"))
        .on_completion(heard.note())
        .stage_stream("split", split)
        .on_completion(heard.note())
        .stage("nap", nap)
        .fork(|it| it, |it| it.stage("nap again", nap));
    let pipeline = pipeline.discard_outputs().start().unwrap();
    pipeline.input().send(1).await.unwrap();
    pipeline.control().idle().await;
    assert_eq!(heard.take(), [10, 11, 20, 21, 2, 1]);
}

#[tokio::test]
async fn an_output_completes_when_its_reader_asks_for_the_next() {
    let heard = Heard::default();
    let pipeline = Pipeline::new(&config("workers = 1")).on_completion(heard.note());
    let (input, mut outputs, control) = pipeline.stage("echo", echo).start().unwrap().split();
    (0..3).for_each(|task| input.try_send(task).unwrap());
    drop(input);
    control.join().await;
    assert_eq!((outputs.recv().await, heard.take()), (Some(0), vec![]));
    assert_eq!((outputs.try_recv(), heard.take()), (Ok(1), vec![0]));
    drop(outputs);
    assert!(heard.take().is_empty());
}

#[tokio::test]
async fn a_dead_letter_completes_only_once_it_is_resent() {
    let (heard, is_cured) = (Heard::default(), Arc::new(AtomicBool::new(false)));
    let cure = Arc::clone(&is_cured);
    let sick = move |n: u64| {
        std::future::ready(
            cure.load(SeqCst)
                .then_some(n)
                .ok_or(TaskError::from("sick")),
        )
    };
    let pipeline = Pipeline::new(&config(""))
        .on_completion(heard.note())
        .stage("sick", sick);
    let pipeline = pipeline.discard_outputs().start().unwrap();
    let mut letters = pipeline.dead_letters();
    pipeline.input().send(7).await.unwrap();
    let letter = letters.recv().await.unwrap();
    pipeline.control().idle().await;
    assert!(heard.take().is_empty());
    is_cured.store(true, SeqCst);
    letter.resend().unwrap();
    letter.resend().unwrap();
    pipeline.join().await;
    assert_eq!(heard.take(), [7]);
}

#[tokio::test(start_paused = true)]
async fn a_task_that_a_key_joins_completes_with_the_holder_and_one_handed_back_does_not() {
    let heard = Heard::default();
    let pipeline = Pipeline::new(&config(""))
        .key(|n: &u64| n / 10)
        .on_completion(heard.note());
    let pipeline = pipeline
        .stage("nap", nap)
        .discard_outputs()
        .start()
        .unwrap();
    [11, 12, 5000]
        .into_iter()
        .for_each(|task| pipeline.input().try_send(task).unwrap());
    assert_eq!(pipeline.shutdown(100 * MS).await.unfinished.len(), 1);
    assert_eq!(sorted(heard.take()), [11, 12]);
}

#[tokio::test]
async fn a_callback_that_panics_costs_nothing() {
    let pipeline = Pipeline::new(&config("workers = 1")).on_completion(|_: u64| panic!("planned"));
    assert_eq!(
        run(pipeline.stage("echo", echo).start().unwrap(), 0..3)
            .await
            .outputs,
        upto(3)
    );
}
