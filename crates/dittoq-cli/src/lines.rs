//! Splits a stream into lines, one at a time.

use std::io::{self, BufRead, Read};

/// The maximum length of a line. It is that of a single argument on Linux.
pub const MAX_BYTES: usize = 128 * 1024 - 1;

/// The byte order mark that some editors put at the start of a UTF-8 file.
pub const BOM: &[u8] = b"\xef\xbb\xbf";
/// The maximum length of a line in the stream, with a BOM and a line ending.
const MAX_RAW_BYTES: usize = BOM.len() + MAX_BYTES + b"\r\n".len();

/// What ends a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    /// Lines end with LF or CRLF. A BOM at the start is dropped, and blank lines are skipped.
    Newline,
    /// Lines end with a NUL. Every other byte is part of the line, and empty lines are skipped.
    Nul,
}

impl Separator {
    /// Returns the separator that the option `--null` selects.
    pub fn from_null_option(null: bool) -> Self {
        if null { Self::Nul } else { Self::Newline }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// The line's number, from 1. Skipped lines are counted too, as an editor counts them.
    pub number: u64,
    /// The line's text, which is never empty and never holds a NUL.
    pub bytes: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum LineError {
    #[error("line {0} is too long: the limit is {MAX_BYTES} bytes")]
    TooLong(u64),
    #[error("line {0} has a NUL byte, which no argument can hold; if NULs end the lines, pass -0")]
    Nul(u64),
    #[error("line 1 looks like UTF-16; save the list as UTF-8")]
    Utf16,
    #[error("line 1 is several lines that end with CR alone; save the list with LF or CRLF")]
    CarriageReturns,
    #[error("cannot read line {0}: {1}")]
    Io(u64, io::Error),
}

/// An iterator over the lines of a stream. It holds one line at a time, and ends after an error.
#[derive(Debug)]
pub struct Lines<R> {
    reader: R,
    separator: Separator,
    number: u64,
    ended: bool,
}

impl<R: BufRead> Lines<R> {
    pub fn new(reader: R, separator: Separator) -> Self {
        Self {
            reader,
            separator,
            number: 0,
            ended: false,
        }
    }

    /// Reads the next line. The result is empty if the line is to be skipped.
    fn read(&mut self) -> Result<Vec<u8>, LineError> {
        self.number += 1;
        let end = match self.separator {
            Separator::Newline => b'\n',
            Separator::Nul => 0,
        };
        let mut bytes = Vec::new();
        let mut bounded = self.reader.by_ref().take(MAX_RAW_BYTES as u64);
        (bounded.read_until(end, &mut bytes)).map_err(|it| LineError::Io(self.number, it))?;
        // The end of the stream is remembered, since another read would make a terminal wait for a
        // second Ctrl-D.
        self.ended = bytes.pop_if(|last| *last == end).is_none();
        if self.separator == Separator::Newline {
            self.normalize(&mut bytes)?;
        }
        if bytes.len() > MAX_BYTES {
            return Err(LineError::TooLong(self.number));
        }
        if self.separator == Separator::Newline && bytes.trim_ascii().is_empty() {
            bytes.clear();
        }
        Ok(bytes)
    }

    /// Removes a BOM and a final CR, and refuses a line that is not plain text.
    fn normalize(&self, bytes: &mut Vec<u8>) -> Result<(), LineError> {
        if bytes.contains(&0) {
            return Err(match (self.number, &bytes[..]) {
                (1, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) => LineError::Utf16,
                _ => LineError::Nul(self.number),
            });
        }
        if self.number == 1 && bytes.starts_with(BOM) {
            bytes.drain(..BOM.len());
        }
        let had_return = bytes.pop_if(|last| *last == b'\r').is_some();
        if self.number == 1 && self.ended && had_return && bytes.trim_ascii().contains(&b'\r') {
            return Err(LineError::CarriageReturns);
        }
        Ok(())
    }
}

impl<R: BufRead> Iterator for Lines<R> {
    type Item = Result<Line, LineError>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.ended {
            match self.read() {
                Ok(bytes) if bytes.is_empty() => {}
                Ok(bytes) => {
                    let number = self.number;
                    return Some(Ok(Line { number, bytes }));
                }
                Err(error) => {
                    self.ended = true;
                    return Some(Err(error));
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(input: impl Read) -> Vec<Result<usize, String>> {
        let lines = Lines::new(io::BufReader::new(input), Separator::Newline);
        let length = |line: Result<Line, LineError>| line.map(|it| it.bytes.len());
        lines
            .map(|it| length(it).map_err(|it| it.to_string()))
            .collect()
    }

    #[test]
    fn the_limit_leaves_out_the_bom_and_the_line_ending() {
        for (before, after) in [
            ("", ""),
            ("", "\n"),
            ("\u{feff}", "\r\n"),
            ("\u{feff}", "\r"),
        ] {
            let line = |bytes| format!("{before}{}{after}", "x".repeat(bytes));
            assert_eq!(lengths(line(MAX_BYTES).as_bytes()), [Ok(MAX_BYTES)]);
            let refusal = Err(LineError::TooLong(1).to_string());
            assert_eq!(lengths(line(MAX_BYTES + 1).as_bytes()), [refusal]);
        }
    }

    #[test]
    fn an_endless_line_is_refused_without_reading_it_all() {
        for byte in *b"x \r" {
            let refusal = Err(LineError::TooLong(3).to_string());
            assert_eq!(lengths(b"ab\n\n".chain(io::repeat(byte))), [Ok(2), refusal]);
        }
    }
}
