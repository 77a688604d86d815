//! Channels that check their own contract while they run.
//!
//! An audit records when each task was put and taken. It knows a task by a number, and never sees
//! its content. A background thread checks that history against the contract of the channel's
//! strategy. The audit needs no runtime, never blocks the channel, and skips tasks when it falls
//! behind.
//!
//! ```
//! use dittoq::audit::{Mode, Verdict};
//!
//! let (tx, mut rx) = dittoq::channel("orders").audit(Mode::Full).build::<String>()?;
//! tx.try_send("first".to_owned())?;
//! rx.try_recv()?;
//!
//! let audit = rx.audit().expect("it is not off");
//! match audit.verdict() {
//!     Verdict::PresumedCorrect => assert_eq!(audit.counts().operations, 2),
//!     Verdict::Violated(violation) => violation.save("witness.jsonl")?,
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A violation also increments `dittoq_audit_violations_total`, and is logged once as a `tracing`
//! error. [`Audited`] runs the same audit on any other queue or stack.

// An operation passes through these files in order: `call` records it, `event_log` holds it,
// `log_checker` collects it, and `subhistory` checks it. `auditor` owns the log and its checker.
mod auditor;
mod background;
mod call;
mod collection;
mod contract;
mod event_log;
mod fast_path;
mod handle;
mod log_checker;
mod observer;
mod sampling;
mod settings;
mod subhistory;
#[cfg(all(test, not(dittoq_loom)))]
mod tests;
mod verdict;

pub(crate) use auditor::Auditor;
pub(crate) use call::{CallGuard, TakeHandle};
pub use collection::{Audited, AuditedBuilder};
pub use dittoq_check::Model;
pub use dittoq_core::Collection;
pub(crate) use fast_path::{FastPath, UnseenIds};
pub use handle::Audit;
pub(crate) use observer::{AuditObserver, AuditReading};
pub use settings::{Mode, ParseError, Recorder};
pub use verdict::{Counts, Verdict, Violation};
