//! Handing the totals to whichever recorder the `metrics` facade has.

use std::sync::Once;

use metrics::{Key, Label, Level, Metadata, Recorder, Unit};

use super::series::{Kind, Value};
use super::{Distribution, ledger, registry};

/// The facade takes a histogram's samples one by one, and recorders store them so until a scrape.
/// Past this many for a series at a time, every bucket is thinned alike.
const MOST_SAMPLES: u64 = 100_000;

const NO_RECORDER: &str = "no recorder of `metrics` 0.25 is installed, and one of another version \
    gets none of dittoq's series; move to that version, or add dittoq::metrics::render() to the scrape";

static METADATA: Metadata<'_> = Metadata::new("dittoq", Level::INFO, Some(module_path!()));

/// Whether a recorder is installed, on a thread that has no local one.
///
/// The facade does not say. But its stand-in is a static of size zero, whereas an installed
/// recorder is boxed, and a box of size zero has its alignment for an address.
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
    let totals = registry::read_all().ledger.unpublished();
    metrics::with_recorder(|recorder| {
        // Asked with the recorder in hand, so that an `install` just before cannot be missed.
        if registry::lock().exporting {
            return;
        }
        let mut described = "";
        for (series, channel, strategy, value) in ledger::by_series(&totals) {
            let (name, kind, help) = series.facts();
            if std::mem::replace(&mut described, name) != name {
                describe(recorder, name, kind, help);
            }
            // The Prometheus exporter takes a backslash for an escape that is already made, so
            // that `a\b` and `a\\b` would be one series. Doubled, each comes out as it went in.
            let mut labels = vec![
                Label::new("channel", channel.replace('\\', r"\\")),
                Label::new("strategy", strategy.name()),
            ];
            labels.extend(series.label().map(|(key, value)| Label::new(key, value)));
            let key = Key::from_parts(name, labels);
            match value {
                Value::Counter(total) => {
                    recorder.register_counter(&key, &METADATA).absolute(*total)
                }
                Value::Gauge(level) => recorder.register_gauge(&key, &METADATA).set(*level),
                Value::Histogram(new) => replay(new, &recorder.register_histogram(&key, &METADATA)),
            }
        }
    });
}

fn describe(recorder: &dyn Recorder, name: &'static str, kind: Kind, help: &'static str) {
    let (name, help) = (name.into(), help.into());
    match kind {
        Kind::Counter => recorder.describe_counter(name, None, help),
        Kind::Gauge => recorder.describe_gauge(name, None, help),
        Kind::Histogram => recorder.describe_histogram(name, Some(Unit::Seconds), help),
    }
}

/// Records each bucket as that many samples of its mean, which keeps both count and sum.
fn replay(new: &Distribution, histogram: &metrics::Histogram) {
    let thinning = new.count().div_ceil(MOST_SAMPLES).max(1);
    for (mean, count) in new.means() {
        histogram.record_many(mean, count.div_ceil(thinning) as usize);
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
            crate::metrics::Histogram::default(),
            Distribution::default(),
        );
        histogram.record(1_000_000_000, 990_000_000);
        histogram.record(7_000_000_000, 10_000_000);
        histogram.add_to(&mut new);
        let samples = Arc::new(Samples::default());
        replay(&new, &metrics::Histogram::from_arc(samples.clone()));
        let samples = samples.0.lock().unwrap();
        let count = |seconds| samples.iter().filter(|it| **it == seconds).count();
        assert_eq!(
            (count(1.0), count(7.0), samples.len()),
            (99_000, 1000, 100_000)
        );
    }
}
