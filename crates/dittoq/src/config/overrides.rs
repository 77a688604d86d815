//! Single settings from outside the file: environment variables, and paths given in code.

use std::ffi::OsString;

use super::error::{ConfigError, Place, Problem};
use super::tree::{Entry, Value};

const PREFIX: &str = "DITTOQ__";

/// An entry for each of `variables` that is addressed to dittoq.
pub(super) fn from_variables(
    variables: impl Iterator<Item = (OsString, OsString)>,
) -> Result<Vec<Entry>, ConfigError> {
    let (mut entries, mut problems) = (Vec::new(), Vec::new());
    // The order of the environment is arbitrary, and that of errors should not be.
    let mut variables: Vec<_> = variables.collect();
    variables.sort();
    for (name, value) in variables {
        let name = name.to_string_lossy();
        let Some(path) = name.strip_prefix(PREFIX) else {
            continue;
        };
        let place = Place::Variable(name.to_string());
        let entry = match value.to_str() {
            Some(value) => nest(&path.to_lowercase(), "__", value, &place).ok_or_else(|| {
                place.problem(format!(
                    "expected a name like {PREFIX}DEFAULTS__KEY or {PREFIX}CHANNELS__NAME__KEY"
                ))
            }),
            None => Err(place.problem("the value is not UTF-8")),
        };
        match entry {
            Ok(entry) => entries.push(entry),
            Err(problem) => problems.push(problem),
        }
    }
    ConfigError::check(problems).map(|()| entries)
}

pub(super) fn from_path(path: &str, value: &str) -> Result<Entry, Problem> {
    nest(path, ".", value, &Place::Code).ok_or_else(|| {
        Place::Code.problem(format!(
            "invalid setting {path:?}; expected a path like defaults.KEY or channels.NAME.KEY"
        ))
    })
}

/// The tables that hold `value` at `path`. The name of a channel or a schedule may itself
/// contain `separator`.
fn nest(path: &str, separator: &str, value: &str, place: &Place) -> Option<Entry> {
    let entry = |key: &str, value| Entry {
        key: key.to_owned(),
        value,
        place: place.clone(),
    };
    let table = |key, inner| entry(key, Value::Table(vec![inner]));
    let value = Value::Untyped(value.to_owned());
    let (section, rest) = path.split_once(separator)?;
    if !["channels", "schedules"].contains(&section) {
        return Some(table(section, entry(rest, value)));
    }
    let (channel, key) = rest.rsplit_once(separator)?;
    Some(table(section, table(channel, entry(key, value))))
}
