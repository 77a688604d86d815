//! The placeholders in a word of a command. They mean what they do in GNU parallel.

/// The set of placeholders that are replaced. Any other placeholder is left as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlaceholderSet {
    /// Only `{}` is replaced.
    Plain,
    /// All placeholders are replaced, except those with a position.
    Expanded,
    /// All placeholders are replaced, including those with a position, such as `{1}`.
    Positional,
}

/// The part of a path that a placeholder stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathPart {
    Whole,
    NoExtension,
    Basename,
    Dirname,
    BasenameNoExtension,
}

impl PathPart {
    pub fn of(self, path: &[u8]) -> &[u8] {
        match self {
            Self::Whole => path,
            Self::NoExtension => without_extension(path),
            Self::Basename => basename(path),
            Self::Dirname => dirname(path),
            Self::BasenameNoExtension => without_extension(basename(path)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placeholder {
    /// Each value of the job. The word is repeated for each one.
    Each(PathPart),
    /// One value, counted from the first as 1, or from the last as -1.
    At(i32, PathPart),
    /// The job's number, `{#}`.
    Number,
    /// The number of the run's slot, `{%}`.
    Slot,
}

impl Placeholder {
    pub const PLAIN: Self = Self::Each(PathPart::Whole);

    /// Returns the placeholder that starts at `word[at]`, and its length in bytes.
    pub fn at(word: &[u8], at: usize, enabled: PlaceholderSet) -> Option<(Self, usize)> {
        let inside = word[at..].strip_prefix(b"{")?;
        let inside = &inside[..inside.iter().position(|it| matches!(it, b'{' | b'}'))?];
        if word[at + 1 + inside.len()] != b'}' {
            return None;
        }
        let is_digit = |byte: &&u8| matches!(byte, b'-' | b'0'..=b'9');
        let (digits, suffix) = inside.split_at(inside.iter().take_while(is_digit).count());
        let placeholder = match (digits, suffix) {
            ([], b"#") => Self::Number,
            ([], b"%") => Self::Slot,
            ([], _) => Self::Each(path_part(suffix)?),
            _ => Self::At(
                str::from_utf8(digits).ok()?.parse().ok()?,
                path_part(suffix)?,
            ),
        };
        let is_enabled = match placeholder {
            Self::PLAIN => true,
            // A shell's `${1}` is left alone, since the shell would run the value as code.
            Self::At(..) => enabled == PlaceholderSet::Positional && !word[..at].ends_with(b"$"),
            _ => enabled != PlaceholderSet::Plain,
        };
        is_enabled.then_some((placeholder, inside.len() + 2))
    }
}

fn path_part(suffix: &[u8]) -> Option<PathPart> {
    Some(match suffix {
        b"" => PathPart::Whole,
        b"." => PathPart::NoExtension,
        b"/" => PathPart::Basename,
        b"//" => PathPart::Dirname,
        b"/." => PathPart::BasenameNoExtension,
        _ => return None,
    })
}

/// A segment of a word of the command.
#[derive(Clone, Debug)]
pub enum Segment {
    Text(Vec<u8>),
    Placeholder(Placeholder),
}

pub fn parse(mut word: &[u8], enabled: PlaceholderSet) -> Vec<Segment> {
    let mut segments = Vec::new();
    let find = |word: &[u8]| {
        (0..word.len()).find_map(|at| Some((at, Placeholder::at(word, at, enabled)?)))
    };
    while let Some((at, (placeholder, bytes))) = find(word) {
        segments.push(Segment::Text(word[..at].into()));
        segments.push(Segment::Placeholder(placeholder));
        word = &word[at + bytes..];
    }
    segments.push(Segment::Text(word.into()));
    segments
}

/// Returns the text after the last slash.
fn basename(path: &[u8]) -> &[u8] {
    path.rsplit(|byte| *byte == b'/').next().unwrap_or(path)
}

/// Returns the text before the last dot of the basename.
fn without_extension(path: &[u8]) -> &[u8] {
    match path.iter().rposition(|byte| matches!(byte, b'.' | b'/')) {
        Some(at) if path[at] == b'.' => &path[..at],
        _ => path,
    }
}

/// Returns what the `dirname` command would print.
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
