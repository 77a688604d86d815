//! Channels with many senders and many receivers, on any [`Strategy`](crate::Strategy).
//!
//! Every channel keeps this contract:
//!
//! 1. A task that a send accepted is delivered at least once, while a receiver keeps receiving.
//! 2. Two receives return the same task only if they overlap in time.
//! 3. Counting such duplicates as one receive, tasks come in the strategy's
//!    [`Order`](crate::Order), and "empty" was true at some moment of the call.
//!
//! An *exact* channel, from [`bounded`], [`unbounded`] or [`ChannelBuilder::build_exact`], never
//! gives a task to two receives, and carries any task that is `Send`.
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

// To learn how a channel works, read `state.rs` first, then `subqueues.rs`, `sending.rs`,
// `receiving.rs` and `waking.rs`. The fast paths are in `sender.rs` and `receiver.rs`.

mod array_takers;
mod attachment;
#[cfg(all(test, not(dittoq_loom)))]
mod audit_tests;
mod audited;
mod batch;
mod builder;
mod control;
mod delivery;
mod error;
mod executor;
#[cfg(feature = "pipeline")]
pub(crate) mod for_pipeline;
mod handle;
mod held_capacity;
mod iter;
mod permit;
mod permit_count;
mod reading;
mod receiver;
mod receiving;
mod reserving;
mod send_buffer;
mod sender;
mod sending;
mod sequence_map;
mod shared;
mod shared_receiver;
mod signals;
mod sink;
mod sleep_rate;
mod stall;
mod stall_timer;
mod state;
mod storage;
mod subqueue;
mod subqueues;
mod takers;
mod timeout;
mod wait_queue;
mod waking;
mod weak;
mod yielding;

pub(crate) use attachment::Attachment;
pub use builder::{ChannelBuilder, bounded, channel, unbounded};
pub use delivery::Delivery;
pub use error::{
    BuildError, RecvTimeoutError, ReserveManyError, SendError, SendTimeoutError, TryRecvError,
    TrySendError,
};
pub use iter::{IntoIter, Iter};
pub use permit::{OwnedPermit, Permit, PermitIterator};
pub use reading::Stats;
#[cfg(feature = "pipeline")]
pub(crate) use reading::StrategyReading;
pub(crate) use reading::{Observer, Reading, Source};
pub use receiver::Receiver;
pub use sender::Sender;
pub use shared_receiver::SharedReceiver;
pub use sink::SendSink;
pub use weak::WeakSender;
