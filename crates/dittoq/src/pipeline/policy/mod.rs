//! The rules that a stage may follow. Each knows nothing of workers or queues, and costs a branch
//! when it is off.

mod hedge;
mod keys;
mod rate;
mod reorder;
mod retry;
mod timeout;

pub(crate) use hedge::Hedger;
pub(crate) use keys::{KeyTable, Keyed, Keys};
pub(crate) use rate::Limiter;
pub(crate) use reorder::{ReorderWindow, Sequencer};
pub(crate) use retry::{Backlog, backoff};
pub(crate) use timeout::RunTimer;
