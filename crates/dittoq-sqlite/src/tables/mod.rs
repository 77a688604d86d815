//! What each call does to the tables, within a transaction that the caller has begun.

pub mod browse;
pub mod channel;
pub mod clock;
pub mod dead;
mod hedge;
pub mod insert;
pub mod inspect;
pub mod lease;
mod partition;
pub mod row;
pub mod schedule;
pub mod settle;
pub mod sql;
pub mod status;
mod task;
pub mod transaction;

/// The key of a row in the table of channels.
pub type ChannelId = i64;
