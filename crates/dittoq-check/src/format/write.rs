//! Writes a history file.

use std::io;

use super::value::Value;
use crate::operation::Access;

/// The version of the format that this crate reads and writes.
pub const VERSION: u32 = 1;

/// Returns one operation as a JSON object, with no line end.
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
/// Fails if the writer fails.
pub fn write<V: Clone + Into<Value>>(history: &[Access<V>], out: impl io::Write) -> io::Result<()> {
    use io::Write;

    let mut out = io::BufWriter::new(out);
    writeln!(out, r#"{{"version":{VERSION}}}"#)?;
    for operation in history {
        writeln!(out, "{}", encode(operation))?;
    }
    out.flush()
}
