//! The words of a command, and how a job's input is substituted into them.
//!
//! A job has one *value* for each of its lines, or for each of their columns. A word with `{}` in
//! it is repeated for every value, and a placeholder such as `{1}` picks one value.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use anyhow::ensure;

use super::columns::{Columns, QuoteError, Value};
use super::placeholder::{PathPart, Placeholder, PlaceholderSet, Segment, parse};

/// The bytes that the system needs for an argument besides its text: a NUL and a pointer.
pub(super) const WORD_OVERHEAD: usize = 1 + size_of::<usize>();

/// How the words of a command are read, and how lines become its values.
#[derive(Clone, Debug)]
pub struct Syntax {
    /// Whether placeholders other than `{}` are replaced.
    pub expands: bool,
    pub columns: Option<Columns>,
    /// The maximum number of lines in a job, if lines are batched. NULs then separate the lines.
    pub max_args: Option<usize>,
}

impl Syntax {
    /// Returns the placeholders that are replaced if `expands` is set.
    fn expanded(&self) -> PlaceholderSet {
        match self.columns.is_some() || self.max_args.is_some() {
            true => PlaceholderSet::Positional,
            false => PlaceholderSet::Expanded,
        }
    }
}

/// The reason that no command can be made from a job's lines.
#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    #[error("the command uses {{{position}}}, and {}", there_are_only(*count, unit))]
    TooFew {
        position: i32,
        count: usize,
        unit: &'static str,
    },
    /// A spreadsheet saves an empty row as empty columns. If such a row were run, `rm -r out/{1}`
    /// would remove `out`.
    #[error("every column is empty")]
    Empty,
    #[error(transparent)]
    Quote(#[from] QuoteError),
}

fn there_are_only(count: usize, unit: &str) -> String {
    match count {
        1 => format!("there is only 1 {unit}"),
        _ => format!("there are only {count} {unit}s"),
    }
}

/// A command in which at least one word has a placeholder.
#[derive(Clone, Debug)]
pub struct Template {
    words: Vec<OsString>,
    /// The segments of each word.
    segments: Vec<Vec<Segment>>,
    syntax: Syntax,
}

impl Template {
    /// Parses `words`. If they have no placeholder, the values are appended as the last arguments.
    pub(super) fn new(mut words: Vec<OsString>, syntax: Syntax) -> anyhow::Result<Self> {
        ensure!(!words.is_empty(), "the command is empty");
        for word in &words {
            let has_nul = word.as_bytes().contains(&0);
            ensure!(
                !has_nul,
                "{word:?} has a NUL byte, which no argument can hold"
            );
        }
        let enabled = match syntax.expands {
            true => syntax.expanded(),
            false => PlaceholderSet::Plain,
        };
        let mut segments = Vec::from_iter(words.iter().map(|it| parse(it.as_bytes(), enabled)));
        if placeholders(&segments).next().is_none() {
            words.push("{}".into());
            segments.push(vec![Segment::Placeholder(Placeholder::PLAIN)]);
        }
        if syntax.columns.is_some() || syntax.max_args.is_some_and(|lines| lines > 1) {
            let repeats_script =
                |at: usize| is_repeated(&segments[at]) && precedes_script(&words[..at]);
            ensure!(
                !(0..words.len()).any(repeats_script),
                "the shell's script would be repeated for each line or column, and only the first \
                 would run; pass them as its arguments, as in sh -c 'gzip \"$@\"' sh {{}}"
            );
        }
        for position in positions(&segments) {
            ensure!(position != 0, "{{0}} stands for nothing; count from {{1}}");
            let Some(lines) = syntax.max_args else {
                continue;
            };
            ensure!(
                syntax.columns.is_none(),
                "{{{position}}} could be a line or a column; use it with --max-args or with \
                 columns, and not with both"
            );
            ensure!(
                position.unsigned_abs() as usize <= lines,
                "the command uses {{{position}}}, and --max-args is only {lines}"
            );
        }
        Ok(Self {
            words,
            segments,
            syntax,
        })
    }

    pub fn words(&self) -> &[OsString] {
        &self.words
    }

    pub fn syntax(&self) -> &Syntax {
        &self.syntax
    }

    /// Returns the program's name, unless it depends on the job.
    pub fn program(&self) -> Option<&OsStr> {
        let is_fixed = placeholders(&self.segments[..1]).next().is_none();
        is_fixed.then_some(&self.words[0])
    }

    /// Whether the words would mean something else without `--expand`.
    pub fn is_expanded(&self) -> bool {
        placeholders(&self.segments).any(|it| it != Placeholder::PLAIN)
    }

    /// Whether the command uses the job's number.
    pub fn is_numbered(&self) -> bool {
        placeholders(&self.segments).any(|it| it == Placeholder::Number)
    }

    /// Whether the command picks a value by its position.
    pub fn is_positional(&self) -> bool {
        positions(&self.segments).next().is_some()
    }

