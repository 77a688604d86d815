//! Runs the stages of a [`dittoq`] pipeline across machines, on NATS JetStream.
//!
//! A [durable](dittoq::Pipeline::durable) pipeline with the backend [`Nats`] runs in one process,
//! and needs no server, until its config says otherwise:
//!
//! ```toml
//! [nats]
//! url = "nats://queue.example.com:4222"
//!
//! [channels.square]
//! transport = "nats"
//! ```
//!
//! The stage's channel is then a work queue on the server, shared by every process that runs the
//! stage. Handlers, retries, dead letters and metrics stay as they are.
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let config = dittoq::Config::default();
//! let pipeline = dittoq::Pipeline::durable(&config)
//!     .backend(dittoq_nats::Nats)
//!     .stage("square", |number: u64| async move { Ok(number * number) })
//!     .start()
//!     .await?;
//! pipeline.input().send(12).await?;
//! assert_eq!(pipeline.join().await.outputs, [144]);
//! # Ok(())
//! # }
//! ```
//!
//! # The contract
//!
//! - A task that the server has stored runs **at least once**. It is acknowledged when it has
//!   ended, and all that came of it has ended or is stored too. Otherwise it is delivered again.
//! - An output's message id is derived from its task's, so the server stores it **once** however
//!   often the task runs within the duplicate window.
//! - A task's delay, its attempts and the time of its next one are **on the server**, and outlast
//!   every worker.
//! - A task that fails for good moves to the channel `NAME.dead`, besides being a
//!   [`DeadLetter`](dittoq::pipeline::DeadLetter) in the process where it failed. So does a task
//!   whose process has died `max_crashes` times while running it.
//!
//! This crate's [`Pipeline`] is such a pipeline under another name. A [`Sender`] stores tasks from
//! a program that runs no stage, and a [`WorkQueue`] shows what the server holds. Tasks are serde
//! types, stored as JSON. The server must be nats-server 2.9 or later.

mod address;
mod answers;
mod api;
mod backend;
mod channel;
mod connection;
mod consumer;
mod dead;
mod delivery;
mod error;
mod events;
mod headers;
mod headroom;
mod held;
mod id;
mod lock;
mod name;
mod ordered;
mod pipeline;
mod publish;
mod pull;
mod queue;
mod records;
mod refusal;
mod retry;
mod safety;
mod security;
mod sender;
mod settle;
mod state;
mod stored;
mod stream;
mod time;
mod unreadable;
mod waiting;
mod work_queue;
mod worker;

pub use backend::Nats;
pub use dead::Failure;
pub use error::{Error, ErrorKind};
pub use ordered::OrderedSender;
pub use pipeline::Pipeline;
pub use sender::Sender;
pub use stored::Stored;
pub use work_queue::{Status, WorkQueue};
