//! Small pieces of messages.

/// Returns a number with its noun, such as "1 task" or "2 tasks".
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Returns at most `limit` bytes from the start of `bytes`, and "..." if that is not all of them.
pub fn truncate(bytes: &[u8], limit: usize) -> (&[u8], &'static str) {
    match bytes.len() > limit {
        true => (&bytes[..limit], "..."),
        false => (bytes, ""),
    }
}
