//! A million tasks through three stages, with everything going wrong at once.
//!
//! A seed decides what each run does. Set `DITTOQ_CHAOS_SEED` for another, and `DITTOQ_CHAOS_TASKS`
//! for a longer run.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use dittoq::pipeline::{Context, TaskError, async_trait};
use dittoq::{Config, Handler, Pipeline, Strategy};

use crate::support::*;

const STAGES: [&str; 3] = ["chaos-a", "chaos-b", "chaos-c"];

/// A task, and how many stages it has passed.
type Task = (u64, usize);

struct Gremlin {
    seed: u64,
    runs: AtomicU64,
    /// How many runs failed, failed for good, panicked and hung.
    faults: [AtomicU64; 4],
}

#[async_trait]
impl Handler<Task> for Gremlin {
    type Output = Task;

    async fn handle(&self, (n, passed): Task, cx: Context<Task>) -> Result<Task, TaskError> {
        self.runs.fetch_add(1, Relaxed);
        let run = n << 16 | u64::from(cx.attempt()) << 8 | u64::from(cx.is_extra());
        let roll = fastrand::Rng::with_seed(self.seed ^ run).u32(..10_000);
        let Some(fault) = [100, 110, 120, 130].iter().position(|bound| roll < *bound) else {
            return Ok((n, passed + 1));
        };
        self.faults[fault].fetch_add(1, Relaxed);
        match fault {
            0 => Err("failed".into()),
            1 => Err(TaskError::permanent("failed for good")),
            // Unlike `panic!`, this prints nothing.
            2 => std::panic::resume_unwind(Box::new("panicked")),
            _ => pending().await,
        }
    }
}

fn random_config(rng: &mut fastrand::Rng) -> Config {
    let mut text = "[defaults]\nretries = 1\nbackoff_min = '1ms'\ntimeout = '10ms'\n".to_owned();
    for stage in STAGES {
        // The default has a path of its own, so it gets more than its share.
        let any = *rng.choice(Strategy::ALL).unwrap();
        let strategy = rng.choice([any, any, Strategy::SetArray]).unwrap();
        let (workers, capacity) = (rng.usize(8..48), 1 << rng.u32(5..11));
        let duplicates = rng.choice(["run", "skip"]).unwrap();
        let hedge = rng.choice(["off", "off", "1ms", "1ms", "p99"]).unwrap();
        text += &format!(
            "[channels.{stage}]\nstrategy = '{strategy}'\nworkers = {workers}\n\
             capacity = {capacity}\nduplicates = '{duplicates}'\nhedge = '{hedge}'\n"
        );
    }
    text.parse().unwrap()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_task_ends_exactly_once_and_the_metrics_add_up() {
    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (seed, tasks) = (
        number("DITTOQ_CHAOS_SEED", 5),
        number("DITTOQ_CHAOS_TASKS", 1_000_000),
    );
    let mut rng = fastrand::Rng::with_seed(seed);
    let gremlins = STAGES.map(|_| {
        let (seed, runs, faults) = (rng.u64(..), Default::default(), Default::default());
        Arc::new(Gremlin { seed, runs, faults })
    });
    let mut pipeline = Pipeline::new(&random_config(&mut rng));
    for (stage, gremlin) in STAGES.iter().zip(&gremlins) {
        pipeline = pipeline.stage(*stage, Arc::clone(gremlin));
    }
    let (input, mut outputs, control) = pipeline.start().unwrap().split();

    let (mut letters, swapper) = (control.dead_letters(), control.clone());
    let ends: Arc<[AtomicU8]> = (0..tasks).map(|_| AtomicU8::new(0)).collect();
    let send = tokio::spawn(async move {
        for n in 0..tasks {
            input.send((n, 0)).await.unwrap();
            if n % 5000 == 0 {
                swapper.reload(&random_config(&mut rng));
            }
        }
    });
    let completions = Arc::clone(&ends);
    let read = tokio::spawn(async move {
        while let Some((n, passed)) = outputs.recv().await {
            assert_eq!(passed, 3);
            completions[n as usize].fetch_add(1, Relaxed);
        }
    });
    let mut dead = [0; 3];
    while let Some(letter) = letters.recv().await {
        let &(n, passed) = letter.task::<Task>().unwrap();
        assert_eq!((letter.id(), letter.stage()), (n, STAGES[passed]));
        ends[n as usize].fetch_add(1, Relaxed);
        dead[passed] += 1;
    }
    tokio::try_join!(send, read).unwrap();
    assert_eq!(ends.iter().position(|ends| ends.load(Relaxed) != 1), None);

    let mut entered = tasks;
    for ((stage, gremlin), dead) in control.join().await.stages.iter().zip(gremlins).zip(dead) {
        let total = |series, label| metric(series, &stage.name, label) as u64;
        let (retries, discarded) = (
            total("retries_total", ""),
            total("discarded_runs_total", ""),
        );
        let (hedges, duplicates) = (total("hedges_total", ""), total("duplicates_total", ""));
        assert_eq!(total("tasks_total", "dead"), dead);
        assert_eq!(total("tasks_total", "completed"), entered - dead);
        assert_eq!(total("sent_total", ""), entered + retries);
        assert_eq!(total("delivered_total", ""), entered + retries + duplicates);
        assert_eq!(total("task_duration_seconds_count", ""), entered);
        assert_eq!(gremlin.runs.load(Relaxed), entered + retries + discarded);
        assert!((hedges..=hedges + duplicates).contains(&discarded));
        assert!((1..=hedges).contains(&total("hedge_wins_total", "")));
        assert!(hedges <= (entered + retries).div_ceil(10));
        assert!(gremlin.faults.iter().all(|count| count.load(Relaxed) > 100));
        assert_eq!(
            (stage.entered, stage.pending, stage.in_flight),
            (entered, 0, 0)
        );
        entered -= dead;
    }
}
