//! The subcommands for a channel in a store: an SQLite file, PostgreSQL or NATS.
//!
//! [`submit`] stores each line as a [`task`], and a [`worker`] runs a command on the tasks.
//! [`queue`] shows and changes what the store holds, and [`ui`] does the same in a browser.

mod channel;
mod dead_letters;
mod location;
mod log;
mod printer;
pub mod queue;
mod retry;
mod runtime;
mod service;
pub mod submit;
mod task;
pub mod ui;
pub mod worker;
