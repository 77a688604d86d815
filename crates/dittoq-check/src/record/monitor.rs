//! Recording around anybody's object.

use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::algorithm_w::Events;
use super::recorder::Recorder;
use super::timed_logs::TimedLogs;
use crate::operation::{Call, Operation};
use crate::search::Sequential;
use crate::verdict::{Verdict, Witness};

/// Records the calls `C` that threads make on one object, and checks them against the model `M`.
///
/// Recording never waits for another thread, and any thread may ask for the
/// [`verdict`](Self::verdict) at any time without the others' help. The whole history is kept;
/// [`Online`](crate::Online) is for endless ones. The [crate's front page](crate) has an example.
pub struct Monitor<C: Clone, M: Sequential<C>> {
    model: M,
    recording: Recording<C, M::Reply>,
    /// For each process number, whether a `Process` has it.
    in_use: Box<[AtomicBool]>,
    violation: OnceLock<Witness<C, M::Reply>>,
    /// Lets only one thread fill `violation`, since a second would have to wait for the first.
    is_violation_claimed: AtomicBool,
}

enum Recording<C, R> {
    AlgorithmW(Events<C, R>),
    Timed(TimedLogs<C, R>),
}

impl<C: Clone, M: Sequential<C>> Monitor<C, M> {
    /// Makes a monitor for this many processes that records by Algorithm W (Rodríguez Jiménez,
    /// 2022).
    ///
    /// Before each operation and after it, a process scans an atomic snapshot and publishes an
    /// event that holds the scanned view. Any thread rebuilds the history from one scan. The
    /// snapshot is made of reads and writes, and recording is wait-free apart from allocating.
    /// With `n` processes, an operation keeps two views of `n` words, and reads the snapshot's
    /// registers between `4n` and `2n(n + 1)` times.
    ///
    /// ```
    /// use std::sync::Mutex;
    /// use dittoq_check::{Model, Monitor};
    ///
    /// // This stack is checked against the model of a queue.
    /// let stack = Mutex::new(Vec::new());
    /// let monitor = Monitor::algorithm_w(Model::QUEUE, 2);
    /// let mut producer = monitor.join().unwrap();
    /// let mut consumer = monitor.join().unwrap();
    /// for value in [1, 2] {
    ///     producer.put(value, |value| stack.lock().unwrap().push(value));
    /// }
    /// consumer.take(|| stack.lock().unwrap().pop());
    /// assert_eq!(producer.verdict().witness().unwrap().operations().len(), 3);
    /// ```
    pub fn algorithm_w(model: M, processes: usize) -> Self {
        let recording = Recording::AlgorithmW(Events::new(processes));
        Self::with_recording(model, processes, recording)
    }

    /// Makes a monitor that keeps a log for each of the recorder's processes, and takes the times
    /// of operations from the recorder. With a [`Counter`](crate::Counter) this is the cheapest
    /// way to record.
    pub fn new(model: M, recorder: impl Recorder + 'static) -> Self {
        let processes = recorder.processes();
        let recording = Recording::Timed(TimedLogs::new(Box::new(recorder)));
        Self::with_recording(model, processes, recording)
    }

    fn with_recording(model: M, processes: usize, recording: Recording<C, M::Reply>) -> Self {
        Self {
            model,
            recording,
            in_use: (0..processes).map(|_| AtomicBool::new(false)).collect(),
            violation: OnceLock::new(),
            is_violation_claimed: AtomicBool::new(false),
        }
    }

    /// Makes the caller one of the processes, until the handle is dropped. Returns `None` if all
    /// are in use.
    pub fn join(&self) -> Option<Process<'_, C, M>> {
        // This acquires from the drop of the last `Process` that had the number.
        let claim = |in_use: &AtomicBool| !in_use.swap(true, Ordering::Acquire);
        Some(Process {
            monitor: self,
            number: self.in_use.iter().position(claim)?,
        })
    }

    /// Returns the history up to now. Operations in flight are pending.
    ///
    /// Compare times only within one history: the next call may number the same order differently.
    pub fn history(&self) -> Vec<Operation<C, M::Reply>> {
        self.history_for(None)
    }

    /// `caller` is the process that asks, if it is one.
    fn history_for(&self, caller: Option<usize>) -> Vec<Operation<C, M::Reply>> {
        match &self.recording {
            Recording::AlgorithmW(events) => events.history(),
            Recording::Timed(logs) => logs.history(caller),
        }
    }

    /// Checks the history up to now. Once it is violated, it stays so.
    pub fn verdict(&self) -> Verdict<C, M::Reply> {
        self.verdict_for(None)
    }

    fn verdict_for(&self, caller: Option<usize>) -> Verdict<C, M::Reply> {
        if let Some(witness) = self.violation.get() {
            return Verdict::Violated(witness.clone());
        }
        let verdict = self.model.decide(&self.history_for(caller));
        if let Some(witness) = verdict.witness().cloned()
            && !self.is_violation_claimed.swap(true, Ordering::Relaxed)
        {
            self.violation.get_or_init(|| witness);
        }
        verdict
    }
}

impl<C: Clone, M: Sequential<C>> fmt::Debug for Monitor<C, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor")
            .field("processes", &self.in_use.len())
            .finish_non_exhaustive()
    }
}

/// One participant of a [`Monitor`].
pub struct Process<'a, C: Clone, M: Sequential<C>> {
    monitor: &'a Monitor<C, M>,
    number: usize,
}

impl<C: Clone, M: Sequential<C>> Process<'_, C, M> {
    /// Returns the number that this process has in the history.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Returns the monitor's [`verdict`](Monitor::verdict), which this process reaches alone.
    pub fn verdict(&mut self) -> Verdict<C, M::Reply> {
        self.monitor.verdict_for(Some(self.number))
    }

    /// Records `call` around `run`, which performs it. If `run` panics, the call stays pending.
    pub fn record(&mut self, call: C, run: impl FnOnce() -> M::Reply) -> M::Reply {
        match &self.monitor.recording {
            Recording::AlgorithmW(events) => events.record(self.number, call, run),
            Recording::Timed(logs) => logs.record(self.number, call, run),
        }
    }
}

impl<V: Clone, M: Sequential<Call<V>, Reply = Option<V>>> Process<'_, Call<V>, M> {
    /// Records a put of `value`, which `run` performs.
    pub fn put(&mut self, value: V, run: impl FnOnce(V)) {
        self.record(Call::Put(value.clone()), || {
            run(value);
            None
        });
    }

    /// Records a take, which `run` performs.
    pub fn take(&mut self, run: impl FnOnce() -> Option<V>) -> Option<V> {
        self.record(Call::Take, run)
    }
}

impl<C: Clone, M: Sequential<C>> Drop for Process<'_, C, M> {
    fn drop(&mut self) {
        self.monitor.in_use[self.number].store(false, Ordering::Release);
    }
}

impl<C: Clone, M: Sequential<C>> fmt::Debug for Process<'_, C, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Process").field(&self.number).finish()
    }
}
