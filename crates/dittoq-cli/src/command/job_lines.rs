//! Remembers the input lines of running jobs and of the latest unsuccessful jobs, so that the admin
//! page can look them up by task id.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;

use crate::threads::lock;

const MAX_UNSUCCESSFUL: usize = 1000;
const MAX_LINE_BYTES: usize = 4096;

#[derive(Debug, Default)]
pub struct JobLines(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    /// The line of each running job, and its number of concurrent runs.
    running: HashMap<u64, (String, usize)>,
    /// The id and the line of each unsuccessful job, oldest first.
    unsuccessful: VecDeque<(u64, String)>,
}

/// Keeps a job's line among the running jobs until this is dropped.
pub struct TrackedRun<'a> {
    lines: &'a JobLines,
    id: u64,
    has_succeeded: bool,
}

impl JobLines {
    pub fn track(&self, id: u64, line: &[u8]) -> TrackedRun<'_> {
        let start = &line[..line.len().min(MAX_LINE_BYTES)];
        let ellipsis = if start.len() < line.len() { "…" } else { "" };
        // A NUL separates the lines of a batch.
        let text = String::from_utf8_lossy(start).replace('\0', "\n") + ellipsis;
        lock(&self.0).running.entry(id).or_insert((text, 0)).1 += 1;
        TrackedRun {
            lines: self,
            id,
            has_succeeded: false,
        }
    }

    pub fn get(&self, id: u64) -> Option<String> {
        let state = lock(&self.0);
        let failed = || {
            state
                .unsuccessful
                .iter()
                .find(|it| it.0 == id)
                .map(|it| &it.1)
        };
        state
            .running
            .get(&id)
            .map(|it| &it.0)
            .or_else(failed)
            .cloned()
    }
}

impl TrackedRun<'_> {
    pub fn succeed(mut self) {
        self.has_succeeded = true;
    }
}

impl Drop for TrackedRun<'_> {
    fn drop(&mut self) {
        let state = &mut *lock(&self.lines.0);
        let Entry::Occupied(mut entry) = state.running.entry(self.id) else {
            return;
        };
        entry.get_mut().1 -= 1;
        if entry.get().1 > 0 {
            return;
        }
        let (line, _) = entry.remove();
        if !self.has_succeeded {
            state.unsuccessful.retain(|it| it.0 != self.id);
            if state.unsuccessful.len() == MAX_UNSUCCESSFUL {
                state.unsuccessful.pop_front();
            }
            state.unsuccessful.push_back((self.id, line));
        }
    }
}
