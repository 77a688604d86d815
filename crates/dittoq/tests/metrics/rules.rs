//! The shipped alert rules and dashboard, as promtool evaluates them.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

const CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../config");

#[track_caller]
fn assert_promtool_passes(cases: &Path) {
    let output = crate::promtool()
        .args(["test", "rules"])
        .arg(cases)
        .output();
    let output = output.expect("promtool on PATH");
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaints}");
}

#[test]
fn each_alert_fires_when_it_should_and_only_then() {
    assert_promtool_passes(&Path::new(CONFIG).join("alerts.test.yml"));
}

#[test]
fn the_dashboard_counts_a_servers_tasks_once_and_each_workers_own() {
    let dashboard = fs::read(Path::new(CONFIG).join("grafana.json")).unwrap();
    let dashboard: Value = serde_json::from_slice(&dashboard).unwrap();
    let mut panels = dashboard["panels"].as_array().unwrap().iter();
    let depth = &panels.find(|panel| panel["title"] == "Depth").unwrap()["targets"][0];
    let query = depth["expr"].as_str().unwrap();

    let series = [
        ("depth", "shared", "a", 501),
        ("depth", "shared", "b", 502),
        ("server_depth", "shared", "a", 500),
        ("server_depth", "shared", "b", 500),
        ("depth", "local", "a", 10),
        ("depth", "local", "b", 20),
    ];
    let series = series.map(|(name, channel, instance, tasks)| {
        let series = format!("dittoq_{name}{{channel='{channel}',instance='{instance}'}}");
        json!({ "series": series, "values": tasks.to_string() })
    });
    let cases = json!({ "tests": [{
        "interval": "1m",
        "input_series": series,
        "promql_expr_test": [{
            "expr": query.replace("$instance", ".*").replace("$channel", ".*"),
            "exp_samples": [
                { "labels": "{channel='shared'}", "value": 503 },
                { "labels": "{channel='local'}", "value": 30 },
            ],
        }],
    }]});
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, cases.to_string()).unwrap();
    assert_promtool_passes(file.path());
}
