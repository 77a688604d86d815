//! The words of a command, and what a job puts into them.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use anyhow::ensure;

/// All but `Line` are text unless the command is expanded. They mean what they do in GNU parallel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Placeholder {
    Line,
    NoExtension,
    Basename,
    Dirname,
    BasenameNoExtension,
    Number,
    Slot,
}

const SPELLINGS: [(&str, Placeholder); 7] = [
    ("{}", Placeholder::Line),
    ("{.}", Placeholder::NoExtension),
    ("{/}", Placeholder::Basename),
    ("{//}", Placeholder::Dirname),
    ("{/.}", Placeholder::BasenameNoExtension),
    ("{#}", Placeholder::Number),
    ("{%}", Placeholder::Slot),
];

impl Placeholder {
    fn value(self, line: &[u8], number: u64, slot: usize) -> Cow<'_, [u8]> {
        match self {
            Self::Line => line.into(),
            Self::NoExtension => without_extension(line).into(),
            Self::Basename => basename(line).into(),
            Self::Dirname => dirname(line).into(),
            Self::BasenameNoExtension => without_extension(basename(line)).into(),
            Self::Number => number.to_string().into_bytes().into(),
            Self::Slot => slot.to_string().into_bytes().into(),
        }
    }
}

#[derive(Clone, Debug)]
enum Part {
    Text(Vec<u8>),
    Placeholder(Placeholder),
}

/// A command in which at least one word has a placeholder.
#[derive(Clone, Debug)]
pub struct Template {
    words: Vec<OsString>,
    /// The parts of each word.
    parts: Vec<Vec<Part>>,
}

impl Template {
    /// Without a placeholder in `words`, the line is the last argument.
    pub(super) fn new(mut words: Vec<OsString>, expands: bool) -> anyhow::Result<Self> {
        ensure!(!words.is_empty(), "the command is empty");
        for word in &words {
            let has_nul = word.as_bytes().contains(&0);
            ensure!(
                !has_nul,
                "{word:?} has a NUL byte, which no argument can hold"
            );
        }
        let spellings = if expands { &SPELLINGS } else { &SPELLINGS[..1] };
        let mut parts = Vec::from_iter(words.iter().map(|it| parse(it.as_bytes(), spellings)));
        if placeholders(&parts).next().is_none() {
            words.push("{}".into());
            parts.push(vec![Part::Placeholder(Placeholder::Line)]);
        }
        Ok(Self { words, parts })
    }

    pub fn words(&self) -> &[OsString] {
        &self.words
    }

    /// The program's name, unless it depends on the job.
    pub fn program(&self) -> Option<&OsStr> {
        let is_fixed = placeholders(&self.parts[..1]).next().is_none();
        is_fixed.then_some(&self.words[0])
    }

    /// Whether its words would mean something else without `--expand`.
    pub fn is_expanded(&self) -> bool {
        placeholders(&self.parts).any(|it| it != Placeholder::Line)
    }

    /// Whether it uses the job's number.
    pub fn is_numbered(&self) -> bool {
        placeholders(&self.parts).any(|it| it == Placeholder::Number)
    }

    /// The first piece of text that `--expand` would replace, other than a shell's `${#}`.
    pub fn unexpanded(&self) -> Option<&'static str> {
        self.parts.iter().flatten().find_map(|part| {
            let Part::Text(text) = part else { return None };
            let mut starts = (0..text.len()).filter(|at| !text[..*at].ends_with(b"$"));
            starts.find_map(|at| Some(at_start(&text[at..], &SPELLINGS)?.0))
        })
    }

    /// The words for one run. A placeholder inside the line stays as it is.
    pub fn fill(&self, line: &[u8], number: u64, slot: usize) -> Vec<OsString> {
        let fill = |parts: &Vec<Part>| {
            let mut word = Vec::new();
            for part in parts {
                match part {
                    Part::Text(text) => word.extend_from_slice(text),
                    Part::Placeholder(it) => word.extend_from_slice(&it.value(line, number, slot)),
                }
            }
            OsString::from_vec(word)
        };
        self.parts.iter().map(fill).collect()
    }
}

type Spelling = (&'static str, Placeholder);

fn at_start(text: &[u8], spellings: &[Spelling]) -> Option<Spelling> {
    let mut spellings = spellings.iter().copied();
    spellings.find(|(spelling, _)| text.starts_with(spelling.as_bytes()))
}

fn parse(mut word: &[u8], spellings: &[Spelling]) -> Vec<Part> {
    let mut parts = Vec::new();
    let find =
        |word: &[u8]| (0..word.len()).find_map(|at| Some((at, at_start(&word[at..], spellings)?)));
    while let Some((at, (spelling, placeholder))) = find(word) {
        parts.push(Part::Text(word[..at].into()));
        parts.push(Part::Placeholder(placeholder));
        word = &word[at + spelling.len()..];
    }
    parts.push(Part::Text(word.into()));
    parts
}

fn placeholders(words: &[Vec<Part>]) -> impl Iterator<Item = Placeholder> {
    words.iter().flatten().filter_map(|part| match part {
        Part::Text(_) => None,
        Part::Placeholder(placeholder) => Some(*placeholder),
    })
}

/// All that follows the last slash.
fn basename(path: &[u8]) -> &[u8] {
    path.rsplit(|byte| *byte == b'/').next().unwrap_or(path)
}

/// All that comes before the last dot of the basename.
fn without_extension(path: &[u8]) -> &[u8] {
    match path.iter().rposition(|byte| matches!(byte, b'.' | b'/')) {
        Some(at) if path[at] == b'.' => &path[..at],
        _ => path,
    }
}

/// What the `dirname` command prints.
fn dirname(path: &[u8]) -> &[u8] {
    fn without_end_slashes(path: &[u8]) -> &[u8] {
        let last = path.iter().rposition(|byte| *byte != b'/');
        &path[..last.map_or(0, |at| at + 1)]
    }
    let trimmed = without_end_slashes(path);
    match without_end_slashes(&trimmed[..trimmed.len() - basename(trimmed).len()]) {
        [] if path.starts_with(b"/") => b"/",
        [] => b".",
        folder => folder,
    }
}
