//! The totals in Prometheus's text format.
//!
//! The exporter crate cannot write these: it takes a histogram only sample by sample, and it keeps
//! a series for good, however many channel names come and go.

use std::fmt::{self, Write};

use super::ledger::{self, Totals};
use super::series::{Kind, Value};
use super::{BUCKETS, Distribution};

pub(super) fn write(out: &mut String, totals: &Totals) -> fmt::Result {
    let mut described = "";
    for (series, channel, strategy, value) in ledger::by_series(totals) {
        let (name, kind, help) = series.facts();
        if std::mem::replace(&mut described, name) != name {
            let kind = match kind {
                Kind::Counter => "counter",
                Kind::Gauge => "gauge",
                Kind::Histogram => "histogram",
            };
            writeln!(out, "# HELP {name} {help}\n# TYPE {name} {kind}")?;
        }
        let mut labels = format!(r#"channel="{}",strategy="{strategy}""#, escape(channel));
        if let Some((label, value)) = series.label() {
            write!(labels, r#",{label}="{value}""#)?;
        }
        match value {
            Value::Counter(total) => writeln!(out, "{name}{{{labels}}} {total}")?,
            Value::Gauge(f64::INFINITY) => writeln!(out, "{name}{{{labels}}} +Inf")?,
            Value::Gauge(level) => writeln!(out, "{name}{{{labels}}} {level}")?,
            Value::Histogram(times) => histogram(out, name, &labels, times)?,
        }
    }
    Ok(())
}

fn histogram(out: &mut String, name: &str, labels: &str, times: &Distribution) -> fmt::Result {
    let (mut count, mut seconds) = (0, 0.0);
    for (index, bucket) in times.buckets.iter().enumerate() {
        count += bucket.count;
        seconds += bucket.seconds;
        let bound = BUCKETS.get(index).map_or("+Inf".into(), f64::to_string);
        writeln!(out, r#"{name}_bucket{{{labels},le="{bound}"}} {count}"#)?;
    }
    writeln!(out, "{name}_sum{{{labels}}} {seconds}")?;
    writeln!(out, "{name}_count{{{labels}}} {count}")
}

fn escape(label: &str) -> String {
    let label = label.replace('\\', r"\\");
    label.replace('"', "\\\"").replace('\n', r"\n")
}
