//! Async channels and job pipelines for idempotent tasks.
//!
//! No task is lost, and only receivers that ask at the same moment may get the same one. A
//! [`Pipeline`] runs handlers on such channels, and commits one result for each task, however often
//! it is retried, hedged or duplicated.
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let config: dittoq::Config = "[channels.greetings]\nstrategy = 'set-queue'".parse()?;
//! let (tx, mut rx) = config.channel("greetings").build()?;
//! tx.send("Mars").await?;
//! assert_eq!(rx.recv().await, Some("Mars"));
//! # Ok(())
//! # }
//! ```
//!
//! | Module | For |
//! |---|---|
//! | [`mod@channel`] | Senders and receivers, on any [`Strategy`] |
//! | [`pipeline`] | Stages of workers, with retries, hedging and dead letters |
//! | [`config`] | Settings from a file and the environment, which can change while tasks flow |
//! | [`metrics`] | Throughput and duplicates, for Prometheus or any `metrics` recorder |
//! | [`audit`] | Channels that check their own contract while they run |
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `pipeline` | yes | The module of that name |
//! | `prometheus` | yes | `metrics::install` |
//! | `stm` | no | The strategy `stm-stack` |

pub mod audit;
pub mod channel;
pub mod config;
pub mod metrics;
#[cfg(feature = "pipeline")]
pub mod pipeline;

mod capacity;
mod spelling;
mod strategy;

pub use capacity::Capacity;
pub use channel::{
    BuildError, ChannelBuilder, Delivery, OwnedPermit, Permit, PermitIterator, Receiver,
    RecvTimeoutError, ReserveManyError, SendError, SendSink, SendTimeoutError, Sender,
    SharedReceiver, Stats, TryRecvError, TrySendError, WeakSender, bounded, channel, unbounded,
};
pub use config::Config;
#[cfg(feature = "pipeline")]
pub use pipeline::{Handler, Pipeline};
pub use strategy::{Order, ParseStrategyError, Strategy};
