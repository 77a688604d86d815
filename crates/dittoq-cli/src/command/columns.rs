//! Splits a line into columns.

use std::borrow::Cow;

use anyhow::{anyhow, ensure};
use regex::bytes::Regex;

/// One line or one column, as a command gets it.
pub type Value<'a> = Cow<'a, [u8]>;

/// The reason that a line is not valid CSV. Columns are numbered from 1.
#[derive(Debug, thiserror::Error)]
pub enum QuoteError {
    #[error("the quote that opens column {0} is not closed on its line")]
    Unclosed(usize),
    #[error(
        "column {0} is only partly in quotes; put all of it in quotes, and double each one inside"
    )]
    Partial(usize),
}

/// The rules for splitting a line, from `--colsep` and `--csv`.
#[derive(Clone, Debug)]
pub struct Columns {
    separator: Regex,
    /// Whether double quotes keep a column together.
    is_csv: bool,
}

impl Columns {
    pub fn new(separator: &str, is_csv: bool) -> anyhow::Result<Self> {
        let invalid = |why: &str| {
            anyhow!(
                "invalid --colsep {separator:?}: {why}; it is a regular expression, so write {} \
                 for the text itself",
                regex::escape(separator)
            )
        };
        ensure!(!separator.is_empty(), "--colsep needs a separator");
        let separator = Regex::new(separator).map_err(|error| {
            // The last line of the message has the cause. The others repeat the expression.
            let message = error.to_string();
            let cause = message.lines().next_back().unwrap_or_default();
            invalid(cause.trim_start_matches("error: "))
        })?;
        if separator.is_match(b"") || separator.as_str() == "." {
            return Err(invalid("it would split a line at every character"));
        }
        Ok(Self { separator, is_csv })
    }

    pub fn separator(&self) -> &str {
        self.separator.as_str()
    }

    pub fn is_csv(&self) -> bool {
        self.is_csv
    }

    /// Returns the columns of `line`, without the white space around them. There is at least one.
    pub fn split<'a>(&self, line: &'a [u8]) -> Result<Vec<Value<'a>>, QuoteError> {
        let (mut columns, mut next) = (Vec::new(), Some(0));
        while let Some(start) = next {
            let text;
            (text, next) = self.up_to_separator(line, start);
            let (text, number) = (text.trim_ascii(), columns.len() + 1);
            if !self.is_csv || !text.contains(&b'"') {
                columns.push(text.into());
                continue;
            }
            let opened = line[start..].trim_ascii_start().strip_prefix(b"\"");
            let opened = opened.ok_or(QuoteError::Partial(number))?;
            let (column, rest) = unquote(opened).ok_or(QuoteError::Unclosed(number))?;
            let after;
            (after, next) = self.up_to_separator(line, line.len() - rest.len());
            if !after.trim_ascii().is_empty() {
                return Err(QuoteError::Partial(number));
            }
            columns.push(column.into());
        }
        Ok(columns)
    }

    /// Returns the text from `start` to the next separator, and the offset of the next column, if
    /// any.
    fn up_to_separator<'a>(&self, line: &'a [u8], start: usize) -> (&'a [u8], Option<usize>) {
        // An empty match, as of `\b`, is skipped, since the search would never advance.
        let mut matches = (self.separator.find_iter(&line[start..])).filter(|it| !it.is_empty());
        match matches.next() {
            Some(it) => (&line[start..start + it.start()], Some(start + it.end())),
            None => (&line[start..], None),
        }
    }
}

/// Returns the text before the closing quote, with each `""` replaced by one quote, and the text
/// after the closing quote.
fn unquote(mut rest: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let mut text = Vec::new();
    loop {
        rest = match rest {
            [] => return None,
            [b'"', b'"', more @ ..] => {
                text.push(b'"');
                more
            }
            [b'"', more @ ..] => return Some((text, more)),
            [byte, more @ ..] => {
                text.push(*byte);
                more
            }
        };
    }
}
