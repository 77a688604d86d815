//! What the tests share.

use std::future::{Ready, ready};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use dittoq::pipeline::{Report, Running, TaskError, TaskId, TaskState};
use dittoq::{Config, Pipeline, Strategy};

pub const MS: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
pub const HOUR: Duration = Duration::from_secs(3600);

/// A config whose defaults are `keys`, which are separated by semicolons.
pub fn config(keys: &str) -> Config {
    let text = format!("[defaults]\n{}", keys.replace(';', "\n"));
    text.parse().unwrap()
}

/// A config for each strategy, with `keys` besides.
pub fn on_every_strategy(keys: &str) -> impl Iterator<Item = Config> {
    let with = move |strategy| config(&format!("strategy = '{strategy}'; {keys}"));
    Strategy::ALL.iter().map(with)
}

pub async fn echo(task: u64) -> Result<u64, TaskError> {
    Ok(task)
}

/// Takes as many milliseconds as the task says.
pub async fn nap(task: u64) -> Result<u64, TaskError> {
    tokio::time::sleep(Duration::from_millis(task)).await;
    Ok(task)
}

/// Gives each task with the whole seconds from this call until its run began.
pub fn stamp<T: Send + 'static>() -> impl Fn(T) -> Ready<Result<(T, u64), TaskError>> + Clone {
    let start = tokio::time::Instant::now();
    move |task| ready(Ok((task, start.elapsed().as_secs())))
}

/// The state of a task.
pub async fn state<I, O: Send + 'static>(pipeline: &Running<I, O>, id: TaskId) -> TaskState {
    pipeline.control().status(id).await.unwrap().state
}

/// Sends `tasks` from another tokio task, and joins.
pub async fn run<I, O>(pipeline: Running<I, O>, tasks: impl IntoIterator<Item = I>) -> Report<O>
where
    I: Clone + Send + Sync + 'static,
    O: Clone + Send + Sync + 'static,
{
    let (input, tasks) = (pipeline.input().clone(), Vec::from_iter(tasks));
    let sender = tokio::spawn(async move {
        for task in tasks {
            input.send(task).await.unwrap();
        }
    });
    let report = pipeline.join().await;
    sender.await.unwrap();
    assert_eq!((report.stats.pending, report.stats.handed_back), (0, 0));
    report
}

/// Sends 0, 1, 2 and so on until the pipeline takes no more, under a paused clock.
pub async fn fill<O: Clone + Send + Sync + 'static>(pipeline: &Running<u64, O>) -> u64 {
    for task in 0..100_000 {
        let sent = tokio::time::timeout(100 * MS, pipeline.input().send(task)).await;
        if sent.is_err() {
            return task;
        }
    }
    panic!("the pipeline never pushes back");
}

/// The message with which `pipeline` refuses to start.
pub fn refusal<I: Send + 'static, O: Clone + Send + 'static>(pipeline: Pipeline<I, O>) -> String {
    pipeline.start().unwrap_err().to_string()
}

pub fn sorted<T: Ord>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut values = Vec::from_iter(values);
    values.sort();
    values
}

pub fn upto(count: u64) -> Vec<u64> {
    (0..count).collect()
}

/// Counts runs: how many began, how many are under way, and the most that ever were.
#[derive(Clone, Default)]
pub struct Runs(Arc<[AtomicU64; 3]>);

/// A run that is under way.
pub struct Run(Runs);

impl Runs {
    pub fn begin(&self) -> Run {
        let [begun, now, peak] = &*self.0;
        begun.fetch_add(1, SeqCst);
        peak.fetch_max(now.fetch_add(1, SeqCst) + 1, SeqCst);
        Run(self.clone())
    }

    pub fn begun(&self) -> u64 {
        self.0[0].load(SeqCst)
    }

    pub fn now(&self) -> u64 {
        self.0[1].load(SeqCst)
    }

    pub fn peak(&self) -> u64 {
        self.0[2].load(SeqCst)
    }

    /// `future`, counted as a run until it ends or is dropped.
    pub fn count<F: Future>(&self, future: F) -> impl Future<Output = F::Output> + use<F> {
        let run = self.begin();
        async move {
            let _run = run;
            future.await
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        (self.0).0[1].fetch_sub(1, SeqCst);
    }
}

/// The sum of the series `name` of `channel` that have `label`, over all strategies.
#[track_caller]
pub fn metric(name: &str, channel: &str, label: &str) -> f64 {
    let (text, prefix) = (dittoq::metrics::render(), format!("dittoq_{name}{{"));
    let channel = format!("channel=\"{channel}\"");
    let lines = text.lines().filter(|line| line.starts_with(&prefix));
    let lines = lines.filter(|line| line.contains(&channel) && line.contains(label));
    let values = lines.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
    values.reduce(|a, b| a + b).expect("there is such a series")
}
