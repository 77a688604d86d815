//! History files: JSON Lines, an operation a line, in any order.
//!
//! ```json
//! {"version":1}
//! {"process":0,"op":"put","value":7,"start":10,"end":14}
//! {"process":1,"op":"take","value":7,"start":12,"end":20}
//! {"process":2,"op":"take","value":null,"start":21,"end":22}
//! {"process":0,"op":"take","value":null,"start":21,"end":null}
//! ```
//!
//! The first line is optional. A take of `null` found the collection empty, and an `end` of `null`
//! marks an operation that never returned. `enqueue`, `push`, `dequeue` and `pop` are accepted for
//! `op`, and unknown fields are ignored.

#[cfg(feature = "read")]
mod line;
#[cfg(feature = "read")]
mod read;

use std::fmt::{self, Write as _};
use std::io;

#[cfg(feature = "read")]
pub use read::{MAX_LINE_BYTES, MAX_OPERATIONS, ReadError, read, read_at_most};

use crate::Access;

/// The version of the format that this crate reads and writes.
pub const VERSION: u32 = 1;

/// A value in a history file: a signed or unsigned 64-bit integer, or a string. `7` and `"7"`
/// differ. It displays as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Value(Kind);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Kind {
    Natural(u64),
    Negative(i64),
    Text(Box<str>),
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self(Kind::Natural(number))
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self(u64::try_from(number).map_or(Kind::Negative(number), Kind::Natural))
    }
}

impl From<u32> for Value {
    fn from(number: u32) -> Self {
        u64::from(number).into()
    }
}

impl From<i32> for Value {
    fn from(number: i32) -> Self {
        i64::from(number).into()
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self(Kind::Text(text.into()))
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self(Kind::Text(text.into()))
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match &self.0 {
            Kind::Natural(number) => return write!(f, "{number}"),
            Kind::Negative(number) => return write!(f, "{number}"),
            Kind::Text(text) => text,
        };
        f.write_char('"')?;
        for character in text.chars() {
            match character {
                '"' | '\\' => write!(f, "\\{character}")?,
                // More than JSON demands, so that the text is also safe in a terminal and in XML.
                '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => {
                    write!(f, "\\u{:04x}", u32::from(character))?;
                }
                _ => f.write_char(character)?,
            }
        }
        f.write_char('"')
    }
}

/// One operation as a JSON object, with no line end.
pub fn encode<V: Clone + Into<Value>>(operation: &Access<V>) -> String {
    let null = || "null".to_owned();
    let (process, start) = (operation.process(), operation.start());
    let op = if operation.is_put() { "put" } else { "take" };
    let value = (operation.value()).map_or_else(null, |value| value.clone().into().to_string());
    let end = operation.end().map_or_else(null, |end| end.to_string());
    format!(r#"{{"process":{process},"op":"{op}","value":{value},"start":{start},"end":{end}}}"#)
}

/// Writes a history file, version line included.
///
/// ```
/// use dittoq_check::{Access, format};
///
/// let mut file = Vec::new();
/// format::write(&[Access::put(0, "a", 1, 2)], &mut file)?;
/// assert!(file.ends_with(b"\"op\":\"put\",\"value\":\"a\",\"start\":1,\"end\":2}\n"));
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Errors
///
/// If the writer fails.
pub fn write<V: Clone + Into<Value>>(history: &[Access<V>], out: impl io::Write) -> io::Result<()> {
    use io::Write;

    let mut out = io::BufWriter::new(out);
    writeln!(out, r#"{{"version":{VERSION}}}"#)?;
    for operation in history {
        writeln!(out, "{}", encode(operation))?;
    }
    out.flush()
}
