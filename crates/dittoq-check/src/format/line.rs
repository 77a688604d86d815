//! Parses one line of a history file.

use std::borrow::Cow;
use std::str::FromStr;

use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::value::Value;
use super::write::VERSION;
use crate::operation::{Access, Call};

/// How many characters of the user's text an error quotes.
const MAX_QUOTED_CHARS: usize = 40;

pub(super) enum Line {
    Version,
    Operation(Access<Value>),
}

/// The fields of a line as raw JSON. Errors can then quote what was written, and integers never
/// pass through floats.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Fields<'a> {
    #[serde(borrow)]
    version: Field<'a>,
    process: Field<'a>,
    op: Field<'a>,
    value: Field<'a>,
    start: Field<'a>,
    end: Field<'a>,
}

/// The raw JSON of a field, or `None` if the field is absent. A plain `Option` would not tell
/// `null` from an absent field.
#[derive(Clone, Copy, Default)]
struct Field<'a>(Option<&'a str>);

impl<'de: 'a, 'a> Deserialize<'de> for Field<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&RawValue>::deserialize(deserializer).map(|raw| Self(Some(raw.get())))
    }
}

impl<'a> Field<'a> {
    fn get<T>(
        self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<T, String> {
        let json = self
            .0
            .ok_or_else(|| format!("\"{name}\" is missing; it must be {expected}"))?;
        parse(json).ok_or_else(|| format!("\"{name}\" is {}; it must be {expected}", excerpt(json)))
    }
}

pub(super) fn parse(text: &str) -> Result<Line, String> {
    if !text.trim_start().starts_with('{') {
        return Err(format!(
            "expected a JSON object, one operation a line, but found {}",
            excerpt(text)
        ));
    }
    let fields: Fields<'_> = serde_json::from_str(text).map_err(|error| {
        // The position in the JSON parser's message is cut off, because its line number is always
        // 1.
        let message = error.to_string();
        let cause = message.split(" at line ").next().unwrap_or_default();
        let column = error.column();
        format!("malformed JSON at column {column}: {cause}; each line must be one whole object")
    })?;
    if fields.version.0.is_some() && fields.op.0.is_none() && fields.start.0.is_none() {
        let expected = format!("{VERSION}, the only version that this build reads");
        let known = |json| (integer(json) == Some(VERSION)).then_some(Line::Version);
        return fields.version.get("version", &expected, known);
    }
    operation(&fields).map(Line::Operation)
}

fn operation(fields: &Fields<'_>) -> Result<Access<Value>, String> {
    const OPS: &str = "one of put, take, enqueue, dequeue, push and pop";
    const VALUE: &str = "a 64-bit integer or a string";
    const REPLY: &str = "a 64-bit integer, a string, or null for empty";
    const END: &str = "a signed 64-bit integer, or null if the operation never returned";

    let is_put = fields.op.get("op", OPS, is_put)?;
    let process = fields
        .process
        .get("process", "an integer from 0 up", integer)?;
    let start = fields
        .start
        .get("start", "a signed 64-bit integer", integer)?;
    let end = fields.end.get("end", END, |json| or_null(json, integer))?;
    let (call, reply) = match (is_put, end, fields.value.0) {
        (true, ..) => (Call::Put(fields.value.get("value", VALUE, value)?), None),
        (false, None, None) => (Call::Take, None),
        (false, ..) => (
            Call::Take,
            fields.value.get("value", REPLY, |it| or_null(it, value))?,
        ),
    };
    Ok(match end {
        Some(end) => Access::returned(process, call, reply, start, end),
        None => Access::pending(process, call, start),
    })
}

fn is_put(json: &str) -> Option<bool> {
    let name = string(json)?;
    let among = |names: [&str; 3]| names.iter().any(|known| known.eq_ignore_ascii_case(&name));
    let is_put = among(["put", "enqueue", "push"]);
    (is_put || among(["take", "dequeue", "pop"])).then_some(is_put)
}

fn value(json: &str) -> Option<Value> {
    (integer::<u64>(json).map(Value::from))
        .or_else(|| integer::<i64>(json).map(Value::from))
        .or_else(|| string(json).map(|text| Value::from(&*text)))
}

fn integer<T: FromStr>(json: &str) -> Option<T> {
    json.parse().ok()
}

fn string(json: &str) -> Option<Cow<'_, str>> {
    if json.contains('\\') {
        return serde_json::from_str(json).ok().map(Cow::Owned);
    }
    json.strip_prefix('"')?.strip_suffix('"').map(Cow::Borrowed)
}

fn or_null<T>(json: &str, parse: impl FnOnce(&str) -> Option<T>) -> Option<Option<T>> {
    match json {
        "null" => Some(None),
        _ => parse(json).map(Some),
    }
}

/// Returns the beginning of the user's text, with control characters escaped so that a terminal
/// does not act on them.
pub(super) fn excerpt(text: &str) -> String {
    let mut shown = String::new();
    for (count, character) in text.chars().enumerate() {
        match character {
            _ if count == MAX_QUOTED_CHARS => return shown + "...",
            _ if character.is_control() => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}
