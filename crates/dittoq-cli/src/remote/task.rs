//! A line as a stored task: a JSON string, or `{"base64":"…"}` if it is not UTF-8.
//!
//! So a Rust stage of `String` or `PathBuf` can share a channel with the shell. Any other task that
//! Rust stores is read as a line of its JSON.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::value::RawValue;

use crate::command::{AsInvocation, Invocation};

const SHOWN_BYTES: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Task(pub Vec<u8>);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Binary {
    base64: String,
}

impl Task {
    /// The line with its ending.
    pub fn ended(mut self, with_nul: bool) -> Vec<u8> {
        self.0.push(if with_nul { 0 } else { b'\n' });
        self.0
    }
}

impl AsInvocation for Task {
    fn invocation(&self) -> Invocation<'_> {
        Invocation {
            line: &self.0,
            number: 0,
            turn: None,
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

/// Its start, in quotes, with nothing in it that a terminal would act on.
impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = &self.0[..self.0.len().min(SHOWN_BYTES)];
        let cut = if shown.len() < self.0.len() {
            "..."
        } else {
            ""
        };
        write!(f, "{:?}{cut}", OsStr::from_bytes(shown))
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
