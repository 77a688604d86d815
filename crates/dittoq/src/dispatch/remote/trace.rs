//! The tie between tasks in memory and the server's messages that they came of.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use crate::pipeline::DeadLetter;
use crate::pipeline::transport::{Origin, Receipt};

struct Message<R: ?Sized = dyn Receipt> {
    /// How many tasks that came of it have yet to end. One that is dropped never does.
    open: AtomicUsize,
    /// The message is a dead letter on the server, which is never delivered.
    is_resent: bool,
    /// Set once a key has joined its task to another, so that it counts until it is let go.
    joined: OnceLock<Arc<()>>,
    receipt: R,
}

impl Message {
    fn new(receipt: impl Receipt, is_resent: bool) -> Arc<Self> {
        Arc::new(Message {
            open: AtomicUsize::new(1),
            is_resent,
            joined: OnceLock::new(),
            receipt,
        })
    }
}

/// Which of its parent's children a task is.
#[derive(Clone, Copy)]
pub(crate) enum Branch {
    /// The only output of a stage that may give many.
    Only,
    Output {
        stage: usize,
        index: usize,
    },
    Fed {
        stage: usize,
        index: usize,
    },
}

#[derive(Clone)]
pub(crate) struct Trace {
    message: Arc<Message>,
    /// The messages of tasks that a key joined to this one.
    joined: Vec<Arc<Message>>,
    path: Vec<u64>,
}

impl Trace {
    pub(super) fn new(receipt: impl Receipt) -> Box<Self> {
        Box::new(Self {
            message: Message::new(receipt, false),
            joined: Vec::new(),
            path: Vec::new(),
        })
    }

    /// One more open task that stands for all of `traces`, with the origin of the first.
    pub fn of_all<'a>(traces: impl Iterator<Item = &'a Self> + Clone) -> Option<Box<Self>> {
        let first = traces.clone().next()?;
        // Without this, the list would multiply with each generation of tasks that batches feed.
        let mut seen = HashSet::from([Arc::as_ptr(&first.message)]);
        let all = traces.flat_map(|it| std::iter::once(&it.message).chain(&it.joined));
        let joined = all.filter(|it| seen.insert(Arc::as_ptr(it))).cloned();
        let union = Self {
            message: Arc::clone(&first.message),
            joined: joined.collect(),
            path: first.path.clone(),
        };
        Some(union.branch(Branch::Only))
    }

    pub(super) fn origin(&self) -> Origin<'_> {
        Origin {
            parent: self.message.receipt.id(),
            path: &self.path,
        }
    }

    fn messages(&self) -> impl Iterator<Item = &Message> {
        std::iter::once(&self.message)
            .chain(&self.joined)
            .map(|it| &**it)
    }

    /// Message ids are derived from the path, so its numbers are final.
    pub fn branch(&self, branch: Branch) -> Box<Self> {
        for message in self.messages() {
            message.open.fetch_add(1, Ordering::Relaxed);
        }
        let mut child = Box::new(self.clone());
        let step = match branch {
            Branch::Only => return child,
            Branch::Output { stage, index } => [2 * stage, index],
            Branch::Fed { stage, index } => [2 * stage + 1, index],
        };
        child.path.extend(step.map(|it| it as u64));
        child
    }

    /// What adds the message to a count of joined ones, after this trace has been merged away.
    pub fn join_counter(&self) -> impl FnOnce(&Arc<()>) + use<> {
        let message = Arc::clone(&self.message);
        move |count| _ = message.joined.get_or_init(|| Arc::clone(count))
    }

    pub fn merge(this: &mut Option<Box<Self>>, other: Option<Box<Self>>) {
        match (this, other) {
            (Some(this), Some(other)) => {
                this.joined.push(other.message);
                this.joined.extend(other.joined);
            }
            (none @ None, other) => *none = other,
            (Some(_), None) => {}
        }
    }

    /// Whether the task came of a dead letter that was sent again.
    pub(super) fn is_resent(&self) -> bool {
        self.messages().any(|it| it.is_resent)
    }

    /// Has the messages kept as dead letters, and gives `letter` the trace to be sent again with.
    pub fn fail(&self, letter: &DeadLetter) {
        let fail = |it: &Arc<Message>| Message::new(it.receipt.fail(letter), true);
        letter.set_trace(Box::new(Self {
            message: fail(&self.message),
            joined: self.joined.iter().map(fail).collect(),
            path: self.path.clone(),
        }));
    }

    pub fn end(&self) {
        for message in self.messages() {
            // Whoever ends the last task must see the failures of the others.
            if message.open.fetch_sub(1, Ordering::AcqRel) == 1 {
                message.receipt.settle();
            }
        }
    }
}
