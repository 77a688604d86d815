//! The stage that spells a result as `sha256sum` does.

use crate::hash::Hashed;

#[derive(Clone)]
pub struct Line {
    /// Bytes, since a file's name need not be UTF-8.
    pub text: Vec<u8>,
    pub file_size: u64,
}

impl Line {
    pub fn of(file: &Hashed) -> Self {
        let name = file.path.as_os_str().as_encoded_bytes();
        let mut text = Vec::with_capacity(name.len() + 72);
        // A leading backslash tells `sha256sum --check` that the name has escapes.
        if name.iter().any(|byte| escape(*byte).is_some()) {
            text.push(b'\\');
        }
        let nibbles = file.digest.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        text.extend(nibbles.map(|nibble| b"0123456789abcdef"[usize::from(nibble)]));
        text.extend(b"  ");
        for &byte in name {
            match escape(byte) {
                Some(letter) => text.extend([b'\\', letter]),
                None => text.push(byte),
            }
        }
        text.push(b'\n');
        let file_size = file.size;
        Self { text, file_size }
    }
}

fn escape(byte: u8) -> Option<u8> {
    match byte {
        b'\\' => Some(b'\\'),
        b'\n' => Some(b'n'),
        b'\r' => Some(b'r'),
        _ => None,
    }
}
