//! The concurrent structures under dittoq. Each works alone, with no runtime.
//!
//! A [`Collection`] is a queue or a stack. One with *multiplicity* never loses a task, but may
//! give the same task to takes that overlap in time. An exact one never does.

#![allow(unsafe_code)]

pub mod consensus;
pub mod queue;
pub mod snapshot;
pub mod stack;

mod collection;
mod holder;

#[doc(hidden)]
pub mod array;
#[doc(hidden)]
pub mod sync;

pub use collection::Collection;
pub use holder::Holder;
