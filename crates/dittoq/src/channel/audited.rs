//! Where a channel shows its puts and takes to the auditor.
//!
//! While `State::audited` is set, every call leaves the fast path and comes by here. A receive may
//! have read the signals just before that, and take on the fast path at any later time, unseen.
//! But it can take only from the span that it held then, so the auditor leaves alone every
//! position that such a span could reach.

use std::ops::Range;
use std::sync::{Arc, Weak};

use dittoq_core::array::{Array, Taker};
use dittoq_core::sync::atomic::{Ordering, fence};

use super::lane::{Lane, Miss, Places, RecvTarget, Took};
use super::shared::Shared;
use crate::Strategy;
use crate::audit::{self, Auditor, Blind, Mode, Recorder, Subject, Tap};

/// A channel's link to its auditor, if it has one.
pub(super) struct Audit(Option<Arc<Auditor>>);

/// What a receiver takes with.
pub(super) struct Takers<T> {
    pub places: Places<T>,
    /// Present if the channel is audited.
    tap: Option<Box<Tap>>,
}

/// One try at a put. Dropping it unanswered says that the try had no effect.
pub(super) struct Call<'a>(Option<audit::Call<'a>>);

impl Audit {
    pub const OFF: Self = Self(None);

    pub fn new(name: &str, mode: Mode, recorder: Recorder) -> Self {
        Self((mode != Mode::Off).then(|| Auditor::new(name, mode, recorder)))
    }

    /// Starts the audit of a channel that nobody has used yet.
    pub fn attach<T: Send + 'static>(&self, shared: &Arc<Shared<T>>) {
        if let Some(auditor) = &self.0 {
            shared.lock().audited = true;
            auditor.attach(Arc::downgrade(shared) as Weak<dyn Subject>);
        }
    }

    pub fn auditor(&self) -> Option<&Arc<Auditor>> {
        self.0.as_ref()
    }

    pub fn relabel(&self, strategy: Strategy) {
        self.0.iter().for_each(|auditor| auditor.relabel(strategy));
    }

    pub fn handle(&self) -> Option<audit::Audit> {
        self.0.clone().map(audit::Audit::new)
    }

    /// What a receiver with this place in the home array takes with.
    pub fn takers<T>(&self, home: Taker<T>) -> Takers<T> {
        Takers {
            places: Places::new(home),
            tap: self.0.as_ref().map(Tap::new).map(Box::new),
        }
    }

    #[inline]
    pub fn begin(&self) -> Call<'_> {
        Call(self.0.as_ref().and_then(Auditor::begin_put))
    }
}

impl Call<'_> {
    #[inline]
    pub fn put(self, lane: Strategy, positions: Range<u64>) {
        if let Some(call) = self.0 {
            call.put(lane.into(), positions);
        }
    }
}

/// One take from a lane.
#[inline]
pub(super) fn take<T>(
    lane: &Lane<T>,
    Takers { places, tap }: &mut Takers<T>,
    target: &mut RecvTarget<'_, T>,
) -> Result<Took, Miss> {
    match tap {
        None => lane.take(places, target),
        Some(tap) => take_tapped(lane, places, tap, target),
    }
}

#[inline(never)]
fn take_tapped<T>(
    lane: &Lane<T>,
    places: &mut Places<T>,
    tap: &mut Tap,
    target: &mut RecvTarget<'_, T>,
) -> Result<Took, Miss> {
    let call = tap.begin_take();
    let outcome = lane.take(places, target);
    match &outcome {
        Ok(took) => call.took(lane.strategy.into(), took.positions.clone()),
        Err(Miss::Empty(_) | Miss::Unsettled) => call.took(lane.strategy.into(), 0..0),
        Err(Miss::Busy) => {}
    }
    outcome
}

impl<T: Send> Subject for Shared<T> {
    fn watch(&self) -> Blind {
        self.lock().audited = true;
        // A receive that missed the signal found its span before this fence.
        fence(Ordering::SeqCst);
        Blind {
            lane: self.lanes.home.strategy,
            below: self.lanes.home.gate().read().position() + Array::<T>::LONGEST_SPAN,
        }
    }

    fn unwatch(&self) {
        self.lock().audited = false;
    }
}

