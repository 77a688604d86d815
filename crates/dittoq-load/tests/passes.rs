//! Passes through real channels, and through senders that misbehave.

use std::time::Duration;

use dittoq::Strategy;
use dittoq_load::{Heap, Load, Plain, Task, Tx};
use tokio::runtime::{Builder, Runtime};

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_time().build().unwrap()
}

fn delivers_every_task<T: Task>(strategy: Strategy, batch: usize) {
    let (tx, rx) = dittoq::channel("load")
        .strategy(strategy)
        .build::<T>()
        .unwrap();
    // Neither the senders nor the batches divide this number.
    let load = Load {
        batch,
        task_bytes: 100,
        ..Load::new(3001)
    };
    let loops = load.loops(vec![tx; 3], vec![rx.clone(); 4]);
    let measurement = loops.run_on_threads().unwrap().verify().unwrap();
    assert_eq!(measurement.check_stats(rx.stats()).unwrap().tasks, 3001);
}

#[test]
fn every_strategy_delivers_every_type_of_task() {
    for &strategy in Strategy::ALL {
        for batch in [1, 7] {
            delivers_every_task::<u64>(strategy, batch);
            delivers_every_task::<String>(strategy, batch);
            delivers_every_task::<Plain<32>>(strategy, batch);
            delivers_every_task::<Heap>(strategy, batch);
        }
    }
}

struct LosesTaskFive(dittoq::Sender<u64>);

impl Tx<u64> for LosesTaskFive {
    async fn put(&mut self, task: u64) -> impl Sized {
        if task != 5 {
            self.0.send(task).await.unwrap();
        }
    }
}

#[test]
fn a_lost_task_fails_the_pass() {
    let (tx, rx) = dittoq::bounded(4);
    let loops = Load::new(10).loops(vec![LosesTaskFive(tx)], vec![rx]);
    let pass = loops.run_on_tokio(&runtime(), Duration::MAX).unwrap();
    let error = pass.verify().unwrap_err();
    assert_eq!(error.to_string(), "task 5 of 10 never arrived");
}

#[test]
fn a_pass_that_cannot_end_times_out() {
    let (tx, rx) = dittoq::bounded::<u64>(4);
    let loops = Load::new(10).loops(vec![tx.clone()], vec![rx]);
    let pass = loops.run_on_tokio(&runtime(), Duration::from_millis(5));
    let error = pass.unwrap_err();
    assert_eq!(error.to_string(), "the pass had not ended after 5ms");
}
