//! Hints for misspelt names.

/// The end of an error about the unknown name `given`: the nearest of `valid`, if one is near,
/// and then all of them.
pub(crate) fn hint(given: &str, valid: &[&str]) -> String {
    let given = given.to_lowercase();
    let choices = valid.join(", ");
    let nearest = valid
        .iter()
        .map(|name| (strsim::damerau_levenshtein(&given, name), name))
        .filter(|(distance, name)| *distance <= name.len().div_ceil(3))
        .min_by_key(|(distance, _)| *distance);
    match nearest {
        Some((_, name)) => format!("did you mean {name:?}? The choices are: {choices}"),
        None => format!("the choices are: {choices}"),
    }
}
