//! How long the oldest task in a channel has waited, although nobody can look at it.
//!
//! Now and then a sender notes its task's time beside the channel's count of sends. Every later
//! task came within [`PRECISION`] of the last note before it, or it would have made a note itself.
//! The count of receives then tells which note is that of the oldest task.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::channel::Stats;
use crate::pipeline::task::{Time, lock};

const PRECISION: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Ages {
    next_note: AtomicU64,
    /// Each but the first is that of a task in the channel, so the capacity bounds them.
    notes: Mutex<VecDeque<(u64, Time)>>,
}

impl Ages {
    /// Whether a task that has waited since `queued` must make a note before it is sent.
    #[inline(always)]
    pub fn needs_note(&self, queued: Time) -> bool {
        queued.0 >= self.next_note.load(Ordering::Relaxed)
    }

    #[cold]
    pub fn add_note(&self, queued: Time, stats: Stats) {
        self.next_note
            .store((queued + PRECISION).0, Ordering::Relaxed);
        let mut notes = lock(&self.notes);
        notes.push_back((stats.sent, queued));
        forget_received(&mut notes, stats);
    }

    /// For a stack, this is the time that the oldest task would have in a queue.
    pub fn oldest(&self, stats: Stats) -> Option<Time> {
        let mut notes = lock(&self.notes);
        forget_received(&mut notes, stats);
        notes.front().filter(|_| stats.depth > 0).map(|it| it.1)
    }
}

fn forget_received(notes: &mut VecDeque<(u64, Time)>, stats: Stats) {
    let received = stats.sent.saturating_sub(stats.depth);
    while notes.get(1).is_some_and(|it| it.0 <= received) {
        notes.pop_front();
    }
}
