//! A line on its way through one stage, and how the journal knows it.
//!
//! A job is known by its line and never by its position, so the list may change between runs. In the
//! last stage, equal lines share a key and the journal counts them: it does not matter which of them
//! finished. In an earlier stage it does, since each has jobs of its own after it, so there the
//! repeats of a line are numbered. The exception is a command with `{#}`: the line's number is then
//! part of what runs, and so part of the key.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::journal::{Journal, Key};
use crate::command::{AsInvocation, Invocation, Turn};
use crate::lines::Line;

/// How much of a line a message shows: any path, but not a screenful.
const SHOWN_BYTES: usize = 4096;

#[derive(Debug)]
pub struct Job {
    pub line: Line,
    /// What `{#}` stands for.
    pub number: u64,
    /// Its place in the stage's order, if that is kept.
    pub turn: Option<Turn>,
    /// Whether its output is a list of jobs for a later stage.
    pub gives_jobs: bool,
    /// What the journal knows it by.
    pub key: Key,
    /// The job that printed the line.
    parent: Option<Arc<Job>>,
}

impl AsInvocation for Arc<Job> {
    fn invocation(&self) -> Invocation<'_> {
        Invocation {
            line: &self.line.bytes,
            number: self.number,
            turn: self.turn.as_ref(),
        }
    }
}

impl Job {
    /// Reports that the outputs of later jobs no longer wait for this one.
    pub fn end_turn(&self) {
        self.turn.as_ref().inspect(|turn| turn.end());
    }

    /// The line of the input, and each line that came of it on the way to this job.
    pub fn trail(&self) -> String {
        let bytes = &self.line.bytes;
        let shown = OsStr::from_bytes(&bytes[..bytes.len().min(SHOWN_BYTES)]);
        let cut = if shown.len() < bytes.len() { "..." } else { "" };
        match &self.parent {
            Some(parent) => format!("{} -> {shown:?}{cut}", parent.trail()),
            None => format!("line {} {shown:?}{cut}", self.line.number),
        }
    }
}

/// What tells equal lines of one list apart in the journal.
#[derive(Clone, Copy, Debug)]
pub enum Identity {
    /// Nothing does.
    Line,
    /// How many of them came earlier.
    Repeat,
    /// Their line numbers.
    Number,
}

/// Makes jobs of the lines of one list: the input, or the output of one job.
#[derive(Debug)]
pub struct Siblings<'a> {
    journal: Option<&'a Journal>,
    parent: Option<&'a Arc<Job>>,
    identity: Identity,
    /// How often each line has come so far, for [`Identity::Repeat`].
    repeats: HashMap<Key, u64>,
}

impl<'a> Siblings<'a> {
    pub fn new(
        journal: Option<&'a Journal>,
        parent: Option<&'a Arc<Job>>,
        identity: Identity,
    ) -> Self {
        Self {
            journal,
            parent,
            identity,
            repeats: HashMap::new(),
        }
    }

    /// The job for `line`, unless an earlier run finished it.
    pub fn job(&mut self, line: Line) -> Option<Job> {
        let mut key = Key::default();
        if let Some(journal) = self.journal {
            key = self.key(&line);
            if journal.claim(key) {
                return None;
            }
        }
        Some(Job {
            number: line.number,
            line,
            turn: None,
            gives_jobs: false,
            key,
            parent: self.parent.cloned(),
        })
    }

    fn key(&mut self, line: &Line) -> Key {
        let parent = self.parent.map(|it| it.key).unwrap_or_default();
        let key = |number| parent.child(number, &line.bytes);
        match self.identity {
            Identity::Line => key(0),
            Identity::Number => key(line.number),
            Identity::Repeat => {
                let repeats = self.repeats.entry(key(0));
                key(*repeats.and_modify(|it| *it += 1).or_default())
            }
        }
    }
}
