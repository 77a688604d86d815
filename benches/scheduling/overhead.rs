//! The awaiting pipeline of the dispatcher's benchmark, with and without each feature.

use std::time::Instant;

use dittoq::pipeline::TaskError;
use dittoq::{Config, Pipeline};
use dittoq_benches::{Summary, Table, Tally, Targets, interleave};
use tokio::runtime::Runtime;

const TASKS: u64 = 200_000;
const KEYS: u64 = 10_000;
const STAGES: [&str; 3] = ["first", "second", "third"];

#[derive(Clone, Copy, PartialEq)]
enum Feature {
    None,
    /// Each task has an id and a status, and one of so many priorities, in all three stages.
    Priorities(u64),
    /// So many of the stages have partitions, with one worker for each key.
    Keys(usize),
}

const FEATURES: [(Feature, &str); 5] = [
    (Feature::None, "plain"),
    (Feature::Priorities(1), "ids and statuses"),
    (Feature::Priorities(4), "those and priorities"),
    (Feature::Keys(1), "10,000 keys in the first stage"),
    (Feature::Keys(3), "10,000 keys in every stage"),
];

pub fn measure(runtime: &Runtime, rounds: usize, targets: &mut Targets) -> anyhow::Result<()> {
    let rates = interleave(rounds, &FEATURES, |&(feature, _)| {
        runtime.block_on(runtime.spawn(rate(feature)))?
    })?;
    let mut table = Table::new(["pipeline", "thousand tasks/s"]);
    for ((feature, name), own) in FEATURES.iter().zip(&rates) {
        let rate = Summary::of(own.iter().copied());
        table.row([name.to_string(), format!("{rate:.0}")]);
        // A machine's speed can change from round to round, so each round has a ratio of its own.
        let ratio = Summary::of(own.iter().zip(&rates[0]).map(|(own, plain)| own / plain)).median;
        if *feature != Feature::None {
            let measure = format!("Awaiting pipeline with {name}, over the plain one");
            targets.judge(
                &measure,
                "≥ 0.7×",
                &format!("{ratio:.2}×"),
                ratio >= 0.7,
                true,
            );
        }
    }
    println!("Three stages of 32 workers, whose handlers await\n\n{table}");
    table.save_csv("scheduling/overhead").map(drop)
}

async fn handle(task: String) -> Result<String, TaskError> {
    tokio::task::yield_now().await;
    Ok(task)
}

/// Thousands of tasks a second.
async fn rate(feature: Feature) -> anyhow::Result<f64> {
    let config: Config = "[defaults]\nworkers = 32\npartition_workers = 1".parse()?;
    let (mut tally, started, mut pipeline) =
        (Tally::new(TASKS), Instant::now(), Pipeline::new(&config));
    for (index, name) in STAGES.into_iter().enumerate() {
        if matches!(feature, Feature::Keys(stages) if index < stages) {
            pipeline =
                pipeline.partition_by(|task: &String| task.parse().map(|id: u64| id % KEYS).ok());
        }
        pipeline = pipeline.stage(name, handle);
    }
    let (input, mut outputs, _control) = pipeline.start()?.split();
    let reader = tokio::spawn(async move {
        while let Some(output) = outputs.recv().await {
            tally.record(output.parse()?);
        }
        anyhow::Ok(tally)
    });
    for id in 0..TASKS {
        match feature {
            Feature::Priorities(levels) => {
                _ = input
                    .task(id.to_string())
                    .priority((id % levels) as u8)
                    .send()
                    .await?
            }
            _ => input.send(id.to_string()).await?,
        }
    }
    drop(input);
    let (tally, elapsed) = (reader.await??, started.elapsed());
    Tally::verify(TASKS, &[tally])?;
    Ok(TASKS as f64 / elapsed.as_secs_f64() / 1e3)
}
