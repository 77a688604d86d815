//! Records what concurrent objects do, and checks it against what they promise.
//!
//! A *history* is a list of [`Operation`]s, each with the interval in which it ran. It *holds*
//! if every operation can be given an instant in its interval so that, in that order, a
//! sequential model gives the same answers. If it does not, a [`Witness`] shows why.
//!
//! - [`check`] decides a history of a queue or a stack in O(n log n).
//! - [`search`] decides a history of any [`Sequential`] model by trying every order.
//! - A [`Monitor`] records a history around anybody's object while it runs.
//! - [`Online`] checks an endless history in bounded memory.
//! - [`mod@format`] writes history files, and reads them with the `read` feature.
//!
//! ```
//! use std::{collections::VecDeque, sync::Mutex, thread};
//! use dittoq_check::{Model, Monitor};
//!
//! let queue = Mutex::new(VecDeque::new());
//! let monitor = Monitor::algorithm_w(Model::QUEUE.exact(), 2);
//! thread::scope(|scope| {
//!     for values in [0..100, 100..200] {
//!         scope.spawn(|| {
//!             let mut process = monitor.join().unwrap();
//!             for value in values {
//!                 process.put(value, |value| queue.lock().unwrap().push_back(value));
//!                 process.take(|| queue.lock().unwrap().pop_front());
//!             }
//!         });
//!     }
//! });
//! assert!(monitor.verdict().holds());
//! ```

pub mod format;

mod fast;
mod model;
mod online;
mod operation;
mod record;
mod search;
mod timeline;
mod verdict;

pub use fast::{InvalidHistory, check};
pub use model::Model;
pub use online::Online;
pub use operation::{Access, Call, Operation};
pub use record::{AlgorithmW, Counter, Monitor, Process, Recorder};
pub use search::{Sequential, SnapshotCall, SnapshotModel, search};
pub use timeline::timeline;
pub use verdict::{Verdict, Witness};
