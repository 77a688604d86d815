//! Draws a verdict as an SVG picture, with a row for each process and a bar for each operation.

mod canvas;
mod layout;
mod text;

use canvas::{Canvas, FAINT_COLOR};
use layout::Layout;

use crate::format::Value;
use crate::operation::{Access, Call};
use crate::verdict::Verdict;

/// A picture with more bars than this would be unreadable.
const MAX_BARS: usize = 100;

/// Draws the witness of a verdict as an SVG picture. If the verdict has no witness, this draws the
/// start of `history`.
///
/// Each process has a row, and each operation a bar. Bars share a column if they are concurrent.
///
/// ```
/// use dittoq_check::{Access, Model, check, timeline};
///
/// let history = [Access::put(0, 7_u64, 1, 2), Access::take(1, None, 3, 4)];
/// let picture = timeline("a lost task", &history, &check(Model::QUEUE, &history)?);
/// assert!(picture.starts_with("<svg") && picture.contains("put 7"));
/// # Ok::<(), dittoq_check::InvalidHistory>(())
/// ```
pub fn timeline<V: Clone + Into<Value>>(
    title: &str,
    history: &[Access<V>],
    verdict: &Verdict<Call<V>, Option<V>>,
) -> String {
    let (subject, operations) = match verdict.witness() {
        Some(witness) => ("witness", witness.operations()),
        None => ("history", history),
    };
    let shown = Vec::from_iter(earliest(operations).into_iter().map(with_file_value));
    let shown = Vec::from_iter(&shown);
    let layout = Layout::new(&shown);
    let mut canvas = Canvas::default();

    let (color, reason) = match verdict {
        Verdict::Holds => ("#1a6b2f", ""),
        Verdict::Violated(witness) => ("#b3261e", witness.reason()),
        Verdict::Undecided(reason) => ("#8a5a00", reason.as_str()),
    };
    let bold = format!(r#"font-weight="bold" fill="{color}""#);
    canvas.paragraph(title, &bold);
    canvas.paragraph(reason, "");
    if !shown.is_empty() {
        canvas.chart(&layout, &shown);
        let mut note = "Bars that share a column are concurrent. Time is not to scale.".to_owned();
        if let Some(origin) = layout.origin {
            note += &format!(" It counts from {origin}.");
        }
        if shown.len() < operations.len() {
            let total = operations.len();
            note +=
                &format!(" These are the first {MAX_BARS} of the {subject}'s {total} operations.");
        }
        canvas.paragraph(&note, &format!(r#"fill="{FAINT_COLOR}""#));
    }
    canvas.finish()
}

/// Returns the [`MAX_BARS`] operations that start first, in the order of their starts.
fn earliest<V>(operations: &[Access<V>]) -> Vec<&Access<V>> {
    let key = |it: &&Access<V>| (it.start(), it.process());
    let mut shown = Vec::from_iter(operations);
    if shown.len() > MAX_BARS {
        shown.select_nth_unstable_by_key(MAX_BARS, key);
        shown.truncate(MAX_BARS);
    }
    shown.sort_by_key(key);
    shown
}

/// Converts an operation's value to the [`Value`] of a history file.
fn with_file_value<V: Clone + Into<Value>>(operation: &Access<V>) -> Access<Value> {
    let (process, start) = (operation.process(), operation.start());
    let value = operation.value().cloned().map(Into::into);
    let (call, reply) = match value {
        Some(value) if operation.is_put() => (Call::Put(value), None),
        taken => (Call::Take, taken),
    };
    match operation.end() {
        Some(end) => Access::returned(process, call, reply, start, end),
        None => Access::pending(process, call, start),
    }
}
