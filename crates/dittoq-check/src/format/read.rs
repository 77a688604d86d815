//! Reads a history file, and says on which line it is wrong.

use std::io::BufRead;

use super::line::{self, Line};
use super::value::Value;
use crate::fast::{InvalidHistory, validate};
use crate::operation::Access;

/// The longest line that is read, without its line end.
pub const MAX_LINE_BYTES: usize = 1 << 20;

/// The most operations that [`read`] accepts. Checking that many takes about 5 GiB.
pub const MAX_OPERATIONS: usize = 20_000_000;

const BOM: &str = "\u{feff}";

/// The error for a file that is not a valid history.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct ReadError {
    line: u64,
    problem: String,
}

impl ReadError {
    /// Returns the number of the faulty line, counted from one.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Returns what is wrong with that line.
    pub fn problem(&self) -> &str {
        &self.problem
    }
}

/// Reads a history. Blank lines, CRLF and a byte order mark change nothing.
///
/// ```
/// use dittoq_check::{Model, check, format};
///
/// let file = r#"{"process":0,"op":"pop","value":"a","start":1,"end":2}"#;
/// let verdict = check(Model::STACK, &format::read(file.as_bytes())?)?;
/// assert_eq!(verdict.witness().unwrap().reason(), r#"Value "a" was taken, but never put."#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// Fails if the input cannot be read, a line is malformed, a value is put twice, an operation ends
/// before it starts, or the file exceeds [`MAX_LINE_BYTES`] or [`MAX_OPERATIONS`].
pub fn read(input: impl BufRead) -> Result<Vec<Access<Value>>, ReadError> {
    read_at_most(input, MAX_OPERATIONS)
}

/// Does the same as [`read`], with another limit on the number of operations.
///
/// # Errors
///
/// Fails for the same reasons as [`read`].
pub fn read_at_most(
    mut input: impl BufRead,
    limit: usize,
) -> Result<Vec<Access<Value>>, ReadError> {
    let (mut history, mut lines) = (Vec::new(), Vec::new());
    let mut buffer = Vec::new();
    for line in 1.. {
        let at = |problem| ReadError { line, problem };
        let Some(text) = next_line(&mut input, &mut buffer).map_err(at)? else {
            break;
        };
        if text.is_empty() {
            continue;
        }
        match line::parse(text).map_err(at)? {
            Line::Version if history.is_empty() => {}
            Line::Version => return Err(at("the version must come before any operation".into())),
            Line::Operation(_) if history.len() == limit => {
                return Err(at(format!(
                    "more than {limit} operations, which is the limit"
                )));
            }
            Line::Operation(operation) => {
                history.push(operation);
                lines.push(line);
            }
        }
    }
    let (index, problem) = match validate(&history).err() {
        None => return Ok(history),
        Some(InvalidHistory::EndsBeforeStart { index }) => {
            let start = history[index].start();
            let end = history[index].end().unwrap_or(start);
            (
                index,
                format!("the end, {end}, is before the start, {start}"),
            )
        }
        Some(InvalidHistory::PutTwice { first, second }) => {
            let value = history[second]
                .value()
                .map_or_else(String::new, Value::to_string);
            let (value, first) = (line::excerpt(&value), lines[first]);
            let rule = "each value may be put once at most";
            (
                second,
                format!("value {value} is put twice, here and on line {first}; {rule}"),
            )
        }
    };
    let line = lines[index];
    Err(ReadError { line, problem })
}

/// Returns the next line without its trailing white space, or `None` at the end of the input.
fn next_line(input: impl BufRead, buffer: &mut Vec<u8>) -> Result<Option<&str>, String> {
    buffer.clear();
    let room = MAX_LINE_BYTES + BOM.len() + "\r\n".len();
    match input.take(room as u64).read_until(b'\n', buffer) {
        Ok(0) => return Ok(None),
        Ok(_) => {}
        Err(error) => return Err(format!("cannot be read: {error}")),
    }
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'{', 0, ..] | [0, b'{', ..] = buffer[..] {
        return Err("the file is UTF-16; save it as UTF-8".into());
    }
    let bytes = buffer.strip_prefix(BOM.as_bytes()).unwrap_or(buffer);
    let bytes = bytes.strip_suffix(b"\n").unwrap_or(bytes);
    let bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
    if bytes.len() > MAX_LINE_BYTES {
        return Err(format!(
            "longer than {MAX_LINE_BYTES} bytes, which is the limit"
        ));
    }
    match str::from_utf8(bytes) {
        Ok(text) => Ok(Some(text.trim_end())),
        Err(error) => Err(format!("byte {} is not UTF-8", error.valid_up_to() + 1)),
    }
}