#[cfg(all(test, not(dittoq_loom)))]
mod tests {
    use super::*;
    use crate::audit::Verdict;

    /// The public API cannot break a channel, so this takes a task behind the auditor's back.
    fn steal(rx: &crate::Receiver<u8>) {
        let mut thief = rx.clone();
        let lane = rx.shared.lanes.get(rx.strategy());
        let stolen = lane.take(&mut thief.takers.places, &mut RecvTarget::Task(&mut None));
        assert!(stolen.is_ok());
    }

    #[test]
    fn task_lost_by_a_real_channel_shows_in_the_verdict_and_the_metrics() {
        for (&strategy, &recorder) in Strategy::ALL.iter().zip(Recorder::ALL.iter().cycle()) {
            let name = format!("robbed-{strategy}");
            let channel = crate::channel(&name).strategy(strategy).recorder(recorder);
            let (tx, mut rx) = channel.audit(Mode::Full).build::<u8>().unwrap();
            let violations = |count| {
                let labels = format!("channel=\"{name}\",strategy=\"{strategy}\"");
                let line = format!("dittoq_audit_violations_total{{{labels}}} {count}\n");
                crate::metrics::render().contains(&line)
            };
            (0..4).for_each(|task| tx.try_send(task).unwrap());
            assert!(violations(0), "{strategy}");

            steal(&rx);
            while rx.try_recv().is_ok() {}

            assert!(violations(1), "{strategy}");
            let Verdict::Violated(violation) = rx.audit().unwrap().verdict() else {
                panic!("{strategy} lost a task unnoticed");
            };
            assert_eq!(violation.strategy(), Some(strategy));
            tx.try_send(9).unwrap();
            assert_eq!(rx.try_recv(), Ok(9), "the channel goes on");
        }
    }

    #[test]
    fn work_stealing_that_is_never_empty_is_held_to_its_bound_on_overtaking() {
        let channel = crate::channel("overtaken").strategy(Strategy::WorkStealing);
        let (tx, mut rx) = channel.audit(Mode::Full).build::<u8>().unwrap();
        let audit = rx.audit().unwrap();
        tx.try_send(0).unwrap();
        steal(&rx);
        let overtakers = (1..10_000).find(|_| {
            tx.try_send(1).unwrap();
            rx.try_recv().unwrap();
            audit.verdict() != Verdict::PresumedCorrect
        });
        assert_eq!(overtakers, Some(crate::Order::MOST_OVERTAKERS + 1));
        let Verdict::Violated(violation) = audit.verdict() else {
            unreachable!()
        };
        assert_eq!(violation.model(), audit::Model::QUEUE);
    }

    #[test]
    fn a_swapped_in_strategy_is_held_to_its_contract() {
        let (tx, mut rx) = crate::channel("swapped").audit(Mode::Full).build().unwrap();
        tx.try_send(0).unwrap();
        tx.set_strategy(Strategy::LockFreeStack);
        (1..4).for_each(|task| tx.try_send(task).unwrap());
        steal(&rx);
        while rx.try_recv().is_ok() {}
        let Verdict::Violated(violation) = rx.audit().unwrap().verdict() else {
            panic!("the loss went unnoticed");
        };
        assert_eq!(violation.strategy(), Some(Strategy::LockFreeStack));
        assert_eq!(violation.model(), audit::Model::STACK.exact());
    }

    #[test]
    fn a_sample_that_has_rested_still_catches_one_loss_in_a_thousand() {
        for &recorder in Recorder::ALL {
            let channel = crate::channel("sampled").recorder(recorder);
            let (tx, mut rx) = channel.audit(Mode::Sample).build::<u8>().unwrap();
            let audit = rx.audit().unwrap();
            let victim = rx.clone();
            let mut pass = || {
                tx.try_send(0).unwrap();
                rx.try_recv().unwrap();
            };
            while tx.shared.lock().audited {
                pass();
            }
            let caught = (0..100_000).any(|_| {
                (0..999).for_each(|_| pass());
                tx.try_send(0).unwrap();
                steal(&victim);
                audit.verdict() != Verdict::PresumedCorrect
            });
            assert!(caught, "{recorder}");
        }
    }
}
