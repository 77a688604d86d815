//! The shipped alert rules.

#[test]
fn each_alert_fires_when_it_should_and_only_then() {
    let cases = concat!(env!("CARGO_MANIFEST_DIR"), "/../../config/alerts.test.yml");
    let output = crate::promtool().args(["test", "rules", cases]).output();
    let output = output.expect("promtool on PATH");
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaints}");
}
