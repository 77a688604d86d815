//! The stored form of a line: a JSON string, or `{"base64":"…"}` if the line is not UTF-8.
//!
//! This lets a Rust stage of `String` or `PathBuf` share a channel with the command. When a Rust
//! program stores any other type of task, the task's JSON is the line.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::value::RawValue;

use crate::command::{AsInvocation, Invocation};
use crate::text::truncate;

const SHOWN_BYTES: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task(pub Vec<u8>);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Binary {
    base64: String,
}

impl Task {
    /// Returns the line with a NUL or a newline at its end.
    pub fn into_line(mut self, with_nul: bool) -> Vec<u8> {
        self.0.push(if with_nul { 0 } else { b'\n' });
        self.0
    }
}

impl AsInvocation for Task {
    fn invocation(&self) -> Invocation<'_> {
        Invocation {
            line: &self.0,
            number: 0,
            position: None,
        }
    }
}

impl Serialize for Task {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if let Ok(text) = str::from_utf8(&self.0) {
            return text.serialize(serializer);
        }
        let base64 = BASE64_STANDARD.encode(&self.0);
        Binary { base64 }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Task {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = Box::<RawValue>::deserialize(deserializer)?;
        let json = json.get();
        let bytes = if json.starts_with('"') {
            let text: String = serde_json::from_str(json).map_err(de::Error::custom)?;
            text.into()
        } else if json.starts_with('{')
            && let Ok(Binary { base64 }) = serde_json::from_str(json)
        {
            BASE64_STANDARD.decode(base64).map_err(de::Error::custom)?
        } else {
            json.into()
        };
        Ok(Self(bytes))
    }
}

/// Shows the start of the line in quotes, with control characters escaped.
impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (shown, ellipsis) = truncate(&self.0, SHOWN_BYTES);
        write!(f, "{:?}{ellipsis}", OsStr::from_bytes(shown))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_of_a_line_never_changes() {
        for (line, json) in [
            (&b"caf\xc3\xa9 \"a\""[..], r#""café \"a\"""#),
            (b"caf\xe9", r#"{"base64":"Y2Fm6Q=="}"#),
            (br#"{"base64":"AA=="}"#, r#""{\"base64\":\"AA==\"}""#),
        ] {
            let task = Task(line.into());
            assert_eq!(serde_json::to_string(&task).unwrap(), json);
            assert_eq!(serde_json::from_str::<Task>(json).unwrap(), task);
        }
    }

    #[test]
    fn any_other_task_is_its_json_unchanged() {
        for json in [
            "340282366920938463463374607431768211455",
            r#"{"z":1.10,"base64":"AA=="}"#,
            r#"["AA=="]"#,
        ] {
            assert_eq!(
                serde_json::from_str::<Task>(json).unwrap().0,
                json.as_bytes()
            );
        }
    }
}
