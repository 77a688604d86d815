//! Writing the totals in Prometheus's text format.
//!
//! The `metrics-exporter-prometheus` crate cannot do this job. It accepts a histogram only sample
//! by sample, and it keeps every series for ever, however many channel names come and go.

use std::fmt::{self, Write};

use super::aggregator::{self, Totals};
use super::histogram::{BUCKETS, Distribution};
use super::series::{MetricType, MetricValue};

pub(super) fn write(out: &mut String, totals: &Totals) -> fmt::Result {
    let mut described = "";
    for (series, channel, strategy, value) in aggregator::by_series(totals) {
        let (name, kind, help) = series.description();
        if std::mem::replace(&mut described, name) != name {
            let kind = match kind {
                MetricType::Counter => "counter",
                MetricType::Gauge => "gauge",
                MetricType::Histogram => "histogram",
            };
            writeln!(out, "# HELP {name} {help}\n# TYPE {name} {kind}")?;
        }
        let mut labels = format!(r#"channel="{}",strategy="{strategy}""#, escape(channel));
        if let Some((label, value)) = series.label() {
            write!(labels, r#",{label}="{value}""#)?;
        }
        match value {
            MetricValue::Counter(total) => writeln!(out, "{name}{{{labels}}} {total}")?,
            MetricValue::Gauge(f64::INFINITY) => writeln!(out, "{name}{{{labels}}} +Inf")?,
            MetricValue::Gauge(level) => writeln!(out, "{name}{{{labels}}} {level}")?,
            MetricValue::Histogram(durations) => write_histogram(out, name, &labels, durations)?,
        }
    }
    Ok(())
}

fn write_histogram(
    out: &mut String,
    name: &str,
    labels: &str,
    durations: &Distribution,
) -> fmt::Result {
    let (mut count, mut seconds) = (0, 0.0);
    for (index, bucket) in durations.buckets.iter().enumerate() {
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
