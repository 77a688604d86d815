//! Version 1 of the journal, as `docs/run.md` specifies it.
//!
//! ```text
//! dittoq journal 1
//! command "sha256sum" "{}"
//! KEY CHECKSUM
//! ```
//!
//! Journals must work in later releases. Changing the header or the keys of any command that can
//! have a journal needs a new version, and version 1 must still be read.

use std::collections::HashMap;
use std::io::{self, BufRead, Read};

use sha2::{Digest, Sha256};

use crate::command::Template;
use crate::lines::BOM;
use crate::text::truncate;

const MAGIC: &str = "dittoq journal ";
const VERSION: &str = "1";
const COMMAND: &str = "command ";
/// This marks a command whose words would mean something else without `--expand`.
const EXPAND: &str = "expand";
const KEY_DIGITS: usize = 32;
/// This is longer than any record, and than the first line.
const MAX_LINE_BYTES: usize = 128;
/// How much of a command an error shows.
const SHOWN_BYTES: usize = 400;

/// The hash that identifies a job in the journal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Key([u8; 16]);

impl Key {
    /// Returns the key of `line`. `self` is the key of the job that printed the line, or the
    /// default key for a line of standard input.
    pub fn child(self, repeat: u64, line: &[u8]) -> Self {
        let hasher = Sha256::new().chain_update(self.0);
        let hasher = hasher.chain_update(repeat.to_be_bytes()).chain_update(line);
        Self(*hasher.finalize().first_chunk().expect("it has 32 bytes"))
    }

    /// Returns the line that records this job as finished.
    pub fn record(self) -> String {
        let key = format!("{:032x}", u128::from_be_bytes(self.0));
        format!("{key} {:08x}\n", crc32fast::hash(key.as_bytes()))
    }

    fn from_record(line: &[u8]) -> Option<Self> {
        let digits = str::from_utf8(line.get(..KEY_DIGITS)?).ok()?;
        let key = Self(u128::from_str_radix(digits, 16).ok()?.to_be_bytes());
        (key.record().trim_end().as_bytes() == line).then_some(key)
    }
}

/// The commands that a journal belongs to, encoded so that different commands have different text.
#[derive(Debug)]
pub struct Header(String);

impl Header {
    /// Takes each stage's command, and whether each line of its batches has a key of its own.
    pub fn new<'a>(stages: impl IntoIterator<Item = (&'a Template, bool)>) -> Self {
        let quote = |word: &[u8]| format!("\"{}\"", word.escape_ascii());
        let encode = |(template, has_key_per_line): (&Template, bool)| {
            let syntax = template.syntax();
            let batches = syntax.max_args.map(|lines| match has_key_per_line {
                true => "max-args".to_owned(),
                false => format!("max-args {lines}"),
            });
            let columns = syntax.columns.as_ref().map(|it| {
                let kind = if it.is_csv() { "csv" } else { "colsep" };
                format!("{kind} {}", quote(it.separator().as_bytes()))
            });
            let expand = template.is_expanded().then(|| EXPAND.to_owned());
            let marks = [batches, columns, expand].into_iter().flatten();
            let words = (template.words().iter()).map(|it| quote(it.as_encoded_bytes()));
            Vec::from_iter(marks.chain(words)).join(" ")
        };
        Self(Vec::from_iter(stages.into_iter().map(encode)).join(" | "))
    }

    pub fn text(&self) -> String {
        format!("{MAGIC}{VERSION}\n{COMMAND}{}\n", self.0)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("this file is not a dittoq journal; give --journal a new file")]
    NotAJournal,
    #[error("the journal is of version {0}, and this dittoq reads {VERSION}; use a newer dittoq")]
    Version(u32),
    #[error(
        "line 2 of the journal, which names its command, is damaged; give --journal a new file"
    )]
    NoCommand,
    #[error(
        "the journal belongs to another command; give --journal a new file, or delete this one\n  \
         its command:  {theirs}\n  this command: {ours}"
    )]
    OtherCommand { theirs: String, ours: String },
    #[error("cannot read the journal: {0}")]
    Io(#[from] io::Error),
}

/// The records of a journal, and how to repair its end before a record is added.
#[derive(Debug, Default)]
pub struct Contents {
    /// How many jobs have finished with each key.
    pub finished: HashMap<Key, u32>,
    /// The number of the first line that is not a record, and the count of such lines. A torn write
    /// at the end of the file is not counted.
    pub damage: Option<(u64, u64)>,
    /// How many bytes of the file to keep. If this is 0, the file needs a header.
    pub valid_bytes: u64,
    /// Whether the kept part ends with a complete record that lacks its newline.
    pub needs_newline: bool,
}

