//! What pipelines promise, through their public API.

#![cfg(all(feature = "pipeline", not(dittoq_loom)))]

mod batches;
mod branches;
mod chaos;
mod compile_errors;
mod completion;
mod duplicates;
mod failures;
mod feeding;
mod flow;
mod forks;
mod handlers;
mod hedging;
mod keys;
mod layers;
mod observing;
mod once;
mod options;
mod order;
mod panics;
mod quick;
mod rate;
mod reload;
mod shutdown;
mod sinks;
mod starting;
mod states;
mod streams;
mod submit;
mod support;
mod timeouts;
mod unread;
