//! Senders and receivers that change their ways at random.

use std::ops::Range;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Instant;

use dittoq::audit::{Audit, Verdict};
use dittoq::{Receiver, Sender, TryRecvError, TrySendError};
use dittoq_load::Task;
use futures::executor::block_on;

use super::roll::Roll;

/// The size of a task on the heap.
const BYTES: usize = 64;

/// The most calls of one kind in a row, and the most tasks in a batch.
const STREAK: u32 = 64;
const BATCH: usize = 48;

/// The channel is closed. For a receiver, it is also drained.
struct Ended;

pub struct Actor {
    audit: Audit,
    /// How many tasks it moves between verdicts, and how many it has moved since the last.
    lead: u64,
    moved: u64,
    roll: Roll,
}

impl Actor {
    pub fn new(audit: Audit, lead: u64) -> Self {
        Self {
            audit,
            lead,
            moved: 0,
            roll: Roll::default(),
        }
    }

    /// Sends `ids` until they or the time run out, but always some. Then it leaves, or `closes`.
    pub fn send<T: Task>(
        mut self,
        mut tx: Sender<T>,
        mut ids: Range<u64>,
        until: Instant,
        closes: bool,
    ) -> Roll {
        loop {
            let way = fastrand::u8(..8);
            let streak =
                (0..fastrand::u32(1..=STREAK)).try_for_each(|_| self.send_once(way, &tx, &mut ids));
            if streak.is_err() || Instant::now() >= until {
                break;
            }
            tx = tx.clone();
        }
        if closes {
            tx.close();
        }
        self.roll
    }

    fn send_once<T: Task>(
        &mut self,
        way: u8,
        tx: &Sender<T>,
        ids: &mut Range<u64>,
    ) -> Result<(), Ended> {
        let size = if way < 6 {
            1
        } else {
            fastrand::usize(1..=BATCH)
        };
        let offered = ids.start..ids.start + size as u64;
        if offered.end > ids.end {
            return Err(Ended);
        }
        ids.start = offered.end;
        let task = || T::new(offered.start, BYTES);
        let batch = || offered.clone().map(|id| T::new(id, BYTES));
        let is_open = match way {
            0 => Some(tx.send_blocking(task()).is_ok()),
            1 => Some(block_on(tx.send(task())).is_ok()),
            2 => Some(block_on(tx.reserve()).map(|it| it.send(task())).is_ok()),
            3 => match tx.try_send(task()) {
                Err(TrySendError::Full(_)) => give_way(),
                sent => Some(sent.is_ok()),
            },
            4 => (self.or_cancel(tx.send(task()))).map(|sent| sent.is_ok()),
            5 => (self.or_cancel(tx.reserve())).map(|it| it.map(|it| it.send(task())).is_ok()),
            6 => Some(block_on(tx.send_many(batch())).is_ok()),
            _ => (self.or_cancel(tx.send_many(batch()))).map(|sent| sent.is_ok()),
        };
        match is_open {
            Some(true) => self.roll.accepted.extend(offered),
            // A batch that is cut short may have sent some tasks. Any other call has sent nothing.
            _ if way >= 6 => self.roll.perhaps.extend(offered),
            _ => {}
        }
        let is_violated = self.finds_violation(size);
        (is_open != Some(false) && !is_violated)
            .then_some(())
            .ok_or(Ended)
    }

    /// Receives until the channel ends.
    pub fn receive<T: Task + AsRef<[u64]>>(mut self, rx: &mut Receiver<T>) -> Roll {
        let mut tasks = Vec::new();
        loop {
            let way = fastrand::u8(..7);
            for _ in 0..fastrand::u32(1..=STREAK) {
                if self.receive_once(way, rx, &mut tasks).is_err() {
                    return self.roll;
                }
                // Senders may be waiting for room, so even a violation does not stop a receiver.
                self.finds_violation(tasks.len().max(1));
                (self.roll.received).extend(tasks.drain(..).map(|task| intact_id(task.as_ref())));
            }
            *rx = rx.clone();
        }
    }

    fn receive_once<T: Task>(
        &mut self,
        way: u8,
        rx: &mut Receiver<T>,
        tasks: &mut Vec<T>,
    ) -> Result<(), Ended> {
        let limit = fastrand::usize(1..=BATCH);
        let is_end = |count| (count == 0).then_some(None);
        let answer = match way {
            0 => Some(rx.recv_blocking()),
            1 => Some(block_on(rx.recv())),
            2 => Some(block_on(rx.recv_delivery()).map(|delivery| delivery.into_inner())),
            3 => match rx.try_recv() {
                Err(TryRecvError::Empty) => give_way(),
                taken => Some(taken.ok()),
            },
            4 => self.or_cancel(rx.recv()),
            5 => is_end(block_on(rx.recv_many(tasks, limit))),
            _ => self.or_cancel(rx.recv_many(tasks, limit)).and_then(is_end),
        };
        tasks.extend(answer.map(|task| task.ok_or(Ended)).transpose()?);
        Ok(())
    }

    /// Polls a call once. One that must wait is left in line long enough to be woken, and dropped.
    fn or_cancel<R>(&mut self, call: impl Future<Output = R>) -> Option<R> {
        let mut call = pin!(call);
        if let Poll::Ready(answer) = call.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return Some(answer);
        }
        self.roll.cancelled += 1;
        give_way()
    }

    /// Asks for the verdict, if that is due after these tasks.
    fn finds_violation(&mut self, tasks: usize) -> bool {
        self.moved += tasks as u64;
        if self.moved < self.lead {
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

fn give_way<R>() -> Option<R> {
    thread::yield_now();
    None
}
