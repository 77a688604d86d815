//! A queue of slots in recycled segments. It is the storage of the strategies `array`, `set-array`
//! and `work-stealing`.
//!
//! This module is shared with the other dittoq crates, and is not part of the public API.
//!
//! # Invariant
//! Every task has a *position*, and positions only grow. A put reserves positions by advancing the
//! [`Tail`], writes their slots, and stamps each slot with its position. A take advances a *head*
//! past stamped slots, and never writes to a slot. A FIFO array has one head. A work-stealing array
//! has one for each *run* of slots in its first segment, so that takers in different runs share no
//! cache line.
//!
//! # When an operation takes effect
//! A put takes effect when it reserves its position. So a take that meets a reserved slot with no
//! stamp returns [`TakeError::Busy`], never "empty".
//!
//! A take takes effect at the compare-and-swap that advances the head past its slot, whichever
//! taker wins it. Only the winner then moves the task out. An array with multiplicity treats *plain
//! data* (tasks with nothing to drop) differently: each taker clones the task before the race, and
//! a loser keeps its clone if no other task follows. That is a legal duplicate, because the loser
//! read the head before the winner advanced it, so their calls overlap.
//!
//! An end of the array that has only one user may replace its compare-and-swap with a plain store.
//! `single_taker.rs` explains that for takes, and `bias.rs` for puts.
//!
//! # Who frees what
//! Segments are reference counted. The segment list keeps a segment alive until all its slots are
//! taken, and so does each taker that has *pinned* it. Whoever releases the last reference recycles
//! or frees the segment. A put needs no pin, because its unstamped slot cannot be taken. Tasks that
//! are left inside are dropped with the array.

mod bias;
mod contention;
mod free_list;
mod order;
mod put;
mod runs;
mod segment;
mod segment_list;
mod shared;
mod single_taker;
mod slot;
mod speed;
mod standalone;
mod tail;
mod take;

pub use contention::{Contention, SpinWait, spin_for};
pub use order::TakeOrder;
pub use put::{Reservation, TryPutError};
pub use shared::{Array, drop_each};
pub use speed::use_plain_stores_at_any_speed;
pub use standalone::{SetArray, WorkStealing};
pub use tail::{DetachedTail, Flags, ReserveError, ReservedRange, Tail, TailWord};
pub use take::{Sharing, TakeError, Taken, Taker};
