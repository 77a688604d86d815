//! Characters that a web page or a word processor puts in place of the ones that were typed.
//!
//! They are invisible or nearly so in an editor, so an error has to name them.

/// If `letter` is such a character, returns its name and the text that was probably meant.
fn identify(letter: char) -> Option<(&'static str, &'static str)> {
    Some(match letter {
        '\u{a0}' | '\u{2007}' | '\u{202f}' => ("a no-break space", " "),
        '\u{2000}'..='\u{200a}' | '\u{205f}' | '\u{3000}' => ("a typographic space", " "),
        '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
            ("an invisible character", "")
        }
        '\u{2018}'..='\u{201b}' => ("a curly quote", "'"),
        '\u{201c}'..='\u{201f}' => ("a curly quote", "\""),
        '«' | '»' => ("an angle quote", "\""),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => ("a typographic dash", "-"),
        '＝' => ("a full-width equals sign", "="),
        _ => return None,
    })
}

/// Names the first such character in `text`, and says what to do about it.
pub(super) fn describe(text: &str) -> Option<String> {
    text.chars().find_map(|letter| {
        let (name, meant) = identify(letter)?;
        let remedy = match meant {
            "" => "delete it".to_owned(),
            " " => "type a plain space".to_owned(),
            _ => format!("type a plain {meant}"),
        };
        Some(format!("{name} (U+{:04X}); {remedy}", u32::from(letter)))
    })
}

/// Returns `text` with each such character replaced by what was probably typed.
pub(super) fn replace_all(text: &str) -> String {
    let mut typed = String::with_capacity(text.len());
    for letter in text.chars() {
        match identify(letter) {
            Some((_, meant)) => typed.push_str(meant),
            None => typed.push(letter),
        }
    }
    typed
}
