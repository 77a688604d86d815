//! The text of a scrape: dittoq's series, followed by the application's.

#[cfg(feature = "prometheus")]
use super::global_recorder;
use super::registry;
use super::text;

/// The `Content-Type` of a response whose body is from [`render`].
pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Returns the current value of every series, in Prometheus's text format.
///
/// This function needs no set-up. After `install`, the text also has what the application records
/// through the `metrics` facade.
///
/// ```
/// let (tx, _rx) = dittoq::channel("jobs").build::<u64>()?;
/// tx.try_send(1)?;
/// let text = dittoq::metrics::render();
/// assert!(text.contains(r#"dittoq_sent_total{channel="jobs",strategy="set-array"} 1"#));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn render() -> String {
    let totals = registry::read_all().aggregator.totals();
    let mut out = String::new();
    text::write(&mut out, &totals).expect("writing to a string cannot fail");
    #[cfg(feature = "prometheus")]
    out.extend(global_recorder::render_application_series());
    out
}
