//! Hints for misspelt names.

/// The end of an error about the unknown name `given`: the nearest of `valid`, if one is near,
/// and then all of them.
pub(crate) fn hint(given: &str, valid: &[&str]) -> String {
    let choices = valid.join(", ");
    match nearest(given, valid) {
        Some(name) => format!("did you mean {name:?}? The choices are: {choices}"),
        None => format!("the choices are: {choices}"),
    }
}

/// The one of `valid` that `given` may be a misspelling of.
pub(crate) fn nearest<'a>(given: &str, valid: &[&'a str]) -> Option<&'a str> {
    let given = given.to_lowercase();
    valid
        .iter()
        .map(|name| (strsim::damerau_levenshtein(&given, name), name))
        .filter(|(distance, name)| *distance <= name.len().div_ceil(3))
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| *name)
}
