//! Measuring and escaping the text in a picture. The font is monospaced, so the width of a text can
//! be computed without loading the font.

pub const CHAR_WIDTH: usize = 8;

/// Returns an upper bound on the width of `text`. A character from U+1100 on may be twice as wide
/// as the others.
pub fn width_of(text: &str) -> usize {
    let cells = text.chars().map(|it| 1 + usize::from(it >= '\u{1100}'));
    cells.sum::<usize>() * CHAR_WIDTH
}

pub fn shortened(text: &str, chars: usize) -> String {
    match text.char_indices().nth(chars) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Escapes `text` for XML. The characters that XML forbids outright need no handling here, because
/// a [`Value`](crate::format::Value) already displays them as escapes.
pub fn escaped(text: &str) -> String {
    (text.replace('&', "&amp;").replace('<', "&lt;")).replace('>', "&gt;")
}
