//! Consensus on real threads, with proposals that own memory.

use std::sync::{Barrier, mpsc};
use std::thread;

use dittoq_core::Collection;
use dittoq_core::consensus::{CasConsensus, Consensus, QueueConsensus, StackConsensus};
use dittoq_core::stack::{ExactStack, SetStack};

use crate::duplicates::{Plain, during_next_clone};
use crate::tracked::{Census, Tracked};

const ROUNDS: usize = 2_000;

/// `parts[p]` is participant `p`'s part in each round. The protocols must be dropped afterwards.
fn all_agree<P: Consensus<Tracked> + Send>(parts: Vec<Vec<P>>, census: &std::sync::Arc<Census>) {
    let participants = parts.len();
    let start = &Barrier::new(participants);
    let decisions: Vec<Vec<usize>> = thread::scope(|scope| {
        let spawn = |(me, rounds): (usize, Vec<P>)| {
            scope.spawn(move || {
                start.wait();
                let decide = |part: P| *part.decide(census.task(me)).id;
                rounds.into_iter().map(decide).collect()
            })
        };
        let threads: Vec<_> = parts.into_iter().enumerate().map(spawn).collect();
        threads.into_iter().map(|t| t.join().unwrap()).collect()
    });
    assert!(decisions.iter().all(|theirs| *theirs == decisions[0]));
    assert!(decisions[0].iter().all(|&winner| winner < participants));
}

fn four_agree<C: Default + Sync>()
where
    for<'a> &'a C: Consensus<Tracked>,
{
    let census = Census::new();
    let rounds: Vec<C> = (0..ROUNDS).map(|_| C::default()).collect();
    all_agree::<&C>(vec![rounds.iter().collect(); 4], &census);
    drop(rounds);
    assert_eq!(census.alive(), 0);
}

#[test]
fn compare_and_swap_decides_one_proposal_and_drops_all() {
    four_agree::<CasConsensus<Tracked>>();
}

#[test]
fn a_peek_queue_decides_one_proposal_and_drops_all() {
    four_agree::<QueueConsensus<Tracked>>();
}

#[test]
fn a_stack_decides_one_proposal_and_drops_all() {
    let census = Census::new();
    let (left, right) = (0..ROUNDS).map(|_| StackConsensus::pair()).unzip();
    all_agree(vec![left, right], &census);
    assert_eq!(census.alive(), 0);
}

#[test]
fn one_of_a_pair_decides_without_the_other() {
    let (present, absent) = StackConsensus::pair();
    drop(absent);
    assert_eq!(present.decide("alone"), "alone");
}

/// Gets a set stack past the types.
#[derive(Default)]
struct Impostor(SetStack<Plain>);

impl Collection<bool> for Impostor {
    fn put(&self, wins: bool) {
        self.0.put(Plain(wins.into()));
    }

    fn take(&self) -> Option<bool> {
        self.0.take().map(|wins| wins.0 == 1)
    }
}

impl ExactStack<bool> for Impostor {}

/// One participant decides from start to end within the other's pop, and both pop "win".
#[test]
fn participants_disagree_on_a_stack_with_multiplicity() {
    let (slow, fast) = StackConsensus::pair_on::<Impostor>();
    let (report, reported) = mpsc::channel();
    during_next_clone(move || report.send(fast.decide("fast")).unwrap());
    assert_eq!(slow.decide("slow"), "slow");
    assert_eq!(reported.try_recv(), Ok("fast"));
}
