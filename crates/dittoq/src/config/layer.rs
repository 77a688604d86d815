//! A layer holds the keys that one section sets. They have been validated, and can be applied on
//! top of other settings.

use std::fmt;

use super::error::{Location, Problem};
use super::keys::{Key, SectionSettings};
use super::lookalike;
use super::tree::{Entry, Value};
use super::values::ValueError;
use crate::spelling;

#[derive(Clone, Default)]
pub(super) struct Layer<S: SectionSettings> {
    /// There is at most one assignment for each key, and the newest comes last.
    assignments: Vec<(&'static Key<S>, Value, Location)>,
}

impl<S: SectionSettings> Layer<S> {
    /// Adds the keys of `section`. Errors refer to the section as `header`.
    pub fn read(&mut self, header: &str, section: Entry, problems: &mut Vec<Problem>) {
        for entry in entries(header, section, problems) {
            problems.extend(self.assign(header, entry).err());
        }
    }

    fn assign(&mut self, header: &str, entry: Entry) -> Result<(), Problem> {
        let Entry {
            key,
            value,
            location,
        } = entry;
        let Some(known) = S::KEYS.iter().find(|known| known.name == key) else {
            let names: Vec<_> = S::KEYS.iter().map(|known| known.name).collect();
            let hint = lookalike_hint(&key).unwrap_or_else(|| spelling::hint(&key, &names));
            return Err(location.problem(format!("unknown key {key:?} in {header}; {hint}")));
        };
        let (fault, help) = match (known.set)(&mut S::default(), &value) {
            Ok(()) => {
                self.assignments.retain(|(set, ..)| set.name != known.name);
                self.assignments.push((known, value, location));
                return Ok(());
            }
            Err(ValueError::Unknown(help)) => ("unknown", help),
            Err(ValueError::Invalid(help)) => ("invalid", help),
        };
        Err(location.problem(match S::HOLDS_SECRETS {
            true => format!("{fault} {key} in {header}; {help}"),
            false => {
                let help = value.text().and_then(lookalike_hint).unwrap_or(help);
                format!("{fault} {key} {value} in {header}; {help}")
            }
        }))
    }

    pub fn is_empty(&self) -> bool {
        self.assignments.is_empty()
    }

    /// Removes the keys that `later` sets.
    pub fn remove_keys_set_in(&mut self, later: &Self) {
        (self.assignments).retain(|(key, ..)| later.location_of(&[key.name]).is_none());
    }

    /// Returns the keys that were set in code, as entries that can be read again.
    pub fn entries_set_in_code(&self) -> impl Iterator<Item = Entry> {
        let in_code = self.assignments.iter().filter(|it| it.2 == Location::Code);
        in_code.map(|(key, value, location)| Entry {
            key: key.name.to_owned(),
            value: value.clone(),
            location: location.clone(),
        })
    }

    pub fn has_keys_from_a_file(&self) -> bool {
        (self.assignments.iter())
            .any(|(.., location)| matches!(location, Location::Line(Some(_), _)))
    }

    pub fn apply(&self, settings: &mut S) {
        for (key, value, _) in &self.assignments {
            let taken = (key.set)(settings, value).is_ok();
            debug_assert!(taken, "`assign` has tried this value");
        }
    }

    /// Returns the built-in defaults with only this layer applied.
    pub fn resolve(&self) -> S {
        let mut settings = S::default();
        self.apply(&mut settings);
        settings
    }

    /// Returns the location of the newest assignment to any of `keys`.
    pub fn location_of(&self, keys: &[&str]) -> Option<&Location> {
        let mut newest_first = self.assignments.iter().rev();
        let found = newest_first.find(|(key, ..)| keys.contains(&key.name));
        found.map(|(.., location)| location)
    }
}

fn lookalike_hint(text: &str) -> Option<String> {
    lookalike::describe(text).map(|found| format!("it has {found}"))
}

/// Returns whether `entry` is a key of `S`. Callers use this to explain a key that stands where a
/// section is expected.
pub(super) fn is_key_of<S: SectionSettings>(entry: &Entry) -> bool {
    !matches!(entry.value, Value::Table(_)) && S::KEYS.iter().any(|it| it.name == entry.key)
}

/// Returns the entries of `section`. If it is not a table, this adds a problem and returns no
/// entries.
pub(super) fn entries(header: &str, section: Entry, problems: &mut Vec<Problem>) -> Vec<Entry> {
    let Value::Table(entries) = section.value else {
        let message = format!("{:?} must be a section, written {header}", section.key);
        problems.push(section.location.problem(message));
        return Vec::new();
    };
    entries
}

/// Writes a section with every key of `settings`.
pub(super) fn show<S: SectionSettings>(
    f: &mut fmt::Formatter<'_>,
    header: &str,
    settings: &S,
) -> fmt::Result {
    writeln!(f, "{header}")?;
    let mut keys = S::KEYS.iter();
    keys.try_for_each(|key| match (key.show)(settings).as_str() {
        "" => writeln!(f, "# {} = (not set)", key.name),
        value => writeln!(f, "{} = {value}", key.name),
    })
}
