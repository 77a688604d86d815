//! What pipelines promise, through their public API.

#![cfg(all(feature = "pipeline", not(dittoq_loom)))]

mod batches;
mod chaos;
mod duplicates;
mod failures;
mod feeding;
mod flow;
mod hedging;
mod keys;
mod observing;
mod order;
mod panics;
mod quick;
mod rate;
mod reload;
mod shutdown;
mod starting;
mod submit;
mod support;
mod timeouts;
mod unread;
