//! The senders and receivers of a soak, which choose their calls at random.

use std::ops::Range;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Instant;

use dittoq::audit::{Audit, Verdict};
use dittoq::{Receiver, Sender, TryRecvError, TrySendError};
use dittoq_load::Task;
use futures::executor::block_on;

use super::delivery_log::DeliveryLog;

/// The size of a task on the heap.
const HEAP_TASK_BYTES: usize = 64;

/// The maximum number of consecutive calls of one kind.
const MAX_STREAK: u32 = 64;
/// The maximum number of tasks in a batch.
const MAX_BATCH: usize = 48;

/// The client must stop. A receiver stops once the channel is closed and drained. A sender stops
/// once the channel is closed, its ids are used up, or the audit has found a violation.
struct Stop;

/// The calls that a sender chooses from. A `Cancellable` call is dropped if it has to wait.
#[derive(Clone, Copy)]
enum SendCall {
    Blocking,
    Async,
    Reserve,
    Try,
    CancellableAsync,
    CancellableReserve,
    Batch,
    CancellableBatch,
}

impl SendCall {
    fn random() -> Self {
        let all = [
            Self::Blocking,
            Self::Async,
            Self::Reserve,
            Self::Try,
            Self::CancellableAsync,
            Self::CancellableReserve,
            Self::Batch,
            Self::CancellableBatch,
        ];
        all[fastrand::usize(..all.len())]
    }

    fn is_batch(self) -> bool {
        matches!(self, Self::Batch | Self::CancellableBatch)
    }
}

/// The calls that a receiver chooses from. A `Cancellable` call is dropped if it has to wait.
#[derive(Clone, Copy)]
enum RecvCall {
    Blocking,
    Async,
    Delivery,
    Try,
    CancellableAsync,
    Batch,
    CancellableBatch,
}

impl RecvCall {
    fn random() -> Self {
        let all = [
            Self::Blocking,
            Self::Async,
            Self::Delivery,
            Self::Try,
            Self::CancellableAsync,
            Self::Batch,
            Self::CancellableBatch,
        ];
        all[fastrand::usize(..all.len())]
    }
}

/// The state of one sender or receiver.
pub struct Client {
    audit: Audit,
    /// How many tasks the client moves before it asks for the verdict again.
    verdict_interval: u64,
    /// How many tasks the client has moved since it last asked.
    moved: u64,
    log: DeliveryLog,
}

impl Client {
    pub fn new(audit: Audit, verdict_interval: u64) -> Self {
        Self {
            audit,
            verdict_interval,
            moved: 0,
            log: DeliveryLog::default(),
        }
    }

    /// Makes at least one call, and goes on until `ids` are used up or `until` has passed. Then it
    /// closes the channel if `closes` is set.
    pub fn send<T: Task>(
        mut self,
        mut tx: Sender<T>,
        mut ids: Range<u64>,
        until: Instant,
        closes: bool,
    ) -> DeliveryLog {
        loop {
            let call = SendCall::random();
            let streak = (0..fastrand::u32(1..=MAX_STREAK))
                .try_for_each(|_| self.send_once(call, &tx, &mut ids));
            if streak.is_err() || Instant::now() >= until {
                break;
            }
            tx = tx.clone();
        }
        if closes {
            tx.close();
        }
        self.log
    }

