//! Single settings from outside the file: environment variables, and paths given in code.

use std::ffi::OsString;

use super::error::{ConfigError, Location, Problem};
use super::tree::{Entry, Value};

const PREFIX: &str = "DITTOQ__";

/// Returns an entry for each of `variables` whose name has the prefix of dittoq.
pub(super) fn from_variables(
    variables: impl Iterator<Item = (OsString, OsString)>,
) -> Result<Vec<Entry>, ConfigError> {
    let (mut entries, mut problems) = (Vec::new(), Vec::new());
    // The environment comes in an arbitrary order, so it is sorted to keep the order of errors
    // stable.
    let mut variables: Vec<_> = variables.collect();
    variables.sort();
    for (name, value) in variables {
        let name = name.to_string_lossy();
        let Some(path) = name.strip_prefix(PREFIX) else {
            continue;
        };
        let location = Location::Variable(name.to_string());
        let entry = match value.to_str() {
            Some(value) => nest(&path.to_lowercase(), "__", value, &location).ok_or_else(|| {
                location.problem(format!(
                    "expected a name like {PREFIX}DEFAULTS__KEY or {PREFIX}CHANNELS__NAME__KEY"
                ))
            }),
            None => Err(location.problem("the value is not UTF-8")),
        };
        match entry {
            Ok(entry) => entries.push(entry),
            Err(problem) => problems.push(problem),
        }
    }
    ConfigError::check(problems).map(|()| entries)
}

pub(super) fn from_path(path: &str, value: &str) -> Result<Entry, Problem> {
    nest(path, ".", value, &Location::Code).ok_or_else(|| {
        Location::Code.problem(format!(
            "invalid setting {path:?}; expected a path like defaults.KEY or channels.NAME.KEY"
        ))
    })
}

/// Builds the nested tables that hold `value` at `path`. The name of a channel or a schedule may
/// itself contain `separator`.
fn nest(path: &str, separator: &str, value: &str, location: &Location) -> Option<Entry> {
    let entry = |key: &str, value| Entry {
        key: key.to_owned(),
        value,
        location: location.clone(),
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
