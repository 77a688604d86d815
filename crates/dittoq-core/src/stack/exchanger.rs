//! A place where a put and a take can meet, and the put hand over its node.
//!
//! The slot is empty, waiting or busy. The first to arrive changes it from empty to waiting, with
//! its offer: a node from a put, nothing from a take. One of the other kind changes that to busy,
//! with its own offer, and the exchange has then happened. Only the first ever empties the slot, so
//! it cannot mistake somebody else's offer for its own.
//!
//! The race to worry about is a partner that comes as the first gives up. The first leaves by
//! swapping the slot to empty, and what it swaps out says whether the exchange happened.
//!
//! A node belongs to whoever got it out of the slot, and nobody looks inside it before that. Every
//! change is `AcqRel`, which orders the put's writes to the node before the take's reads.

use std::marker::PhantomData;
use std::ptr;

use super::list::Loose;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Relaxed};
use crate::sync::{MODEL, spin_loop};

/// The state is in the low bits of the offer.
const EMPTY: usize = 0;
const WAITING: usize = 1;
const BUSY: usize = 2;
const STATE: usize = 3;

type Word = *mut ();

fn state(word: Word) -> usize {
    word.addr() & STATE
}

fn offer_in(word: Word) -> Word {
    word.map_addr(|word| word & !STATE)
}

/// Why a visit ended without an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Miss {
    /// Nobody came.
    Timeout,
    /// Others were using the slot.
    Crowded,
}

pub(super) struct Exchanger<P> {
    slot: AtomicPtr<()>,
    nodes: PhantomData<fn(P) -> P>,
}

impl<P> Exchanger<P> {
    pub(super) fn new() -> Self {
        Self {
            slot: AtomicPtr::new(ptr::null_mut()),
            nodes: PhantomData,
        }
    }

    /// Hands the node to a take that is here, or comes within `spins`.
    pub(super) fn give(&self, node: Loose<P>, spins: u32) -> Result<(), (Loose<P>, Miss)> {
        let node = node.into_raw();
        match self.exchange(node, spins) {
            Ok(_) => Ok(()),
            // SAFETY: no exchange happened, so the node is still ours.
            Err(miss) => Err((unsafe { Loose::from_raw(node) }, miss)),
        }
    }

    /// Gets a node from a put that is here, or comes within `spins`.
    pub(super) fn receive(&self, spins: u32) -> Result<Loose<P>, Miss> {
        let node = self.exchange(ptr::null_mut(), spins)?;
        // SAFETY: a take only meets a put, which gave up its node to this take alone.
        Ok(unsafe { Loose::from_raw(node) })
    }

    fn exchange(&self, offer: Word, spins: u32) -> Result<Word, Miss> {
        let seen = self.slot.load(Relaxed);
        let change_to = |state| {
            let word = offer.map_addr(|offer| offer | state);
            let changed = self.slot.compare_exchange(seen, word, AcqRel, Relaxed);
            changed.map_err(|_| Miss::Crowded)
        };
        match state(seen) {
            EMPTY => change_to(WAITING).and_then(|_| self.wait_for_partner(spins)),
            WAITING if offer_in(seen).is_null() != offer.is_null() => change_to(BUSY).map(offer_in),
            _ => Err(Miss::Crowded),
        }
    }

    fn wait_for_partner(&self, spins: u32) -> Result<Word, Miss> {
        for _ in 0..spins {
            // A model needs no wait to place a partner here.
            if MODEL || state(self.slot.load(Relaxed)) == BUSY {
                break;
            }
            spin_loop();
        }
        let last = self.slot.swap(ptr::null_mut(), AcqRel);
        match state(last) {
            BUSY => Ok(offer_in(last)),
            _ => Err(Miss::Timeout),
        }
    }
}
