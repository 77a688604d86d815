//! Auditing a queue or a stack that is not part of a channel.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_queue::SegQueue;
use dittoq_check::Model;
use dittoq_core::Collection;

use super::auditor::Auditor;
use super::call::TakeHandle;
use super::contract::Contract;
use super::handle::Audit;
use super::settings::{Mode, Recorder};

/// A wrapper that audits any queue or stack in the way that a channel is audited.
///
/// The wrapped collection holds each task with a number, as `(u64, T)`. A violation is logged, but
/// appears in no metric.
///
/// ```
/// use std::sync::Mutex;
/// use dittoq::audit::{Audited, Collection, Model, Verdict};
///
/// /// A stack, which the audit below expects to be a queue.
/// struct Stack<T>(Mutex<Vec<T>>);
///
/// impl<T: Send> Collection<T> for Stack<T> {
///     fn put(&self, task: T) {
///         self.0.lock().unwrap().push(task);
///     }
///
///     fn take(&self) -> Option<T> {
///         self.0.lock().unwrap().pop()
///     }
/// }
///
/// let queue = Audited::builder("jobs", Model::QUEUE).build(Stack(Mutex::default()));
/// queue.put("first");
/// queue.put("second");
/// queue.take();
/// assert!(matches!(queue.audit().verdict(), Verdict::Violated(_)));
/// ```
pub struct Audited<C> {
    inner: C,
    contract: Contract,
    next_id: AtomicU64,
    auditor: Arc<Auditor>,
    /// The handles that no take is using. A channel's receiver owns a handle, whereas here each
    /// take borrows one.
    spare_handles: SegQueue<TakeHandle>,
}

/// The settings of an [`Audited`] collection that is not built yet.
#[derive(Clone, Debug)]
#[must_use]
pub struct AuditedBuilder {
    name: String,
    model: Model,
    mode: Mode,
    recorder: Recorder,
}

impl Audited<()> {
    /// Returns a builder for a full audit with the counter recorder. `name` appears in the log
    /// message of a violation.
    pub fn builder(name: impl Into<String>, model: Model) -> AuditedBuilder {
        AuditedBuilder {
            name: name.into(),
            model,
            mode: Mode::Full,
            recorder: Recorder::default(),
        }
    }
}

impl AuditedBuilder {
    /// Sets how much is checked.
    pub fn audit(mut self, mode: Mode) -> Self {
        self.mode = mode;
        self
    }

    /// Sets how the audit tells which operations came before which.
    pub fn recorder(mut self, recorder: Recorder) -> Self {
        self.recorder = recorder;
        self
    }

    /// Wraps a collection, which must be empty.
    pub fn build<C>(self, collection: C) -> Audited<C> {
        Audited {
            inner: collection,
            contract: Contract {
                model: self.model,
                strategy: None,
            },
            next_id: AtomicU64::new(0),
            auditor: Auditor::new(&self.name, self.mode, self.recorder),
            spare_handles: SegQueue::new(),
        }
    }
}

impl<C> Audited<C> {
    /// Returns a handle on the audit.
    pub fn audit(&self) -> Audit {
        Audit::new(Arc::clone(&self.auditor))
    }
}

impl<T, C: Collection<(u64, T)>> Collection<T> for Audited<C> {
    fn put(&self, task: T) {
        let id = self.next_id.fetch_add(1, Relaxed);
        let call = self.auditor.begin_put();
        self.inner.put((id, task));
        if let Some(call) = call {
            call.put(self.contract, id..id + 1);
        }
    }

    fn take(&self) -> Option<T> {
        self.take_held().map(|(task, _)| task)
    }

    fn take_held(&self) -> Option<(T, dittoq_core::Holder)> {
        let mut handle = self
            .spare_handles
            .pop()
            .unwrap_or_else(|| TakeHandle::new(&self.auditor));
        let call = handle.begin_take();
        let taken = self.inner.take_held();
        let ids = taken
            .as_ref()
            .map_or(0..0, |&((id, _), _)| id..id.saturating_add(1));
        call.took(self.contract, ids);
        self.spare_handles.push(handle);
        taken.map(|((_, task), holder)| (task, holder))
    }

    fn eliminations(&self) -> u64 {
        self.inner.eliminations()
    }
}

impl<C> fmt::Debug for Audited<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Audited")
            .field("name", &self.auditor.name)
            .field("model", &self.contract.model)
            .finish_non_exhaustive()
    }
}
