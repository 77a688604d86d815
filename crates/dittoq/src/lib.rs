//! Async channels and job pipelines for idempotent tasks.

pub mod audit;
pub mod channel;
pub mod config;
pub mod metrics;
#[cfg(feature = "pipeline")]
pub mod pipeline;

mod capacity;
#[cfg(feature = "pipeline")]
mod dispatch;
mod spelling;
mod strategy;

pub use capacity::Capacity;
pub use channel::{
    BuildError, ChannelBuilder, Delivery, Permit, Receiver, RecvTimeoutError, SendError, SendSink,
    SendTimeoutError, Sender, Stats, TryRecvError, TrySendError, WeakSender, channel,
};
pub use config::Config;
#[cfg(feature = "pipeline")]
pub use pipeline::{Handler, Pipeline};
pub use strategy::{Order, ParseStrategyError, Strategy};
