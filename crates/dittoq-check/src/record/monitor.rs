//! Recording around anybody's object.

use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Recorder;
use super::log::Log;
use crate::{Call, Operation, Sequential, Verdict, Witness};

/// Records the calls `C` that threads make on one object, and holds them to the model `M`.
///
/// Recording never waits for another thread, and any thread may ask for the [`verdict`](Self::verdict) at any time
/// without the others' help. The whole history is kept; [`Online`](crate::Online) is for endless
/// ones. The [crate's front page](crate) has an example.
pub struct Monitor<C: Clone, M: Sequential<C>> {
    model: M,
    recorder: Box<dyn Recorder>,
    seats: Box<[Seat<C, M::Reply>]>,
    violation: OnceLock<Witness<C, M::Reply>>,
}

struct Seat<C, R> {
    taken: AtomicBool,
    log: Log<Entry<C, R>>,
}

struct Entry<C, R> {
    call: C,
    start: i64,
    response: OnceLock<(i64, R)>,
}

impl<C: Clone, M: Sequential<C>> Monitor<C, M> {
    /// A monitor for as many processes as the recorder has.
    pub fn new(model: M, recorder: impl Recorder + 'static) -> Self {
        let seat = |_| Seat {
            taken: AtomicBool::new(false),
            log: Log::new(),
        };
        Self {
            model,
            seats: (0..recorder.processes()).map(seat).collect(),
            recorder: Box::new(recorder),
            violation: OnceLock::new(),
        }
    }

    /// Becomes one of the processes, until the handle drops. `None` if all are in use.
    pub fn join(&self) -> Option<Process<'_, C, M>> {
        // Acquires from the drop of the seat's last holder.
        let free = |seat: &Seat<_, _>| !seat.taken.swap(true, Ordering::Acquire);
        Some(Process {
            monitor: self,
            number: self.seats.iter().position(free)?,
        })
    }

    /// The history up to now. Operations in flight are pending.
    pub fn history(&self) -> Vec<Operation<C, M::Reply>> {
        self.history_at(self.recorder.now())
    }

    /// The logs are read one after another, so they are cut at one time. Whatever a response
    /// before the cut depended on was logged before it ran, and so is seen here.
    fn history_at(&self, cut: i64) -> Vec<Operation<C, M::Reply>> {
        let mut history = Vec::new();
        for (process, seat) in (0..).zip(&self.seats) {
            for entry in seat.log.iter().take_while(|entry| entry.start <= cut) {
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

    /// Checks the history up to now. Once it is violated, it stays so.
    pub fn verdict(&self) -> Verdict<C, M::Reply> {
        self.verdict_at(self.recorder.now())
    }

    fn verdict_at(&self, cut: i64) -> Verdict<C, M::Reply> {
        if let Some(witness) = self.violation.get() {
            return Verdict::Violated(witness.clone());
        }
        match self.model.decide(&self.history_at(cut)) {
            Verdict::Violated(witness) => {
                Verdict::Violated(self.violation.get_or_init(|| witness).clone())
            }
            other => other,
        }
    }
}

impl<C: Clone, M: Sequential<C>> fmt::Debug for Monitor<C, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor")
            .field("processes", &self.seats.len())
            .finish_non_exhaustive()
    }
}

/// One participant of a [`Monitor`].
pub struct Process<'a, C: Clone, M: Sequential<C>> {
    monitor: &'a Monitor<C, M>,
    number: usize,
}

impl<C: Clone, M: Sequential<C>> Process<'_, C, M> {
    /// The number that this process has in the history.
    pub fn number(&self) -> usize {
        self.number
    }

    /// The monitor's [`verdict`](Monitor::verdict), reached by this process alone.
    pub fn verdict(&mut self) -> Verdict<C, M::Reply> {
        let monitor = self.monitor;
        monitor.verdict_at(monitor.recorder.start(self.number))
    }

    /// Records `call` around `run`, which performs it. If `run` panics, the call stays pending.
    pub fn record(&mut self, call: C, run: impl FnOnce() -> M::Reply) -> M::Reply {
        let Monitor {
            recorder, seats, ..
        } = self.monitor;
        let entry = seats[self.number].log.push(Entry {
            call,
            start: recorder.start(self.number),
            response: OnceLock::new(),
        });
        let reply = run();
        let end = recorder.end(self.number);
        entry.response.get_or_init(|| (end, reply.clone()));
        reply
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
        let seat = &self.monitor.seats[self.number];
        seat.taken.store(false, Ordering::Release);
    }
}

impl<C: Clone, M: Sequential<C>> fmt::Debug for Process<'_, C, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Process").field(&self.number).finish()
    }
}
