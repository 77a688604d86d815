//! Agreement and validity, for each protocol.

use std::sync::Mutex;

use dittoq_core::Collection;
use dittoq_core::consensus::{
    CasConsensus, Consensus, InlineConsensus, QueueConsensus, StackConsensus,
};
use dittoq_core::stack::{EliminationStack, ExactStack, LockFreeStack, SetStack};

use crate::{Sightings, explore, together};

/// Each participant proposes its own number. Returns whether all agreed in every schedule.
fn agree<D>(participants: usize, start: fn() -> D) -> bool
where
    D: Fn(usize) -> u32 + Send + Sync + 'static,
{
    let disagreement = Sightings::new();
    let wins: Vec<_> = (0..participants).map(|_| Sightings::new()).collect();
    let tally = wins.clone();
    explore(if participants > 2 { 2 } else { 3 }, move || {
        let decisions = together(participants, start());
        let proposed = |&decision| (decision as usize) < participants;
        assert!(decisions.iter().all(proposed), "{decisions:?}");
        tally[decisions[0] as usize].note(true);
        disagreement.note(decisions.iter().any(|&other| other != decisions[0]));
    });
    assert!(wins.iter().all(|wins| wins.any()), "somebody cannot win");
    !disagreement.any()
}

fn shared<C: Default + Send + Sync>() -> impl Fn(usize) -> u32 + Send + Sync
where
    for<'a> &'a C: Consensus<u32>,
{
    let protocol = C::default();
    move |participant| protocol.decide(participant as u32)
}

fn pair<S: ExactStack<bool> + Default + 'static>() -> impl Fn(usize) -> u32 + Send + Sync {
    let (a, b) = StackConsensus::pair_on::<S>();
    let handles = [a, b].map(|handle| Mutex::new(Some(handle)));
    move |participant| {
        let handle = handles[participant].lock().unwrap().take().unwrap();
        handle.decide(participant as u32)
    }
}

#[test]
fn three_agree_by_compare_and_swap() {
    assert!(agree(3, shared::<CasConsensus<u32>>));
    assert!(agree(3, shared::<InlineConsensus>));
}

#[test]
fn three_agree_by_peeking() {
    assert!(agree(3, shared::<QueueConsensus<u32>>));
}

#[test]
fn two_agree_by_an_exact_stack() {
    assert!(agree(2, pair::<LockFreeStack<bool>>));
    assert!(agree(2, pair::<EliminationStack<bool>>));
}

/// Gets a set stack past the types.
#[derive(Default)]
struct Impostor(SetStack<bool>);

impl Collection<bool> for Impostor {
    fn put(&self, task: bool) {
        self.0.put(task);
    }

    fn take(&self) -> Option<bool> {
        self.0.take()
    }
}

impl ExactStack<bool> for Impostor {}

#[test]
fn a_stack_with_multiplicity_lets_both_win() {
    assert!(!agree(2, pair::<Impostor>));
}
