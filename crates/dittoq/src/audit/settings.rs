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
    /// `off`: nothing is checked.
    #[default]
    Off,
    /// `sample`: bursts of consecutive tasks are checked, far enough apart that they cost little.
    Sample,
    /// `full`: every operation is checked, as long as the auditor keeps up.
    Full,
}

/// How an audit tells which operations came before which.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Recorder {
    /// `counter`: operations are ordered by one shared counter. This is the cheaper recorder.
    #[default]
    Counter,
    /// `algorithm-w`: operations are ordered by a counter that is read through an atomic snapshot.
    /// Each process publishes only its count of responses, and a scan adds the counts up.
    ///
    /// Despite its name, this is not Algorithm W as it was published, in which each event holds its
    /// operation and its view, and the history is rebuilt from one scan. The snapshot is a
    /// wait-free algorithm, but its implementation allocates, so recording is not wait-free.
    AlgorithmW,
}

/// The error for a name that is not a [`Mode`], or not a [`Recorder`]. Its message lists the valid
/// names.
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

/// Gives an enum its names in config files, with the traits that parse and print them. The variants
/// must be listed in the order of their declaration.
macro_rules! impl_names {
    ($type:ident, $what:literal, $($variant:ident = $name:literal),+) => {
        impl $type {
            /// All the variants.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            const NAMES: &'static [&'static str] = &[$($name),+];

            /// Returns the name that config files use.
            pub const fn name(self) -> &'static str {
                Self::NAMES[self as usize]
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.name())
            }
        }

        /// Parses a name in any letter case, and accepts `_` for `-`.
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

impl_names!(
    Mode,
    "audit mode",
    Off = "off",
    Sample = "sample",
    Full = "full"
);
impl_names!(
    Recorder,
    "recorder",
    Counter = "counter",
    AlgorithmW = "algorithm-w"
);
