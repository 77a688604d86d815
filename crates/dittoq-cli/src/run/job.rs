//! A job: one line, or one batch of lines, in one stage.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::journal::Key;
use crate::command::{AsInvocation, Invocation, OutputPosition, Success};
use crate::text::truncate;

/// How much of a line a message shows. This is enough for any path.
const SHOWN_BYTES: usize = 4096;

/// A job that succeeded, with its output.
pub type JobOutput = Arc<Success<Arc<Job>>>;

#[derive(Debug)]
pub struct Job {
    /// The job's lines, separated by NULs.
    pub lines: Vec<u8>,
    /// The numbers of the first and the last line.
    pub span: (u64, u64),
    /// The number that replaces `{#}`.
    pub number: u64,
    /// The job's position in the stage's order, if order is kept.
    pub position: Option<OutputPosition>,
    /// Whether the lines of the job's output become jobs of the next stage.
    pub feeds_next_stage: bool,
    /// The job's keys in the journal. There is one, except with `KeyScheme::EachLine`.
    pub keys: Vec<Key>,
    /// The job that printed the line.
    pub parent: Option<Arc<Job>>,
}

impl AsInvocation for Arc<Job> {
    fn invocation(&self) -> Invocation<'_> {
        Invocation {
            line: &self.lines,
            number: self.number,
            position: self.position.as_ref(),
        }
    }
}

impl Job {
    /// Reports that the outputs of later jobs no longer wait for this one.
    pub fn release_position(&self) {
        self.position.as_ref().inspect(|it| it.release());
    }

    /// Describes the job for a message: the line of standard input that it came from, and its line
    /// in each later stage.
    pub fn describe(&self) -> String {
        let (start, ellipsis) = truncate(&self.lines, SHOWN_BYTES);
        let quote = |line| format!("{:?}", OsStr::from_bytes(line));
        let shown = Vec::from_iter(start.split(|byte| *byte == 0).map(quote)).join(" ");
        match (&self.parent, self.span) {
            (Some(parent), _) => format!("{} -> {shown}{ellipsis}", parent.describe()),
            (None, (first, last)) if first == last => format!("line {first} {shown}{ellipsis}"),
            (None, (first, last)) => format!("lines {first}-{last} {shown}{ellipsis}"),
        }
    }
}
