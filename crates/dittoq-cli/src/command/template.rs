//! The words of a command, and where the line goes among them.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use anyhow::ensure;

const PLACEHOLDER: &str = "{}";

/// A command in which at least one word has `{}`.
#[derive(Clone, Debug)]
pub struct Template(Vec<OsString>);

impl Template {
    /// Without a `{}` in `words`, the line is the last argument.
    pub(super) fn new(mut words: Vec<OsString>) -> anyhow::Result<Self> {
        ensure!(!words.is_empty(), "the command is empty");
        for word in &words {
            let has_nul = word.as_bytes().contains(&0);
            ensure!(
                !has_nul,
                "{word:?} has a NUL byte, which no argument can hold"
            );
        }
        if words.iter().all(|word| split(word.as_bytes()).is_none()) {
            words.push(PLACEHOLDER.into());
        }
        Ok(Self(words))
    }

    pub fn words(&self) -> &[OsString] {
        &self.0
    }

    /// The program's name, unless it depends on the line.
    pub fn program(&self) -> Option<&OsStr> {
        let name = &self.0[0];
        split(name.as_bytes()).is_none().then_some(name)
    }

    /// The words with `line` in place of each `{}`. A `{}` inside the line stays as it is.
    pub fn fill(&self, line: &[u8]) -> impl Iterator<Item = OsString> {
        self.0.iter().map(move |word| {
            let (mut filled, mut rest) = (Vec::new(), word.as_bytes());
            while let Some((before, after)) = split(rest) {
                filled.extend_from_slice(before);
                filled.extend_from_slice(line);
                rest = after;
            }
            filled.extend_from_slice(rest);
            OsString::from_vec(filled)
        })
    }
}

/// What comes before and after the first `{}`.
fn split(word: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut pairs = word.windows(PLACEHOLDER.len());
    let at = pairs.position(|pair| pair == PLACEHOLDER.as_bytes())?;
    Some((&word[..at], &word[at + PLACEHOLDER.len()..]))
}
