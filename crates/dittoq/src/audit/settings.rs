//! How much a channel audits, and with which recorder.

use std::fmt;
use std::str::FromStr;

use serde_core::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::spelling;

/// How much of a channel's traffic is checked.
///
/// ```
/// use dittoq::audit::Mode;
///
/// assert_eq!("sample".parse(), Ok(Mode::Sample));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// `off`: nothing.
    #[default]
    Off,
    /// `sample`: bursts of consecutive tasks, spaced so that they cost little.
    Sample,
    /// `full`: every operation, as long as the auditor keeps up.
    Full,
}

/// How an audit tells which operations came before which.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Recorder {
    /// `counter`: one shared counter. The cheaper of the two.
    #[default]
    Counter,
    /// `algorithm-w`: views of an atomic snapshot.
    AlgorithmW,
}

/// A name that is no [`Mode`], or no [`Recorder`]. Its message lists those that are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    what: &'static str,
    given: String,
    names: &'static [&'static str],
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unknown {} {:?}; {}", self.what, self.given, self.hint())
    }
}

impl std::error::Error for ParseError {}

impl ParseError {
    pub(crate) fn hint(&self) -> String {
        spelling::hint(&self.given, self.names)
    }
}

/// Spells an enum's variants, which must be listed in the order of their declaration.
macro_rules! names {
    ($type:ident, $what:literal, $($variant:ident = $name:literal),+) => {
        impl $type {
            /// Every choice.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            const NAMES: &'static [&'static str] = &[$($name),+];

            /// The name in config files.
            pub const fn name(self) -> &'static str {
                Self::NAMES[self as usize]
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        /// Ignores letter case, and `_` against `-`.
        impl FromStr for $type {
            type Err = ParseError;

            fn from_str(given: &str) -> Result<Self, ParseError> {
                match &*given.to_ascii_lowercase().replace('_', "-") {
                    $($name => Ok(Self::$variant),)+
                    _ => Err(ParseError { what: $what, given: given.to_owned(), names: Self::NAMES }),
                }
            }
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.name())
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    };
}

names!(
    Mode,
    "audit mode",
    Off = "off",
    Sample = "sample",
    Full = "full"
);
names!(
    Recorder,
    "recorder",
    Counter = "counter",
    AlgorithmW = "algorithm-w"
);
