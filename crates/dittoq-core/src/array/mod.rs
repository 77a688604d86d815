//! Slots in recycled segments: the storage under `array`, `set-array` and `work-stealing`.
//!
//! Shared with the other dittoq crates, and not part of the public API.
//!
//! # Invariant
//! Every task has a *position*, which only grows. A put reserves positions by moving the
//! [`Gate`], writes its slots, and stamps each with its position. A take moves a *head* past
//! stamped slots, and never writes to a slot. A FIFO array has one head. An array of runs has one
//! for each run of the first segment, so that takers in different runs share no cache line.
//!
//! # When an operation takes effect
//! A put, at its reservation: a take that meets a reserved slot with no stamp answers
//! [`Miss::Busy`], never "empty". A take, at the compare-and-swap that moves the head past its
//! slot, whoever wins it. The winner alone then moves the task out. But an array with multiplicity
//! clones plain data before the race, and a taker that loses keeps its clone if no other task
//! follows: it read the head before the winner moved it, so their calls overlap. An end with no
//! rival may use a plain store instead, as `lone` and `bias` explain.
//!
//! # Who frees what
//! A segment is kept by the chain until all its slots are taken, and by each taker that has
//! pinned it. The last to let go recycles or frees it. A put needs no pin, since its unstamped
//! slot cannot be taken. Tasks left inside are dropped with the array.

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
