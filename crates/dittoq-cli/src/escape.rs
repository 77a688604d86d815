//! Escapes users' bytes, so that they fit in one field of one line and cannot control a terminal.

use std::borrow::Cow;
use std::fmt::Write;

/// Returns `bytes` with backslash escapes for `\`, for control characters and for invalid UTF-8.
pub fn field(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for letter in chunk.valid().chars() {
            match letter == '\\' || is_control(letter) {
                true => _ = write!(text, "{}", letter.to_string().as_bytes().escape_ascii()),
                false => text.push(letter),
            }
        }
        _ = write!(text, "{}", chunk.invalid().escape_ascii());
    }
    text
}

/// Returns `bytes` quoted as a word that bash reads back unchanged.
pub fn shell_word(bytes: &[u8]) -> Cow<'_, str> {
    let plain = (str::from_utf8(bytes).ok()).filter(|it| !it.contains(is_control));
    let quoted = plain.and_then(|it| shlex::try_quote(it).ok());
    quoted.unwrap_or_else(|| format!("$'{}'", field(bytes).replace('\'', r"\'")).into())
}

/// Unicode's line and paragraph separators count too, since some programs end a line at them.
fn is_control(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}' | '\u{2029}')
}
