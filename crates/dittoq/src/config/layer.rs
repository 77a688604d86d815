//! The keys that one section sets, checked and ready to lay over other settings.

use std::fmt;

use super::error::{Place, Problem};
use super::keys::{Key, Keyed};
use super::lookalike;
use super::tree::{Entry, Value};
use super::values::Refusal;
use crate::spelling;

#[derive(Clone, Default)]
pub(super) struct Layer<S: Keyed> {
    /// At most one for each key, the latest last.
    assignments: Vec<(&'static Key<S>, Value, Place)>,
}

impl<S: Keyed> Layer<S> {
    /// Takes in the keys of `section`, which errors call `header`.
    pub fn read(&mut self, header: &str, section: Entry, problems: &mut Vec<Problem>) {
        for entry in entries(header, section, problems) {
            problems.extend(self.assign(header, entry).err());
        }
    }

    fn assign(&mut self, header: &str, entry: Entry) -> Result<(), Problem> {
        let Entry { key, value, place } = entry;
        let Some(known) = S::KEYS.iter().find(|known| known.name == key) else {
            let names: Vec<_> = S::KEYS.iter().map(|known| known.name).collect();
            let hint = lookalike_in(&key).unwrap_or_else(|| spelling::hint(&key, &names));
            return Err(place.problem(format!("unknown key {key:?} in {header}; {hint}")));
        };
        let (fault, help) = match (known.set)(&mut S::default(), &value) {
            Ok(()) => {
                self.assignments.retain(|(set, ..)| set.name != known.name);
                self.assignments.push((known, value, place));
                return Ok(());
            }
            Err(Refusal::Unknown(help)) => ("unknown", help),
            Err(Refusal::Invalid(help)) => ("invalid", help),
        };
        Err(place.problem(match S::HOLDS_SECRETS {
            true => format!("{fault} {key} in {header}; {help}"),
            false => {
                let help = value.text().and_then(lookalike_in).unwrap_or(help);
                format!("{fault} {key} {value} in {header}; {help}")
            }
        }))
    }

    pub fn is_empty(&self) -> bool {
        self.assignments.is_empty()
    }

    /// Forgets the keys that `later` sets.
    pub fn yield_to(&mut self, later: &Self) {
        (self.assignments).retain(|(key, ..)| later.place_of(&[key.name]).is_none());
    }

    /// The keys that were set in code, as they would be read again.
    pub fn made_in_code(&self) -> impl Iterator<Item = Entry> {
        let in_code = self.assignments.iter().filter(|it| it.2 == Place::Code);
        in_code.map(|(key, value, place)| Entry {
            key: key.name.to_owned(),
            value: value.clone(),
            place: place.clone(),
        })
    }

    pub fn has_keys_from_a_file(&self) -> bool {
        (self.assignments.iter()).any(|(.., place)| matches!(place, Place::Line(Some(_), _)))
    }

    pub fn apply(&self, settings: &mut S) {
        for (key, value, _) in &self.assignments {
            let taken = (key.set)(settings, value).is_ok();
            debug_assert!(taken, "`assign` has tried this value");
        }
    }

    /// The settings of a section that has no other layer.
    pub fn resolve(&self) -> S {
        let mut settings = S::default();
        self.apply(&mut settings);
        settings
    }

    /// Where this layer last sets one of `keys`.
    pub fn place_of(&self, keys: &[&str]) -> Option<&Place> {
        let mut newest_first = self.assignments.iter().rev();
        let found = newest_first.find(|(key, ..)| keys.contains(&key.name));
        found.map(|(.., place)| place)
    }
}

fn lookalike_in(text: &str) -> Option<String> {
    lookalike::describe(text).map(|found| format!("it has {found}"))
}

/// Whether `entry` sets a key of `S`, where a section should stand.
pub(super) fn is_key_of<S: Keyed>(entry: &Entry) -> bool {
    !matches!(entry.value, Value::Table(_)) && S::KEYS.iter().any(|it| it.name == entry.key)
}

/// The entries of `section`, or none and a problem if it is not a table.
pub(super) fn entries(header: &str, section: Entry, problems: &mut Vec<Problem>) -> Vec<Entry> {
    let Value::Table(entries) = section.value else {
        let message = format!("{:?} must be a section, written {header}", section.key);
        problems.push(section.place.problem(message));
        return Vec::new();
    };
    entries
}

/// Writes a section with every key of `settings`.
pub(super) fn show<S: Keyed>(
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
