//! Async channels and job pipelines for idempotent tasks.

mod capacity;
mod channel;
mod spelling;
mod strategy;

pub use capacity::Capacity;
pub use strategy::{Order, ParseStrategyError, Strategy};
