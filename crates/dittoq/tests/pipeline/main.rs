//! What pipelines promise, through their public API.

#![cfg(all(feature = "pipeline", not(dittoq_loom)))]

mod batches;
mod branches;
mod cancelling;
mod chaos;
mod compile_errors;
mod completion;
mod dead_store;
mod delays;
mod duplicates;
mod failures;
mod feeding;
mod flow;
mod forks;
mod handlers;
mod hedging;
mod inspecting;
mod keys;
mod observing;
mod once;
mod options;
mod order;
mod overrides;
mod panics;
mod partitions;
mod pausing;
mod priorities;
mod quick;
mod rate;
mod reload;
mod schedules;
mod shutdown;
mod sinks;
mod starting;
mod states;
mod status;
mod streams;
mod submit;
mod support;
mod timeouts;
mod unread;
mod waits;
