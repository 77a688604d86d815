//! Channels that check their own contract while they run.
//!
//! An audit records when each task was put and taken, by number and never by content. A background
//! thread holds that history to the contract of the channel's strategy. It needs no runtime, never
//! blocks the channel, and skips tasks when it falls behind.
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
//! A violation also raises `dittoq_audit_violations_total`, and is logged once as a `tracing`
//! error. [`Audited`] puts the same auditor around any other queue or stack.

mod auditor;
mod collection;
mod examiner;
mod probe;
mod schedule;
mod settings;
#[cfg(all(test, not(dittoq_loom)))]
mod tests;
mod verdict;
mod window;
mod worker;

pub(crate) use auditor::{AuditObserver, AuditReading, Auditor, Blind, Subject};
pub use collection::{Audited, AuditedBuilder};
pub use dittoq_check::Model;
pub use dittoq_core::Collection;
pub(crate) use probe::{Call, Tap};
pub use settings::{Mode, ParseError, Recorder};
pub use verdict::{Audit, Counts, Verdict, Violation};
