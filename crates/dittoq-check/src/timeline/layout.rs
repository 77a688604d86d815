//! Where the operations go on a timeline.
//!
//! Only the order of the times matters, so each distinct time is a column, as wide as its labels
//! need. A bar completely covers the columns of its start and its end. Two bars therefore share a
//! column exactly if their operations are concurrent.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::text::{shortened, width_of};
use crate::format::Value;
use crate::operation::{Access, Call};

/// How many characters of a value a bar shows.
const VALUE_CHARS: usize = 24;
/// If any time has more digits than this, all times are shown as their distance from the first.
const TIME_DIGITS: usize = 6;
/// The space around a label.
const PADDING: usize = 16;
/// How far past the last time a pending operation reaches.
const PENDING_OVERHANG: usize = 32;

#[derive(Debug)]
pub struct Column {
    pub label: String,
    pub span: Range<usize>,
}

#[derive(Debug)]
pub struct Bar<'a> {
    pub operation: &'a Access<Value>,
    pub label: String,
    pub span: Range<usize>,
}

#[derive(Debug, Default)]
pub struct Layout<'a> {
    pub columns: Vec<Column>,
    /// The time that the labels of the columns are relative to, if they are relative.
    pub origin: Option<i64>,
    /// The bars of each process, in horizontal tracks. A process has only one track unless its
    /// operations overlap.
    pub rows: BTreeMap<u64, Vec<Vec<Bar<'a>>>>,
    pub width: usize,
}

impl<'a> Layout<'a> {
    /// Lays out `operations`, which must be in the order of their starts.
    pub fn new(operations: &[&'a Access<Value>]) -> Self {
        let bounds = operations
            .iter()
            .flat_map(|it| [Some(it.start()), it.end()]);
        let times = Vec::from_iter(BTreeSet::from_iter(bounds.flatten()));
        let is_long = |time: &i64| time.to_string().len() > TIME_DIGITS;
        let origin = times.first().copied().filter(|_| times.iter().any(is_long));
        let labels = Vec::from_iter(times.iter().map(|time| match origin {
            Some(origin) => format!("+{}", time.abs_diff(origin)),
            None => time.to_string(),
        }));

        let column = |time| times.partition_point(|it| *it < time);
        let columns_of =
            |it: &Access<Value>| column(it.start())..it.end().map_or(times.len(), column) + 1;
        let mut widths = Vec::from_iter(labels.iter().map(|it| width_of(it) + PADDING));
        let has_pending = operations.iter().any(|it| it.end().is_none());
        widths.extend(has_pending.then_some(PENDING_OVERHANG));
        let mut narrowest_first = operations.to_vec();
        narrowest_first.sort_by_key(|it| columns_of(it).len());
        for operation in narrowest_first {
            let needed = width_of(&label(operation)) + PADDING;
            widen(&mut widths[columns_of(operation)], needed);
        }

        let edge = |column: usize| widths[..column].iter().sum();
        let mut layout = Self {
            origin,
            width: edge(widths.len()),
            ..Self::default()
        };
        for (index, label) in labels.into_iter().enumerate() {
            let span = edge(index)..edge(index + 1);
            layout.columns.push(Column { label, span });
        }
        for operation in operations {
            let Range { start, end } = columns_of(operation);
            layout.place(Bar {
                operation,
                label: label(operation),
                span: edge(start)..edge(end),
            });
        }
        layout
    }

    fn place(&mut self, bar: Bar<'a>) {
        let tracks = self.rows.entry(bar.operation.process()).or_default();
        let is_free = |track: &&mut Vec<Bar>| track.iter().all(|it| it.span.end <= bar.span.start);
        match tracks.iter_mut().find(is_free) {
            Some(track) => track.push(bar),
            None => tracks.push(vec![bar]),
        }
    }
}

fn widen(columns: &mut [usize], needed: usize) {
    let missing = needed.saturating_sub(columns.iter().sum());
    let share = missing.div_ceil(columns.len());
    columns.iter_mut().for_each(|width| *width += share);
}

fn label(operation: &Access<Value>) -> String {
    let Some(value) = operation.value() else {
        return operation.to_string();
    };
    let value = shortened(&value.to_string(), VALUE_CHARS);
    match (operation.call(), operation.end()) {
        (Call::Put(_), Some(_)) => format!("put {value}"),
        (Call::Put(_), None) => format!("put {value} (pending)"),
        (Call::Take, _) => format!("take {value}"),
    }
}
