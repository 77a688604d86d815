//! Runs a command on the lines of a job, with no shell, and keeps what the command prints.
//!
//! Start at [`runner`], which takes one run from its start to its end.

mod active_run;
mod backlog;
mod batches;
mod children;
mod clock;
mod columns;
mod definition;
mod exec;
mod halt_barrier;
mod handler;
mod job_lines;
mod live;
mod open_files;
mod outcome;
mod pipe;
mod placeholder;
mod process_group;
mod reporting;
mod runner;
mod slots;
mod spill_buffer;
mod spill_file;
mod template;
mod watchdog;

pub use backlog::{Backlog, OutputPosition};
pub use batches::batches;
pub use children::Children;
pub use columns::Columns;
pub use definition::Command;
pub use halt_barrier::HaltBarrier;
pub use handler::{AsInvocation, CommandHandler, Destination, Success};
pub use job_lines::JobLines;
pub use live::LiveQueue;
pub use open_files::raise_open_file_limit;
pub use outcome::{FailedRun, Failure, Output};
pub use reporting::Reporting;
pub use runner::{Invocation, Limits, ProcessContext, Runner};
pub use slots::Slots;
pub use spill_buffer::SpillBuffer;
pub use template::{Syntax, Template};
pub use watchdog::Watchdog;
