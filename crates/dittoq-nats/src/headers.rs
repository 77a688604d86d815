//! Reading a message's headers, and making users' text safe to put in them.

/// With the other headers of a dead letter, this fits in [`HEADER_ROOM`](crate::stream::HEADER_ROOM).
pub(crate) const MOST_ERROR_BYTES: usize = 600;

/// The value of the header `name` in a stored message's block of headers.
pub(crate) fn header<'a>(block: &'a str, name: &str) -> Option<&'a str> {
    let mut headers = block.lines().filter_map(|line| line.split_once(':'));
    Some(headers.find(|it| it.0 == name)?.1.trim())
}

/// The start of `text`, fit for a header: a line break would end it, and begin another.
///
/// The server also finds its own headers by searching the whole block for their names.
pub(crate) fn one_line(text: &str, most_bytes: usize) -> String {
    let mut line = String::new();
    for letter in text.chars() {
        if line.len() + letter.len_utf8() > most_bytes {
            break;
        }
        line.push(if letter.is_control() { ' ' } else { letter });
    }
    line.replace("Nats-", "nats-")
}
