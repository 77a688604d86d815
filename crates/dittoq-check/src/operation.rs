//! The entries of a history.

use std::fmt;

/// One call `C`, its reply `R`, and the interval in which it ran.
///
/// One operation *precedes* another exactly when it ends strictly before the other starts.
/// Otherwise they are concurrent. Times have no unit: only their order counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operation<C, R> {
    process: u64,
    call: C,
    start: i64,
    response: Option<(i64, R)>,
}

impl<C, R> Operation<C, R> {
    /// Creates an operation that returned.
    pub fn returned(process: u64, call: C, reply: R, start: i64, end: i64) -> Self {
        Self {
            response: Some((end, reply)),
            ..Self::pending(process, call, start)
        }
    }

    /// Creates an operation that has not returned. It may or may not have taken effect.
    pub fn pending(process: u64, call: C, start: i64) -> Self {
        Self {
            process,
            call,
            start,
            response: None,
        }
    }

    /// Returns the process that made the call. No verdict depends on it.
    pub fn process(&self) -> u64 {
        self.process
    }

    /// Returns the call.
    pub fn call(&self) -> &C {
        &self.call
    }

    /// Returns the reply, or `None` if the operation is pending.
    pub fn reply(&self) -> Option<&R> {
        self.response.as_ref().map(|(_, reply)| reply)
    }

    /// Returns the start, which is no later than the true instant of the call.
    pub fn start(&self) -> i64 {
        self.start
    }

    /// Returns the end, which is no earlier than the true instant of the return. A pending
    /// operation has no end.
    pub fn end(&self) -> Option<i64> {
        self.response.as_ref().map(|&(end, _)| end)
    }
}

/// A call on a queue or a stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call<V> {
    /// An enqueue or a push. Its reply is `None`.
    Put(V),
    /// A dequeue or a pop. Its reply is the value, or `None` if the collection was empty.
    Take,
}

/// An operation on a queue or a stack of values `V`.
pub type Access<V> = Operation<Call<V>, Option<V>>;

impl<V> Access<V> {
    /// Creates a put that returned.
    pub fn put(process: u64, value: V, start: i64, end: i64) -> Self {
        Self::returned(process, Call::Put(value), None, start, end)
    }

    /// Creates a take that returned. `value` is `None` if the collection was empty.
    pub fn take(process: u64, value: Option<V>, start: i64, end: i64) -> Self {
        Self::returned(process, Call::Take, value, start, end)
    }

    /// Returns the value that was put or taken, if there is one.
    pub fn value(&self) -> Option<&V> {
        match &self.call {
            Call::Put(value) => Some(value),
            Call::Take => self.reply()?.as_ref(),
        }
    }

    /// Returns whether this is a put.
    pub fn is_put(&self) -> bool {
        matches!(self.call, Call::Put(_))
    }
}

/// Writes what was done, without the process or the times: `put 7`, `take 7`, `take (empty)` or
/// `take (pending)`.
impl<V: fmt::Display> fmt::Display for Access<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.call, self.reply()) {
            (Call::Put(value), Some(_)) => write!(f, "put {value}"),
            (Call::Put(value), None) => write!(f, "put {value} (pending)"),
            (Call::Take, Some(Some(value))) => write!(f, "take {value}"),
            (Call::Take, Some(None)) => f.write_str("take (empty)"),
            (Call::Take, None) => f.write_str("take (pending)"),
        }
    }
}
