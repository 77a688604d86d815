//! Reading the text of a config file.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::error::{Location, Problem};

pub(super) const MAX_BYTES: usize = 1 << 20;
pub(super) const TOO_LARGE: &str = "the config is over the limit of 1 MiB";

/// Returns whether `text` has nothing in it but white space, not even a comment.
pub(super) fn is_blank(text: &str) -> bool {
    text.trim_start_matches('\u{feff}').trim().is_empty()
}

/// Returns the problem that is reported when a blank file would replace settings. Such a file is
/// refused, because a failed save or a full disk can leave one behind.
pub(super) fn blank_file_problem(path: &Arc<Path>) -> Problem {
    Location::File(path.clone())
        .problem("the config is empty; to go back to the defaults, leave a comment in it")
}

pub(super) fn read(path: &Arc<Path>) -> Result<String, Problem> {
    let location = Location::File(path.clone());
    let mut bytes = Vec::new();
    // The length of a pipe or a device is not known in advance, so the read itself enforces the
    // limit.
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| location.problem(format!("cannot read the config: {error}")))?;
    if bytes.len() > MAX_BYTES {
        return Err(location.problem(TOO_LARGE));
    }
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, _, ..] | [_, 0, ..] = bytes[..] {
        return Err(location.problem("the config looks like UTF-16; save it as UTF-8"));
    }
    String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = valid.split(|byte| *byte == b'\n').count();
        Location::Line(Some(path.clone()), line).problem("invalid UTF-8; save the config as UTF-8")
    })
}
