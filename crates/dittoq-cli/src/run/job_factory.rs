//! Makes jobs from lines, and gives each job its keys in the journal.
//!
//! A job's key depends on its line and not on its position, so the input may be edited before
//! `dittoq run` resumes. In the last stage, equal lines share a key and the journal counts them,
//! since it does not matter which of them finished. In an earlier stage it does matter, since each
//! has its own jobs in later stages, so the repeats of a line are numbered. The exception is a
//! command with `{#}`. The job's number is then part of the command, and so part of the key.
//!
//! Batches are made before the journal is consulted, so the same input always gives the same
//! batches. If the lines of a batch are independent, each has its own record, and a batch runs with
//! the lines that have no record. Otherwise a batch has one key, as if it were one line.

use std::collections::HashMap;
use std::sync::Arc;

use super::job::Job;
use super::journal::{Journal, Key};
use crate::command::{Template, batches};
use crate::lines::{Line, LineError};

/// How the journal distinguishes equal lines in one input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyScheme {
    /// Equal lines share a key.
    Line,
    /// The key includes the number of equal lines that came earlier.
    Repeat,
    /// The key includes the job's number.
    Number,
    /// Each line of a batch has its own key, made as for `Repeat`. If equal lines shared a key, the
    /// record of one could remove another from its batch.
    EachLine,
}

/// Makes jobs from the lines of one input: standard input, or the output of one job.
#[derive(Debug)]
pub struct JobFactory<'a> {
    journal: Option<&'a Journal>,
    parent: Option<&'a Arc<Job>>,
    key_scheme: KeyScheme,
    /// How often each line has occurred so far, if repeats are numbered.
    repeats: HashMap<Key, u64>,
}

impl<'a> JobFactory<'a> {
    pub fn new(
        journal: Option<&'a Journal>,
        parent: Option<&'a Arc<Job>>,
        key_scheme: KeyScheme,
    ) -> Self {
        Self {
            journal,
            parent,
            key_scheme,
            repeats: HashMap::new(),
        }
    }

    /// Returns the jobs that `template` makes from `lines`, with `None` in place of each job that
    /// the journal shows as finished.
    pub fn jobs(
        mut self,
        lines: impl Iterator<Item = Result<Line, LineError>>,
        template: &Template,
    ) -> impl Iterator<Item = Result<Option<Job>, LineError>> {
        let has_batches = template.syntax().max_args.is_some();
        (batches(lines, template).zip(1..)).map(move |(batch, count)| {
            let batch = batch?;
            let number = if has_batches { count } else { batch[0].number };
            Ok(self.job(batch, number))
        })
    }

    fn job(&mut self, mut batch: Vec<Line>, number: u64) -> Option<Job> {
        let mut keys = Vec::new();
        if self.key_scheme == KeyScheme::EachLine {
            batch.retain(|line| self.is_unfinished(&line.bytes, number, &mut keys));
        }
        let span = (batch.first()?.number, batch.last()?.number);
        let lines = Vec::from_iter(batch.into_iter().map(|it| it.bytes)).join(&0);
        if self.key_scheme != KeyScheme::EachLine && !self.is_unfinished(&lines, number, &mut keys)
        {
            return None;
        }
        Some(Job {
            lines,
            span,
            number,
            position: None,
            feeds_next_stage: false,
            keys,
            parent: self.parent.cloned(),
        })
    }

    /// Whether `line` still has to run. If so, and if there is a journal, this adds its key to
    /// `keys`.
    fn is_unfinished(&mut self, line: &[u8], number: u64, keys: &mut Vec<Key>) -> bool {
        let Some(journal) = self.journal else {
            return true;
        };
        let key = self.key(line, number);
        let is_unfinished = !journal.take_record(key);
        keys.extend(is_unfinished.then_some(key));
        is_unfinished
    }

    fn key(&mut self, line: &[u8], number: u64) -> Key {
        // Only in the last stage can a job have several keys.
        let parent = self.parent.map(|it| it.keys[0]).unwrap_or_default();
        let key = |number| parent.child(number, line);
        match self.key_scheme {
            KeyScheme::Line => key(0),
            KeyScheme::Number => key(number),
            KeyScheme::Repeat | KeyScheme::EachLine => {
                let repeats = self.repeats.entry(key(0));
                key(*repeats.and_modify(|it| *it += 1).or_default())
            }
        }
    }
}
