//! History files, which are JSON Lines with one operation on each line, in any order.
//!
//! ```json
//! {"version":1}
//! {"process":0,"op":"put","value":7,"start":10,"end":14}
//! {"process":1,"op":"take","value":7,"start":12,"end":20}
//! {"process":2,"op":"take","value":null,"start":21,"end":22}
//! {"process":0,"op":"take","value":null,"start":21,"end":null}
//! ```
//!
//! The first line is optional. A take of `null` found the collection empty, and an `end` of `null`
//! marks an operation that never returned. `enqueue`, `push`, `dequeue` and `pop` are accepted for
//! `op`, and unknown fields are ignored.

#[cfg(feature = "read")]
mod line;
#[cfg(feature = "read")]
mod read;
mod value;
mod write;

#[cfg(feature = "read")]
pub use read::{MAX_LINE_BYTES, MAX_OPERATIONS, ReadError, read, read_at_most};
pub use value::Value;
pub use write::{VERSION, encode, write};
