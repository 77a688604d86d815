//! The text of a config file.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::error::{Place, Problem};

pub(super) const MOST_BYTES: usize = 1 << 20;
pub(super) const TOO_LARGE: &str = "the config is over the limit of 1 MiB";

/// Whether `text` has nothing in it, not even a comment.
pub(super) fn is_blank(text: &str) -> bool {
    text.trim_start_matches('\u{feff}').trim().is_empty()
}

/// Why a blank file does not replace settings: a failed save or a full disk leaves one.
pub(super) fn emptied(path: &Arc<Path>) -> Problem {
    Place::File(path.clone())
        .problem("the config is empty; to go back to the defaults, leave a comment in it")
}

pub(super) fn read(path: &Arc<Path>) -> Result<String, Problem> {
    let place = Place::File(path.clone());
    let mut bytes = Vec::new();
    // A pipe or a device has no length to ask for, so the read itself is what stops.
    File::open(path)
        .and_then(|file| file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| place.problem(format!("cannot read the config: {error}")))?;
    if bytes.len() > MOST_BYTES {
        return Err(place.problem(TOO_LARGE));
    }
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, _, ..] | [_, 0, ..] = bytes[..] {
        return Err(place.problem("the config looks like UTF-16; save it as UTF-8"));
    }
    String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = valid.split(|byte| *byte == b'\n').count();
        Place::Line(Some(path.clone()), line).problem("invalid UTF-8; save the config as UTF-8")
    })
}
