//! The tree of values that TOML, serde input and environment variables are all converted to before
//! their keys are read.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use serde_core::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use toml::de::{DeTable, DeValue};

use super::error::{Location, Problem};
use super::lookalike;
use super::secret::mask_credentials;

#[derive(Clone)]
pub(super) enum Value {
    Text(String),
    /// Text from a source without types, which may stand for a number.
    Untyped(String),
    Integer(i128),
    Float(f64),
    Boolean(bool),
    List(Vec<Value>),
    Table(Vec<Entry>),
    /// The description of a kind of value that no key accepts.
    Other(&'static str),
}

#[derive(Clone)]
pub(super) struct Entry {
    pub key: String,
    pub value: Value,
    pub location: Location,
}

impl Value {
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Untyped(text) => Some(text),
            _ => None,
        }
    }

    pub fn integer(&self) -> Option<i128> {
        match self {
            Self::Integer(number) => Some(*number),
            Self::Untyped(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    /// Returns whether this is the text `word`, in any letter case.
    pub fn is(&self, word: &str) -> bool {
        self.text()
            .is_some_and(|text| text.eq_ignore_ascii_case(word))
    }
}

/// Writes the value as an error quotes it. Credentials are masked, because the value may be a URL
/// under the wrong key.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) | Self::Untyped(text) => write!(f, "{:?}", mask_credentials(text)),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Float(number) => write!(f, "{number:?}"),
            Self::Boolean(flag) => write!(f, "{flag}"),
            Self::List(_) => f.write_str("(a list)"),
            Self::Table(_) => f.write_str("(a table)"),
            Self::Other(kind) => write!(f, "({kind})"),
        }
    }
}

/// Parses TOML, keeping the line of every key.
pub(super) fn parse(text: &str, file: Option<Arc<Path>>) -> Result<Vec<Entry>, Problem> {
    let text = text.trim_start_matches('\u{feff}');
    let lines = LineIndex {
        file,
        ends: text.match_indices('\n').map(|(at, _)| at).collect(),
    };
    match DeTable::parse(text) {
        Ok(table) => Ok(lines.entries(table.into_inner())),
        // The error's own `Display` quotes the line, which may hold a secret.
        Err(error) => {
            let pasted = error
                .span()
                .and_then(|at| explain_paste_error(text, at.start));
            let location = match error.span() {
                Some(span) => lines.location(span.start),
                None => lines.file.map_or(Location::Unknown, Location::File),
            };
            let cause = pasted.as_deref().unwrap_or(error.message());
            Err(location.problem(format!("invalid TOML: {cause}")))
        }
    }
}

/// Explains the syntax error at `offset`, if its cause is something that typically comes with
/// pasted text.
fn explain_paste_error(text: &str, offset: usize) -> Option<String> {
    let start = text.get(..offset)?.rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].split('\n').next()?;
    if line.trim_start().starts_with("```") {
        return Some("the line is a Markdown code fence; delete it".to_owned());
    }
    // A string or a comment may hold any character, so a character is blamed only if replacing it
    // makes the line valid. The parser stops at the faulty character or soon after it.
    let end = start + line.len();
    let fixes_the_line = |&from: &usize| {
        let fixed = [&text[..from], &lookalike::replace_all(&text[from..end])].concat();
        let whole = [&fixed, &text[end..]].concat();
        let (_, errors) = DeTable::parse_recoverable(&whole);
        let mut spans = errors.iter().filter_map(|error| error.span());
        !spans.any(|span| (start..=fixed.len()).contains(&span.start))
    };
    let from = [offset, start].into_iter().find(fixes_the_line)?;
    lookalike::describe(&text[from..end]).map(|found| format!("the line has {found}"))
}

struct LineIndex {
    file: Option<Arc<Path>>,
    /// The offset of each line feed.
    ends: Vec<usize>,
}

impl LineIndex {
    fn location(&self, offset: usize) -> Location {
        let line = 1 + self.ends.partition_point(|end| *end < offset);
        Location::Line(self.file.clone(), line)
    }

    fn entries(&self, table: DeTable<'_>) -> Vec<Entry> {
        let entries = table.into_iter().map(|(key, value)| Entry {
            location: self.location(key.span().start),
            key: key.into_inner().into_owned(),
            value: self.value(value.into_inner()),
        });
        entries.collect()
    }

    fn value(&self, value: DeValue<'_>) -> Value {
        let too_large = Value::Other("too large a number");
        match value {
            DeValue::String(text) => Value::Text(text.into_owned()),
            DeValue::Integer(digits) => i128::from_str_radix(digits.as_str(), digits.radix())
                .map_or(too_large, Value::Integer),
            DeValue::Float(digits) => digits.as_str().parse().map_or(too_large, Value::Float),
            DeValue::Boolean(flag) => Value::Boolean(flag),
            DeValue::Datetime(_) => Value::Other("a date or time"),
            DeValue::Array(items) => Value::List(
                items
                    .into_iter()
                    .map(|it| self.value(it.into_inner()))
                    .collect(),
            ),
            DeValue::Table(table) => Value::Table(self.entries(table)),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("dittoq settings")
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Text(text.to_owned()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Integer(number.into()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(Value::Integer(number.into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(Value::Float(number))
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Boolean(flag))
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Other("null"))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let items = std::iter::from_fn(|| items.next_element().transpose());
        items.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut entries = Vec::new();
        while let Some((key, value)) = map.next_entry()? {
            let location = Location::Unknown;
            entries.push(Entry {
                key,
                value,
                location,
            });
        }
        Ok(Value::Table(entries))
    }
}

/// Returns `text` as a TOML string on one line.
pub(super) fn quote(text: &str) -> String {
    let mut quoted = String::from('"');
    for letter in text.chars() {
        match letter {
            '"' | '\\' => quoted.extend(['\\', letter]),
            '\n' => quoted.push_str("\\n"),
            _ if letter.is_control() => quoted += &format!("\\u{:04X}", u32::from(letter)),
            _ => quoted.push(letter),
        }
    }
    quoted + "\""
}

/// Reduces `name` to what the name of an environment variable can express: lower case, with `_` for
/// everything but letters and digits.
pub(super) fn normalize_name(name: &str) -> String {
    let lower = name.to_lowercase();
    lower.replace(|letter: char| !letter.is_alphanumeric(), "_")
}

/// Returns the header of the section of channel `name`.
pub(super) fn channel_header(name: &str) -> String {
    named_header("channels", name)
}

/// Returns the header `[kind.name]`, with `name` in quotes if TOML needs them.
pub(super) fn named_header(kind: &str, name: &str) -> String {
    let bare = |letter: char| letter.is_ascii_alphanumeric() || matches!(letter, '_' | '-');
    if !name.is_empty() && name.chars().all(bare) {
        format!("[{kind}.{name}]")
    } else {
        format!("[{kind}.{}]", quote(name))
    }
}
