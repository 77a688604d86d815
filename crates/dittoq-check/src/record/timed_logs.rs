//! A history that is kept in a log for each process, with times from a `Recorder`.

use std::sync::OnceLock;

use super::log::Log;
use super::recorder::Recorder;
use crate::operation::Operation;

struct Entry<C, R> {
    call: C,
    start: i64,
    response: OnceLock<(i64, R)>,
}

pub(super) struct TimedLogs<C, R> {
    recorder: Box<dyn Recorder>,
    logs: Box<[Log<Entry<C, R>>]>,
}

impl<C: Clone, R: Clone> TimedLogs<C, R> {
    pub fn new(recorder: Box<dyn Recorder>) -> Self {
        Self {
            logs: (0..recorder.processes()).map(|_| Log::new()).collect(),
            recorder,
        }
    }

    /// Records `call` around `run`. Calls that name one process must not overlap.
    pub fn record(&self, process: usize, call: C, run: impl FnOnce() -> R) -> R {
        let entry = self.logs[process].push(Entry {
            call,
            start: self.recorder.start(process),
            response: OnceLock::new(),
        });
        let reply = run();
        let end = self.recorder.end(process);
        entry.response.get_or_init(|| (end, reply.clone()));
        reply
    }

    /// Returns the history up to now. `caller` is the process that asks, if it is one.
    ///
    /// The logs are read one after another, so they are all cut at one time. Whatever a response
    /// before the cut depended on was logged before it ran, and so is seen here.
    pub fn history(&self, caller: Option<usize>) -> Vec<Operation<C, R>> {
        let cut = caller.map_or_else(|| self.recorder.now(), |it| self.recorder.start(it));
        let mut history = Vec::new();
        for (process, log) in (0..).zip(&self.logs) {
            for entry in log.iter().take_while(|entry| entry.start <= cut) {
                let call = entry.call.clone();
                history.push(match entry.response.get() {
                    Some((end, reply)) if *end < cut => {
                        Operation::returned(process, call, reply.clone(), entry.start, *end)
                    }
                    _ => Operation::pending(process, call, entry.start),
                });
            }
        }
        history
    }
}
