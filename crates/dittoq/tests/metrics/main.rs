//! The metrics, as a scraper and an application's own recorder see them.
#![cfg(all(feature = "pipeline", feature = "prometheus"))]

mod exporter;
mod log;
mod memory;
mod recorder;
mod rules;
mod series;

use std::io::Write;
use std::process::{Command, Stdio};

use dittoq::pipeline::TaskError;
use dittoq::{Config, Pipeline};

/// The value of the one line of `text` for the series `name{labels}`.
#[track_caller]
fn value(text: &str, name: &str, labels: &str) -> f64 {
    let series = format!("{name}{{{labels}}} ");
    let values: Vec<_> = text
        .lines()
        .filter_map(|it| it.strip_prefix(&series))
        .collect();
    assert_eq!(values.len(), 1, "{series}in:\n{text}");
    values[0].parse().unwrap()
}

fn labels(channel: &str, strategy: &str) -> String {
    format!(r#"channel="{channel}",strategy="{strategy}""#)
}

fn promtool() -> Command {
    Command::new("promtool")
}

#[track_caller]
fn assert_promtool_accepts(text: &str) {
    let mut child = promtool()
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("promtool on PATH");
    child
        .stdin
        .take()
        .unwrap()
        .write_all(text.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaints}\n{text}");
}

/// Runs the tasks `0..tasks` through a stage that takes 2 ms over each and fails task 0.
fn run_stage(name: &str, tasks: u64) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(async {
        let handler = |task: u64| async move {
            tokio::time::sleep(std::time::Duration::from_millis(2)).await;
            task.checked_sub(1).ok_or(TaskError::from("zero"))
        };
        let config = Config::default()
            .with_setting("defaults.retries", 1)
            .unwrap();
        let pipeline = Pipeline::<u64>::new(&config)
            .stage(name, handler)
            .start()
            .unwrap();
        for task in 0..tasks {
            pipeline.input().send(task).await.unwrap();
        }
        pipeline.join().await;
    });
}

/// Checks what [`run_stage`] leaves in `text` after ten tasks.
#[track_caller]
fn assert_ten_tasks_counted(text: &str, name: &str) {
    let stage = labels(name, "set-array");
    let of = |series, more: &str| value(text, series, &format!("{stage}{more}"));
    assert_eq!(of("dittoq_tasks_total", r#",outcome="completed""#), 9.0);
    assert_eq!(of("dittoq_tasks_total", r#",outcome="dead""#), 1.0);
    assert_eq!(of("dittoq_retries_total", ""), 1.0);
    assert_eq!(of("dittoq_tasks_in_flight", ""), 0.0);
    let timed = of("dittoq_task_duration_seconds_count", "");
    assert!((9.0..=11.0).contains(&timed), "{timed}");
    assert_eq!(
        of("dittoq_task_duration_seconds_bucket", r#",le="0.001""#),
        0.0
    );
    assert_eq!(
        of("dittoq_task_duration_seconds_bucket", r#",le="1800""#),
        timed
    );
    assert!(of("dittoq_task_duration_seconds_sum", "") >= 0.002 * timed);
}

/// Names that are easily confused or that break a line, each with the label that it must become.
const ODD_NAMES: &[(&str, &str)] = &[
    ("odd\"", r#"odd\""#),
    ("odd\\\"", r#"odd\\\""#),
    ("odd\n", r"odd\n"),
    ("odd\\n", r"odd\\n"),
    ("odd\\\\n", r"odd\\\\n"),
    ("odd\\\n", r"odd\\\n"),
    ("odd\\", r"odd\\"),
    ("odd\"} 1\nup{a=\"é", r#"odd\"} 1\nup{a=\"é"#),
];

/// Sends a different number of tasks on a channel of each odd name, and looks for it in `render`.
fn assert_odd_names_stay_distinct(render: impl FnOnce() -> String) {
    for (tasks, (name, _)) in ODD_NAMES.iter().enumerate() {
        let (tx, _rx) = dittoq::channel(*name).build().unwrap();
        (0..tasks).for_each(|task| tx.try_send(task).unwrap());
    }
    let text = render();
    for (tasks, (_, label)) in ODD_NAMES.iter().enumerate() {
        let sent = value(&text, "dittoq_sent_total", &labels(label, "set-array"));
        assert_eq!(sent, tasks as f64, "{label}");
    }
    assert_promtool_accepts(&text);
}
