//! A line on its way through one stage, and when the journal may call it finished.
//!
//! A job is known by its line and never by its position, so the list may change between runs. In the
//! last stage, equal lines share a key and the journal counts them: it does not matter which of them
//! finished. In an earlier stage it does, since each has jobs of its own after it, so there the
//! repeats of a line are numbered.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::journal::{Journal, Key};
use crate::command::Output;
use crate::lines::Line;

/// How much of a line a message shows: any path, but not a screenful.
const SHOWN_BYTES: usize = 4096;

#[derive(Debug)]
pub struct Job {
    pub line: Line,
    /// What the latest run that did not succeed had printed.
    pub failed_output: Mutex<Output>,
    /// Whether a drain has kept a run of it from starting.
    pub is_held: AtomicBool,
    key: Key,
    /// The job that printed the line.
    parent: Option<Arc<Job>>,
    /// One for the job itself, and one for each unfinished job that came of its output.
    open: AtomicU64,
}

impl Job {
    /// Reports that its output has been passed on. The job is finished once all that came of it is.
    pub fn close(&self, journal: Option<&Journal>) -> anyhow::Result<()> {
        let Some(journal) = journal else {
            return Ok(());
        };
        let mut next = Some(self);
        while let Some(job) = next.filter(|it| it.open.fetch_sub(1, Ordering::AcqRel) == 1) {
            journal.record(job.key)?;
            next = job.parent.as_deref();
        }
        Ok(())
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

/// Makes jobs of the lines of one list: the input, or the output of one job.
#[derive(Debug)]
pub struct Siblings<'a> {
    journal: Option<&'a Journal>,
    parent: Option<&'a Arc<Job>>,
    /// How often each line has come so far, unless the jobs are for the last stage.
    repeats: Option<HashMap<Key, u64>>,
}

impl<'a> Siblings<'a> {
    pub fn new(journal: Option<&'a Journal>, parent: Option<&'a Arc<Job>>, is_last: bool) -> Self {
        Self {
            journal,
            parent,
            repeats: (!is_last).then(HashMap::new),
        }
    }

    /// The job for `line`, unless an earlier run finished it.
    pub fn job(&mut self, line: Line) -> Option<Job> {
        let mut key = Key::default();
        if let Some(journal) = self.journal {
            key = self.key(&line.bytes);
            if journal.claim(key) {
                return None;
            }
        }
        if let Some(parent) = self.parent {
            parent.open.fetch_add(1, Ordering::Relaxed);
        }
        Some(Job {
            line,
            failed_output: Mutex::default(),
            is_held: AtomicBool::new(false),
            key,
            parent: self.parent.cloned(),
            open: AtomicU64::new(1),
        })
    }

    fn key(&mut self, line: &[u8]) -> Key {
        let parent = self.parent.map(|it| it.key).unwrap_or_default();
        let first = parent.child(0, line);
        let Some(repeats) = &mut self.repeats else {
            return first;
        };
        match *repeats.entry(first).and_modify(|it| *it += 1).or_default() {
            0 => first,
            repeat => parent.child(repeat, line),
        }
    }
}