/// Reads a journal that must have `header`. Memory grows only with the number of distinct keys.
pub fn read(mut file: impl BufRead, header: &Header) -> Result<Contents, ReadError> {
    let mut contents = Contents::default();
    let Some(header_bytes) = read_header(&mut file, header)? else {
        return Ok(contents);
    };
    contents.valid_bytes = header_bytes;
    let mut line = Vec::new();
    for number in 3.. {
        let (bytes, is_whole) = read_line(&mut file, &mut line, MAX_LINE_BYTES)?;
        let is_truncated = bytes > line.len() as u64;
        let key = Key::from_record(line.trim_ascii_end()).filter(|_| !is_truncated);
        if let Some(key) = key {
            let jobs = contents.finished.entry(key).or_default();
            *jobs = jobs.saturating_add(1);
            contents.needs_newline = !is_whole;
        } else if !is_whole {
            break;
        } else if is_truncated || !line.trim_ascii().is_empty() {
            contents.damage.get_or_insert((number, 0)).1 += 1;
        }
        contents.valid_bytes += bytes;
        if !is_whole {
            break;
        }
    }
    Ok(contents)
}

/// Checks the header and returns its length, or `None` if its writer was stopped partway through.
fn read_header(file: &mut impl BufRead, header: &Header) -> Result<Option<u64>, ReadError> {
    // The file may not be a journal and may have no newline, so the first read is bounded.
    let mut line = Vec::new();
    let mut start = file.by_ref().take(MAX_LINE_BYTES as u64);
    let (first_bytes, is_whole) = read_line(&mut start, &mut line, MAX_LINE_BYTES)?;
    if !is_whole {
        let is_torn = format!("{MAGIC}{VERSION}").as_bytes().starts_with(&line);
        return is_torn.then_some(None).ok_or(ReadError::NotAJournal);
    }
    let first = line.strip_prefix(BOM).unwrap_or(&line).trim_ascii_end();
    let version = first.strip_prefix(MAGIC.as_bytes());
    if version != Some(VERSION.as_bytes()) {
        let number = version.and_then(|it| str::from_utf8(it).ok()?.parse().ok());
        let newer = number.filter(|number| *number > 1);
        return Err(newer.map_or(ReadError::NotAJournal, ReadError::Version));
    }

    let longest = COMMAND.len() + header.0.len() + SHOWN_BYTES;
    let (second_bytes, is_whole) = read_line(file, &mut line, longest)?;
    let is_truncated = second_bytes > line.len() as u64;
    let command = line.trim_ascii_end().strip_prefix(COMMAND.as_bytes());
    // A file whose lines end with CR alone must not be mistaken for one torn line.
    let is_torn = !is_whole && !line.contains(&b'\r');
    match command {
        Some(_) if is_torn => Ok(None),
        None if is_torn && COMMAND.as_bytes().starts_with(&line) => Ok(None),
        Some(theirs) if theirs == header.0.as_bytes() && is_whole && !is_truncated => {
            Ok(Some(first_bytes + second_bytes))
        }
        Some(theirs) if is_whole => Err(ReadError::OtherCommand {
            theirs: shown(theirs),
            ours: shown(header.0.as_bytes()),
        }),
        _ => Err(ReadError::NoCommand),
    }
}

/// Reads one line, and keeps up to `kept` bytes of it in `line`. Returns the line's full length,
/// and whether it ends with a newline.
fn read_line(file: &mut impl BufRead, line: &mut Vec<u8>, kept: usize) -> io::Result<(u64, bool)> {
    line.clear();
    let mut bytes = 0;
    loop {
        let buffer = file.fill_buf()?;
        let newline = buffer.iter().position(|byte| *byte == b'\n');
        let part = newline.map_or(buffer.len(), |at| at + 1);
        line.extend(&buffer[..part.min(kept - line.len())]);
        file.consume(part);
        bytes += part as u64;
        if newline.is_some() || part == 0 {
            return Ok((bytes, newline.is_some()));
        }
    }
}

/// Returns the start of `command`, with `?` in place of each byte that is not printable ASCII.
fn shown(command: &[u8]) -> String {
    let printable = |byte: &u8| match byte {
        b' '..=b'~' => char::from(*byte),
        _ => '?',
    };
    let (start, ellipsis) = truncate(command, SHOWN_BYTES);
    String::from_iter(start.iter().map(printable)) + ellipsis
}