    fn send_once<T: Task>(
        &mut self,
        call: SendCall,
        tx: &Sender<T>,
        ids: &mut Range<u64>,
    ) -> Result<(), Stop> {
        let size = match call.is_batch() {
            true => fastrand::usize(1..=MAX_BATCH),
            false => 1,
        };
        let offered = ids.start..ids.start + size as u64;
        if offered.end > ids.end {
            return Err(Stop);
        }
        ids.start = offered.end;
        let task = || T::new(offered.start, HEAP_TASK_BYTES);
        let batch = || offered.clone().map(|id| T::new(id, HEAP_TASK_BYTES));
        // This is `None` if the channel was full, so that the call failed or was cancelled.
        let is_open = match call {
            SendCall::Blocking => Some(tx.send_blocking(task()).is_ok()),
            SendCall::Async => Some(block_on(tx.send(task())).is_ok()),
            SendCall::Reserve => Some(block_on(tx.reserve()).map(|it| it.send(task())).is_ok()),
            SendCall::Try => match tx.try_send(task()) {
                Err(TrySendError::Full(_)) => yield_and_give_up(),
                sent => Some(sent.is_ok()),
            },
            SendCall::CancellableAsync => {
                (self.poll_or_cancel(tx.send(task()))).map(|sent| sent.is_ok())
            }
            SendCall::CancellableReserve => {
                (self.poll_or_cancel(tx.reserve())).map(|it| it.map(|it| it.send(task())).is_ok())
            }
            SendCall::Batch => Some(block_on(tx.send_many(batch())).is_ok()),
            SendCall::CancellableBatch => {
                (self.poll_or_cancel(tx.send_many(batch()))).map(|sent| sent.is_ok())
            }
        };
        match is_open {
            Some(true) => self.log.accepted.extend(offered),
            // A batch that is cancelled or fails may have sent some tasks. Any other such call has
            // sent nothing.
            _ if call.is_batch() => self.log.maybe_sent.extend(offered),
            _ => {}
        }
        let is_violated = self.finds_violation(size);
        (is_open != Some(false) && !is_violated)
            .then_some(())
            .ok_or(Stop)
    }

    /// Receives until the channel ends.
    pub fn receive<T: Task + AsRef<[u64]>>(mut self, rx: &mut Receiver<T>) -> DeliveryLog {
        let mut tasks = Vec::new();
        loop {
            let call = RecvCall::random();
            for _ in 0..fastrand::u32(1..=MAX_STREAK) {
                if self.receive_once(call, rx, &mut tasks).is_err() {
                    return self.log;
                }
                // Senders may be waiting for room, so even a violation does not stop a receiver.
                self.finds_violation(tasks.len().max(1));
                (self.log.received).extend(tasks.drain(..).map(|task| intact_id(task.as_ref())));
            }
            *rx = rx.clone();
        }
    }

    fn receive_once<T: Task>(
        &mut self,
        call: RecvCall,
        rx: &mut Receiver<T>,
        tasks: &mut Vec<T>,
    ) -> Result<(), Stop> {
        let limit = fastrand::usize(1..=MAX_BATCH);
        let is_end = |count| (count == 0).then_some(None);
        // This is `Some(None)` at the end of the channel, and `None` if there is no task to add.
        let answer = match call {
            RecvCall::Blocking => Some(rx.recv_blocking()),
            RecvCall::Async => Some(block_on(rx.recv())),
            RecvCall::Delivery => {
                Some(block_on(rx.recv_delivery()).map(|delivery| delivery.into_inner()))
            }
            RecvCall::Try => match rx.try_recv() {
                Err(TryRecvError::Empty) => yield_and_give_up(),
                taken => Some(taken.ok()),
            },
            RecvCall::CancellableAsync => self.poll_or_cancel(rx.recv()),
            RecvCall::Batch => is_end(block_on(rx.recv_many(tasks, limit))),
            RecvCall::CancellableBatch => self
                .poll_or_cancel(rx.recv_many(tasks, limit))
                .and_then(is_end),
        };
        tasks.extend(answer.map(|task| task.ok_or(Stop)).transpose()?);
        Ok(())
    }

    /// Polls a call once. If the call must wait, this yields so that the call may be woken, and
    /// then cancels it.
    fn poll_or_cancel<R>(&mut self, call: impl Future<Output = R>) -> Option<R> {
        let mut call = pin!(call);
        if let Poll::Ready(answer) = call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return Some(answer);
        }
        self.log.cancelled += 1;
        yield_and_give_up()
    }

    /// Counts `tasks` more tasks, and asks for the verdict if that is due. Returns whether it found
    /// a violation.
    fn finds_violation(&mut self, tasks: usize) -> bool {
        self.moved += tasks as u64;
        if self.moved < self.verdict_interval {
            return false;
        }
        self.moved = 0;
        self.audit.verdict() != Verdict::PresumedCorrect
    }
}

/// Returns the id that fills every word of a task, or `None` if the task is torn or damaged.
fn intact_id(words: &[u64]) -> Option<u64> {
    let (&id, rest) = words.split_first()?;
    rest.iter().all(|&word| word == id).then_some(id)
}

fn yield_and_give_up<R>() -> Option<R> {
    thread::yield_now();
    None
}
