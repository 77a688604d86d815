//! Publishing the totals to whichever recorder the `metrics` facade has.

use std::sync::Once;

use metrics::{Key, Label, Level, Metadata, Recorder, Unit};

use super::aggregator;
use super::histogram::Distribution;
use super::registry;
use super::series::{MetricType, MetricValue};

/// The most samples that one series publishes at a time. The facade accepts a histogram only sample
/// by sample, and recorders store each sample until a scrape. Above this number, the counts of all
/// buckets are scaled down by the same factor.
const MAX_SAMPLES: u64 = 100_000;

const NO_RECORDER: &str = "no recorder of `metrics` 0.25 is installed, and one of another version \
    gets none of dittoq's series; move to that version, or add dittoq::metrics::render() to the scrape";

static METADATA: Metadata<'_> = Metadata::new("dittoq", Level::INFO, Some(module_path!()));

/// Returns whether a global recorder is installed. The calling thread must have no local recorder.
///
/// The facade has no function for this, so the answer comes from the recorder's size and address.
/// The facade's no-op recorder is a static of size zero. An installed recorder is boxed, so it
/// either has a size, or is a box of size zero, whose address equals its alignment.
pub(super) fn has_global_recorder() -> bool {
    metrics::with_recorder(|recorder| {
        size_of_val(recorder) != 0 || std::ptr::from_ref(recorder).addr() == align_of_val(recorder)
    })
}

/// Hands the current value of every series to the application's `metrics` recorder.
///
/// This happens once a second anyway, while a channel is alive and a recorder is installed. Call it
/// just before rendering a scrape, or before exit, to have the values of that moment. If it finds
/// no recorder of [this version](super::facade) of the facade, it warns once through `tracing`.
///
/// ```
/// let (tx, _rx) = dittoq::channel("jobs").build::<u64>()?;
/// tx.try_send(1)?;
/// dittoq::metrics::publish(); // The recorder now has dittoq_sent_total{channel="jobs"} = 1.
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn publish() {
    if !has_global_recorder() {
        static WARNING: Once = Once::new();
        WARNING.call_once(|| tracing::warn!(target: "dittoq", "{NO_RECORDER}"));
    }
    let totals = registry::read_all().aggregator.unpublished();
    metrics::with_recorder(|recorder| {
        // This is checked after the recorder has been fetched, so that an `install` just before
        // cannot be missed.
        if registry::lock().is_scraped_directly {
            return;
        }
        let mut described = "";
        for (series, channel, strategy, value) in aggregator::by_series(&totals) {
            let (name, kind, help) = series.description();
            if std::mem::replace(&mut described, name) != name {
                describe(recorder, name, kind, help);
            }
            // The Prometheus exporter assumes that a backslash is already an escape, so it would
            // merge `a\b` and `a\\b` into one series. Doubling each backslash keeps the names as
            // they are.
            let mut labels = vec![
                Label::new("channel", channel.replace('\\', r"\\")),
                Label::new("strategy", strategy.name()),
            ];
            labels.extend(series.label().map(|(key, value)| Label::new(key, value)));
            let key = Key::from_parts(name, labels);
            match value {
                MetricValue::Counter(total) => {
                    recorder.register_counter(&key, &METADATA).absolute(*total)
                }
                MetricValue::Gauge(level) => recorder.register_gauge(&key, &METADATA).set(*level),
                MetricValue::Histogram(new) => {
                    record_as_samples(new, &recorder.register_histogram(&key, &METADATA))
                }
            }
        }
    });
}

fn describe(recorder: &dyn Recorder, name: &'static str, kind: MetricType, help: &'static str) {
    let (name, help) = (name.into(), help.into());
    match kind {
        MetricType::Counter => recorder.describe_counter(name, None, help),
        MetricType::Gauge => recorder.describe_gauge(name, None, help),
        MetricType::Histogram => recorder.describe_histogram(name, Some(Unit::Seconds), help),
    }
}

/// Records the mean of each bucket once for each duration in it, which preserves both the count and
/// the sum.
fn record_as_samples(new: &Distribution, histogram: &metrics::Histogram) {
    let divisor = new.count().div_ceil(MAX_SAMPLES).max(1);
    for (mean, count) in new.means() {
        histogram.record_many(mean, count.div_ceil(divisor) as usize);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::{Arc, Mutex};

    #[derive(Default)]
    struct Samples(Mutex<Vec<f64>>);

    impl metrics::HistogramFn for Samples {
        fn record(&self, value: f64) {
            self.0.lock().unwrap().push(value);
        }
    }

    #[test]
    fn a_process_without_a_recorder_is_seen_to_have_none() {
        assert!(!has_global_recorder());
    }

    #[test]
    fn a_billion_durations_reach_a_recorder_as_few_in_the_same_proportions() {
        let (histogram, mut new) = (
            crate::metrics::histogram::Histogram::default(),
            Distribution::default(),
        );
        histogram.record(1_000_000_000, 990_000_000);
        histogram.record(7_000_000_000, 10_000_000);
        histogram.add_to(&mut new);
        let samples = Arc::new(Samples::default());
        record_as_samples(&new, &metrics::Histogram::from_arc(samples.clone()));
        let samples = samples.0.lock().unwrap();
        let count = |seconds| samples.iter().filter(|it| **it == seconds).count();
        assert_eq!(
            (count(1.0), count(7.0), samples.len()),
            (99_000, 1000, 100_000)
        );
    }
}