    /// Returns the first text that `--expand` would replace, other than a shell's `${#}`.
    pub fn unexpanded(&self) -> Option<&str> {
        self.segments.iter().flatten().find_map(|segment| {
            let Segment::Text(text) = segment else {
                return None;
            };
            let mut starts = (0..text.len()).filter(|at| !text[..*at].ends_with(b"$"));
            starts.find_map(|at| {
                let (_, bytes) = Placeholder::at(text, at, self.syntax.expanded())?;
                str::from_utf8(&text[at..at + bytes]).ok()
            })
        })
    }

    /// Returns the values of the job that has these `lines`. There is at least one.
    pub fn values<'a>(&self, lines: &'a [u8]) -> Result<Vec<Value<'a>>, ValueError> {
        let mut values = Vec::new();
        for line in lines.split(|byte| *byte == 0 && self.syntax.max_args.is_some()) {
            match &self.syntax.columns {
                Some(columns) => match columns.split(line)? {
                    columns if columns.iter().all(|it| it.is_empty()) => {
                        return Err(ValueError::Empty);
                    }
                    columns => values.extend(columns),
                },
                None => values.push(line.into()),
            }
        }
        let count = values.len();
        let Some(position) =
            positions(&self.segments).find(|it| it.unsigned_abs() as usize > count)
        else {
            return Ok(values);
        };
        let unit = self.syntax.columns.as_ref().map_or("line", |_| "column");
        Err(ValueError::TooFew {
            position,
            count,
            unit,
        })
    }

    /// Returns the words for one run, given the result of [`values`](Self::values). A placeholder
    /// inside a value is not replaced.
    pub fn fill(&self, values: &[Value], number: u64, slot: usize) -> Vec<OsString> {
        let fill = |segments: &[Segment], each: &[u8]| {
            let mut word = Vec::new();
            for segment in segments {
                match *segment {
                    Segment::Text(ref text) => word.extend(text),
                    Segment::Placeholder(Placeholder::Each(path_part)) => {
                        word.extend(path_part.of(each))
                    }
                    Segment::Placeholder(Placeholder::At(position, path_part)) => {
                        let steps = position.unsigned_abs() as usize;
                        let index = match position > 0 {
                            true => steps - 1,
                            false => values.len() - steps,
                        };
                        word.extend(path_part.of(&values[index]));
                    }
                    Segment::Placeholder(Placeholder::Number) => {
                        word.extend(number.to_string().bytes())
                    }
                    Segment::Placeholder(Placeholder::Slot) => {
                        word.extend(slot.to_string().bytes())
                    }
                }
            }
            OsString::from_vec(word)
        };
        let mut words = Vec::new();
        for segments in &self.segments {
            let repeats = if is_repeated(segments) {
                values.len()
            } else {
                1
            };
            words.extend(values[..repeats].iter().map(|each| fill(segments, each)));
        }
        words
    }

    /// Returns an upper bound on the bytes that `line` adds to a command that is not positional.
    pub(super) fn bytes_for(&self, line: &[u8]) -> usize {
        const MAX_DIGITS: usize = 20;

        let segment_bytes = |segment: &Segment, value: &[u8]| match segment {
            Segment::Text(text) => text.len(),
            Segment::Placeholder(Placeholder::Each(path_part)) => path_part.of(value).len(),
            Segment::Placeholder(_) => MAX_DIGITS,
        };
        let mut bytes = 0;
        for value in self.values(line).unwrap_or_default() {
            for segments in self.segments.iter().filter(|it| is_repeated(it)) {
                bytes += WORD_OVERHEAD;
                bytes += segments
                    .iter()
                    .map(|it| segment_bytes(it, &value))
                    .sum::<usize>();
            }
        }
        bytes
    }
}

/// Whether `words` end with something like `sh -c` or `bash -e -xc`, so that the next word is a
/// script.
fn precedes_script(words: &[OsString]) -> bool {
    const SHELLS: [&[u8]; 5] = [b"sh", b"bash", b"dash", b"ksh", b"zsh"];

    let mut back = words.iter().rev().map(|it| it.as_bytes());
    let is_option = |word: &[u8]| word.starts_with(b"-");
    back.next()
        .is_some_and(|it| is_option(it) && !it.starts_with(b"--") && it.ends_with(b"c"))
        && (back.find(|it| !is_option(it)))
            .is_some_and(|it| SHELLS.contains(&PathPart::Basename.of(it)))
}

fn is_repeated(word: &[Segment]) -> bool {
    (word.iter()).any(|it| matches!(it, Segment::Placeholder(Placeholder::Each(_))))
}

fn placeholders(words: &[Vec<Segment>]) -> impl Iterator<Item = Placeholder> {
    words.iter().flatten().filter_map(|segment| match segment {
        Segment::Text(_) => None,
        Segment::Placeholder(placeholder) => Some(*placeholder),
    })
}

fn positions(words: &[Vec<Segment>]) -> impl Iterator<Item = i32> {
    placeholders(words).filter_map(|it| match it {
        Placeholder::At(position, _) => Some(position),
        _ => None,
    })
}
