//! The values that a history file can hold.

use std::fmt::{self, Write as _};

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
                // This escapes more than JSON demands, so that the text is also safe in a terminal
                // and in XML.
                '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => {
                    write!(f, "\\u{:04x}", u32::from(character))?;
                }
                _ => f.write_char(character)?,
            }
        }
        f.write_char('"')
    }
}
