//! The series reach a recorder that the application installs itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dittoq::metrics::{BUCKETS, publish};
use dittoq_testkit::isolation::{eventually, isolated};
use metrics::{Counter, Gauge, Histogram, Key, KeyName, Metadata, Recorder, SharedString, Unit};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use crate::log::logged;
use crate::{labels, value};

fn own_recorder() -> PrometheusHandle {
    let builder = PrometheusBuilder::new().set_buckets(BUCKETS).unwrap();
    builder.install_recorder().unwrap()
}

#[test]
fn a_recorder_installed_late_gets_everything_without_being_asked() {
    isolated(&[], || {
        let (tx, rx) = dittoq::channel("early").build().unwrap();
        tx.try_send(1).unwrap();
        let recorder = own_recorder();
        let shows = |name: &str, number: u8| {
            let line = format!("{name}{{{}}} {number}\n", labels("early", "set-array"));
            eventually(|| recorder.render().contains(&line));
        };
        shows("dittoq_sent_total", 1);
        shows("dittoq_depth", 1);
        assert!(recorder.render().contains("# HELP dittoq_sent_total "));

        tx.try_send(2).unwrap();
        drop((tx, rx));
        shows("dittoq_sent_total", 2);
        shows("dittoq_depth", 0);
    });
}

/// To dittoq, a recorder of another version of the facade is no recorder at all.
#[test]
fn publishing_to_no_recorder_warns_once_and_names_the_version() {
    isolated(&[], || {
        let file = |path| std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR")));
        let manifest: toml::Table = file("../../Cargo.toml").unwrap().parse().unwrap();
        let version = manifest["workspace"]["dependencies"]["metrics"].as_str();
        let version: Vec<_> = version.unwrap().split('.').take(2).collect();
        let words = format!("`metrics` {}", version.join("."));

        let lines = logged(|| (0..2).for_each(|_| publish()));
        assert_eq!(lines.len(), 1, "{lines:?}");
        assert!(lines[0].starts_with("WARN") && lines[0].contains(&words));
        for page in ["../../docs/metrics.md", "src/metrics/mod.rs"] {
            assert!(file(page).unwrap().contains(&words), "{page}");
        }
    });
}

#[test]
fn what_goes_through_the_exported_facade_meets_dittoqs_series_without_a_warning() {
    isolated(&[], || {
        let recorder = own_recorder();
        let _channel = dittoq::channel("beside").build::<u8>().unwrap();
        dittoq::metrics::facade::counter!("logins_total", "by" => "key").increment(7);
        assert_eq!(logged(publish), [""; 0]);
        let text = recorder.render();
        assert_eq!(value(&text, "logins_total", r#"by="key""#), 7.0);
        assert!(text.contains(&labels("beside", "set-array")));
    });
}

#[test]
fn a_recorder_without_fields_counts_as_installed() {
    static SENT: std::sync::LazyLock<Arc<AtomicU64>> = std::sync::LazyLock::new(Arc::default);
    struct Fieldless;
    impl Recorder for Fieldless {
        fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
        fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
            match key.name() {
                "dittoq_sent_total" => Counter::from_arc(SENT.clone()),
                _ => Counter::noop(),
            }
        }
        fn register_gauge(&self, _: &Key, _: &Metadata<'_>) -> Gauge {
            Gauge::noop()
        }
        fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
            Histogram::noop()
        }
    }
    isolated(&[], || {
        assert!(metrics::set_global_recorder(Fieldless).is_ok());
        let (tx, _rx) = dittoq::channel("any").build().unwrap();
        tx.try_send(1).unwrap();
        eventually(|| SENT.load(Relaxed) == 1);
    });
}

#[test]
fn publishing_twice_counts_nothing_twice() {
    isolated(&[], || {
        crate::run_stage("stage", 10);
        let recorder = own_recorder();
        publish();
        publish();
        let text = recorder.render();
        crate::assert_ten_tasks_counted(&text, "stage");
        crate::assert_promtool_accepts(&text);
    });
}

#[test]
fn odd_names_stay_distinct_in_the_applications_exporter() {
    isolated(&[], || {
        let recorder = own_recorder();
        crate::assert_odd_names_stay_distinct(|| {
            publish();
            recorder.render()
        });
    });
}

#[test]
fn install_leaves_the_applications_recorder_in_place() {
    isolated(&[], || {
        let recorder = own_recorder();
        let _exporter = dittoq::metrics::install(&dittoq::Config::default()).unwrap();
        let (tx, _rx) = dittoq::channel("both").build().unwrap();
        tx.try_send(1).unwrap();
        publish();
        for text in [recorder.render(), dittoq::metrics::render()] {
            assert_eq!(
                value(&text, "dittoq_sent_total", &labels("both", "set-array")),
                1.0
            );
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
fn the_tick_thread_lives_only_while_a_channel_does() {
    let ticking = || {
        let threads = std::fs::read_dir("/proc/self/task").unwrap().flatten();
        let names = threads.flat_map(|it| std::fs::read_to_string(it.path().join("comm")));
        names.filter(|name| name == "dittoq-metrics\n").count()
    };
    isolated(&[], || {
        for _ in 0..2 {
            let channels = ["a", "b"].map(|name| dittoq::channel(name).build::<u8>().unwrap());
            eventually(|| ticking() == 1);
            drop(channels);
            eventually(|| ticking() == 0);
        }
    });
}
