//! The shipped dashboard and alerts, on a real Prometheus that scrapes the service example.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

/// What the service may well never count. A query of anything else must show some activity.
const MAY_BE_ZERO: [&str; 12] = [
    "/ (sum by (channel, strategy) (rate(dittoq_delivered_total",
    "dittoq_depth",
    "dittoq_eliminations_total",
    "dittoq_audit_skipped_total",
    "dittoq_audit_violations_total",
    "dittoq_tasks_in_flight",
    "dittoq_tasks_waiting",
    "dittoq_oldest_run_seconds",
    "dittoq_oldest_queued_seconds",
    "dittoq_partitions",
    "dittoq_paused",
    "dittoq_throttled",
];

struct Prometheus {
    url: String,
    _process: Daemon,
    _folder: tempfile::TempDir,
}

impl Prometheus {
    fn scraping(target: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = json!({
            "global": { "scrape_interval": "250ms", "evaluation_interval": "250ms" },
            "rule_files": [in_workspace("config/alerts.yml")],
            "scrape_configs": [{ "job_name": "service", "static_configs": [{ "targets": [target] }] }],
        });
        fs::write(folder.path().join("prometheus.yml"), config.to_string()).unwrap();
        let process = Daemon::start(Command::new("prometheus").current_dir(&folder).args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address=127.0.0.1:0",
        ]));
        let line = process.line_with("msg=\"Listening on\"");
        let address = line.split(' ').find_map(|it| it.strip_prefix("address="));
        Self {
            url: format!("http://{}/api/v1/query", address.unwrap()),
            _process: process,
            _folder: folder,
        }
    }

    /// Waits until `query` has values, all of them finite, and the highest is above `floor`.
    fn await_data(&self, query: &str, floor: f64) {
        eventually(|| {
            let (status, body) = post(&self.url, &[("query", query)]);
            assert_ne!(status, 400, "{query}: {body}");
            let answer: Value = serde_json::from_str(&body).unwrap_or_default();
            let series = answer["data"]["result"].as_array().into_iter().flatten();
            let values = series.map(|it| it["value"][1].as_str().unwrap().parse().unwrap());
            let values: Vec<f64> = values.collect();
            let has_data = values.iter().all(|it| it.is_finite());
            let has_data = has_data && values.iter().any(|it| *it > floor);
            has_data.then_some(()).ok_or(format!("{query}: {body}"))
        });
    }
}

#[test]
fn every_query_of_the_dashboard_returns_data_and_dead_letters_raise_their_alert() {
    let mut command = example("service");
    command.env("DITTOQ__METRICS__LISTEN", "127.0.0.1:0");
    let service = Daemon::start(command.args(["--load", "500"]));
    let url = service.url();
    let prometheus = Prometheus::scraping(url.split('/').nth(2).unwrap());

    let dashboard = fs::read(in_workspace("config/grafana.json")).unwrap();
    let dashboard: Value = serde_json::from_slice(&dashboard).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();
    assert!(panels.len() >= 12);
    for target in panels
        .iter()
        .flat_map(|it| it["targets"].as_array().unwrap())
    {
        let query = (target["expr"].as_str().unwrap())
            .replace("$instance", ".*")
            .replace("$channel", ".*")
            .replace("$__rate_interval", "1m");
        let may_be_zero = MAY_BE_ZERO.iter().any(|it| query.contains(it));
        prometheus.await_data(&query, if may_be_zero { -1.0 } else { 0.0 });
    }

    let variables = dashboard["templating"]["list"].as_array().unwrap();
    for variable in variables.iter().filter(|it| it["type"] == "query") {
        let arguments = variable["query"]
            .as_str()
            .unwrap()
            .strip_prefix("label_values(");
        let arguments = arguments.unwrap().trim_end_matches(')');
        let (series, label) = arguments.split_once(", ").unwrap();
        prometheus.await_data(&format!("count({series}{{{label}!=''}})"), 0.0);
    }

    prometheus.await_data(
        "ALERTS{alertname='DittoqDeadLetters', alertstate='firing'}",
        0.0,
    );
}
