//! Which series exist, and what they count.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use dittoq::metrics::render;
use dittoq::{Config, Pipeline, Strategy};

use crate::{assert_promtool_accepts, labels, value};

/// The sum of `name` over all the strategies of `channel`.
fn total(text: &str, name: &str, channel: &str) -> f64 {
    let start = format!(r#"{name}{{channel="{channel}","#);
    let lines = text.lines().filter(|line| line.starts_with(&start));
    lines
        .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
        .sum()
}

#[tokio::test]
async fn every_series_of_the_manual_exists_from_the_start_with_help() {
    let _pipeline = Pipeline::<u8>::new(&Config::default())
        .stage("fresh", |task| async move { Ok(task) })
        .start()
        .unwrap();
    let text = render();
    assert_promtool_accepts(&text);

    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/metrics.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    let types: Vec<_> = text
        .lines()
        .filter_map(|it| it.strip_prefix("# TYPE "))
        .collect();
    assert_eq!(types.len(), 24);
    // The manual also has `dittoq_server_depth`, which a local stage lacks.
    assert_eq!(manual.matches("\n| `dittoq_").count(), types.len() + 1);
    for (name, kind) in types.iter().filter_map(|it| it.split_once(' ')) {
        assert!(manual.contains(&format!("| `{name}` | {kind} |")), "{name}");
        assert!(text.contains(&format!("# HELP {name} ")), "{name}");
        let (suffix, label) = match (name, kind) {
            (_, "histogram") => ("_count", ""),
            ("dittoq_tasks_total", _) => ("", r#",outcome="dead""#),
            ("dittoq_tasks_waiting", _) => ("", r#",reason="retry""#),
            _ => ("", ""),
        };
        let labels = labels("fresh", "set-array") + label;
        let found = value(&text, &format!("{name}{suffix}"), &labels);
        let is_setting = matches!(name, "dittoq_capacity" | "dittoq_receivers");
        assert!(is_setting || found == 0.0, "{name}");
    }
}

#[test]
fn a_channel_shows_its_counts_on_every_strategy() {
    for strategy in Strategy::ALL {
        let builder = dittoq::channel("counts").strategy(*strategy);
        let (tx, mut rx) = builder.capacity(16).build().unwrap();
        let _second = rx.clone();
        (0..5).for_each(|task| tx.try_send(task).unwrap());
        (0..2).for_each(|_| _ = rx.try_recv().unwrap());
        let text = render();
        let names = [
            "sent_total",
            "delivered_total",
            "depth",
            "capacity",
            "receivers",
        ];
        let labels = labels("counts", strategy.name());
        let found = names.map(|name| value(&text, &format!("dittoq_{name}"), &labels));
        assert_eq!(found, [5.0, 2.0, 3.0, 16.0, 2.0], "{strategy}");
    }
}

#[test]
fn an_unbounded_capacity_is_infinite() {
    let _channel = dittoq::channel("endless")
        .unbounded()
        .build::<u8>()
        .unwrap();
    let capacity = value(
        &render(),
        "dittoq_capacity",
        &labels("endless", "set-array"),
    );
    assert_eq!(capacity, f64::INFINITY);
}

#[test]
fn the_duplicates_counted_are_those_that_receivers_saw() {
    const TASKS: usize = 50_000;
    let builder = dittoq::channel("crowd").strategy(Strategy::SetQueue);
    let (tx, rx) = builder.unbounded().build().unwrap();
    (0..TASKS).for_each(|task| tx.try_send(task).unwrap());
    let receivers = [rx.clone(), rx.clone(), rx]
        .map(|mut rx| thread::spawn(move || std::iter::from_fn(|| rx.try_recv().ok()).count()));
    let seen: usize = receivers.into_iter().map(|it| it.join().unwrap()).sum();
    let text = render();
    assert_eq!(total(&text, "dittoq_delivered_total", "crowd"), seen as f64);
    assert_eq!(
        total(&text, "dittoq_duplicates_total", "crowd"),
        (seen - TASKS) as f64
    );
}

#[test]
fn channels_of_one_name_add_up_and_leave_their_counts_behind() {
    let found = || {
        let text = render();
        ["dittoq_sent_total", "dittoq_depth"].map(|name| total(&text, name, "twins"))
    };
    let [first, second] = [2, 3].map(|tasks| {
        let (tx, rx) = dittoq::channel("twins").build().unwrap();
        (0..tasks).for_each(|task| tx.try_send(task).unwrap());
        (tx, rx)
    });
    assert_eq!(found(), [5.0, 5.0]);
    first.0.try_send(9).unwrap();
    drop(first);
    assert_eq!(found(), [6.0, 3.0]);
    drop(second);
    assert_eq!(found(), [6.0, 0.0]);
}

#[test]
fn a_swap_moves_the_gauges_and_keeps_the_counters() {
    let (tx, mut rx) = dittoq::channel("swapped").build().unwrap();
    tx.try_send(1).unwrap();
    render();
    tx.set_strategy(Strategy::LockFree);
    (2..4).for_each(|task| tx.try_send(task).unwrap());
    while rx.try_recv().is_ok() {}
    let text = render();
    let found =
        |name| ["set-array", "lock-free"].map(|it| value(&text, name, &labels("swapped", it)));
    assert_eq!(found("dittoq_sent_total"), [1.0, 2.0]);
    assert_eq!(found("dittoq_delivered_total"), [1.0, 2.0]);
    assert_eq!(found("dittoq_capacity"), [0.0, 1024.0]);
}

#[test]
fn counters_never_fall_while_channels_come_swap_and_go() {
    const CHANNELS: usize = 2000;
    let done = AtomicBool::new(false);
    let sent = || total(&render(), "dittoq_sent_total", "churn");
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let mut before = 0.0;
                while !done.load(Relaxed) {
                    let now = sent();
                    assert!(now >= before, "fell from {before} to {now}");
                    before = now;
                }
            });
        }
        for strategy in Strategy::ALL.iter().cycle().take(CHANNELS) {
            let (tx, _rx) = dittoq::channel("churn").build().unwrap();
            tx.try_send(1).unwrap();
            tx.set_strategy(*strategy);
            tx.try_send(2).unwrap();
        }
        done.store(true, Relaxed);
    });
    assert_eq!(sent(), 2.0 * CHANNELS as f64);
}

#[test]
fn a_stage_shows_its_outcomes_and_durations_after_it_ends() {
    crate::run_stage("ended", 10);
    crate::assert_ten_tasks_counted(&render(), "ended");
}

#[test]
fn odd_names_stay_text_and_stay_distinct() {
    crate::assert_odd_names_stay_distinct(render);
}
