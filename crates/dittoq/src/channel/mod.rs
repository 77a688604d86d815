//! Channels with many senders and many receivers, on any [`Strategy`](crate::Strategy).
//!
//! Every channel keeps this contract:
//!
//! 1. A task that a send accepted is delivered at least once, while a receiver keeps receiving.
//! 2. Two receives return the same task only if they overlap in time.
//! 3. Counting such duplicates as one receive, tasks come in the strategy's
//!    [`Order`](crate::Order), and "empty" was true at some moment of the call.
//!
//! A channel needs no runtime: threads and the tasks of any executor can share one.
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let (tx, mut rx) = dittoq::channel("squares").capacity(16).build::<u64>()?;
//! tx.send(7).await?;
//! drop(tx);
//! assert_eq!(rx.recv().await, Some(7));
//! assert_eq!(rx.recv().await, None);
//! # Ok(())
//! # }
//! ```

mod audited;
mod batch;
mod builder;
mod delivery;
mod error;
mod handle;
mod lane;
mod pace;
mod permit;
mod reading;
mod receiver;
mod receiving;
mod sender;
mod sending;
mod shared;
mod sink;
mod state;
mod storage;
mod waiters;
mod waiting;

pub(crate) use builder::Attachment;
pub use builder::{ChannelBuilder, channel};
pub use delivery::Delivery;
pub use error::{
    BuildError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
};
pub use permit::Permit;
pub use reading::Stats;
pub(crate) use reading::{Reading, Source, StrategyReading};
pub use receiver::Receiver;
pub use sender::{Sender, WeakSender};
pub use sink::SendSink;

#[cfg(feature = "pipeline")]
pub(crate) mod vacancy;
