//! Who competes, and how each one's channel is opened.

use std::fmt;
use std::str::FromStr;

use crossfire::{mpmc, spsc};
use dittoq::{Capacity, Strategy};
use dittoq_load::{Blocking, Rx, Task, Tx};
use tokio::sync::mpsc;

use super::peers::{BlockingPeer, Peer};
use super::shape::Shape;

/// Something to do with a channel, compiled afresh for each library so that its calls inline.
pub trait Scenario<T: Task> {
    type Output;

    fn run(self, senders: Vec<impl Tx<T>>, receivers: Vec<impl Rx<T>>) -> Self::Output;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contender {
    Dittoq(Strategy),
    Crossfire,
    Kanal,
    Flume,
    AsyncChannel,
    Tokio,
    CrossbeamChannel,
    /// It has a ring for each sender, and they share the capacity equally.
    Fanring,
    /// crossfire's flavours for one receiver, which cannot serve every shape and so are no peer.
    CrossfireSingle,
    /// A single-producer ring: the limit, and no peer.
    Ring,
}

impl Contender {
    const OTHERS: [Self; 9] = [
        Self::Crossfire,
        Self::Kanal,
        Self::Flume,
        Self::AsyncChannel,
        Self::Tokio,
        Self::CrossbeamChannel,
        Self::Fanring,
        Self::CrossfireSingle,
        Self::Ring,
    ];

    pub fn strategies() -> impl Iterator<Item = Self> {
        Strategy::ALL.iter().copied().map(Self::Dittoq)
    }

    /// Every strategy, then everybody else.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::strategies().chain(Self::OTHERS)
    }

    /// The strategies that are tuned for speed.
    pub const TUNED: [Self; 3] = [
        Self::Dittoq(Strategy::Array),
        Self::Dittoq(Strategy::SetArray),
        Self::Dittoq(Strategy::WorkStealing),
    ];

    /// Those, then everybody else.
    pub fn usual() -> impl Iterator<Item = Self> {
        Self::TUNED.into_iter().chain(Self::OTHERS)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Dittoq(strategy) => strategy.name(),
            Self::Crossfire => "crossfire",
            Self::Kanal => "kanal",
            Self::Flume => "flume",
            Self::AsyncChannel => "async-channel",
            Self::Tokio => "tokio",
            Self::CrossbeamChannel => "crossbeam-channel",
            Self::Fanring => "fanring",
            Self::CrossfireSingle => "crossfire-single",
            Self::Ring => "rtrb",
        }
    }

    pub fn is_ours(self) -> bool {
        matches!(self, Self::Dittoq(_))
    }

    pub fn is_peer(self) -> bool {
        !self.is_ours() && !matches!(self, Self::CrossfireSingle | Self::Ring)
    }

    /// Whether a cancelled call has lost nothing and sent nothing. kanal and flume move a parked
    /// sender's task in for it.
    pub fn cancels_cleanly(self) -> bool {
        !matches!(self, Self::Kanal | Self::Flume)
    }

    pub fn may_duplicate(self) -> bool {
        matches!(self, Self::Dittoq(strategy) if strategy.may_duplicate())
    }

    /// Whether [`Self::run_async`] takes this shape and capacity.
    pub fn supports_async(self, shape: Shape, capacity: Capacity) -> bool {
        match self {
            Self::Tokio => shape.receivers == 1,
            Self::CrossfireSingle => shape.receivers == 1 && capacity.limit().is_some(),
            Self::CrossbeamChannel | Self::Fanring | Self::Ring => false,
            _ => true,
        }
    }

    /// Whether [`Self::run_blocking`] takes this shape and capacity.
    pub fn supports_blocking(self, shape: Shape, capacity: Capacity) -> bool {
        match self {
            Self::Ring => shape == Shape::new(1, 1) && capacity.limit().is_some(),
            Self::Fanring => capacity.limit().is_some_and(|limit| limit >= shape.senders),
            Self::AsyncChannel | Self::Tokio | Self::CrossfireSingle => false,
            _ => true,
        }
    }

    /// Runs `scenario` on a new channel, through its async calls.
    pub fn run_async<T: Task, S: Scenario<T>>(
        self,
        shape: Shape,
        capacity: Capacity,
        scenario: S,
    ) -> S::Output {
        let runner = Runner { shape, scenario };
        match (self, capacity.limit()) {
            (Self::Dittoq(strategy), _) => runner.shared(dittoq(strategy, capacity)),
            (Self::Crossfire, Some(limit)) => runner.shared(peer(mpmc::bounded_async(limit))),
            (Self::Crossfire, None) => {
                let (tx, rx) = mpmc::unbounded_async();
                runner.shared((BlockingPeer(tx), Peer(rx)))
            }
            (Self::Kanal, Some(limit)) => runner.shared(peer(kanal::bounded_async(limit))),
            (Self::Kanal, None) => runner.shared(peer(kanal::unbounded_async())),
            (Self::Flume, Some(limit)) => runner.shared(peer(flume::bounded(limit))),
            (Self::Flume, None) => runner.shared(peer(flume::unbounded())),
            (Self::AsyncChannel, Some(limit)) => runner.shared(peer(async_channel::bounded(limit))),
            (Self::AsyncChannel, None) => runner.shared(peer(async_channel::unbounded())),
            (Self::Tokio, Some(limit)) => runner.one_receiver(peer(mpsc::channel(limit))),
            (Self::Tokio, None) => runner.one_receiver(peer(mpsc::unbounded_channel())),
            (Self::CrossfireSingle, Some(limit)) if shape.senders == 1 => {
                let (tx, rx) = spsc::bounded_async(limit);
                runner.scenario.run(vec![Peer(tx)], vec![Peer(rx)])
            }
            (Self::CrossfireSingle, Some(limit)) => {
                runner.one_receiver(peer(crossfire::mpsc::bounded_async(limit)))
            }
            _ => unreachable!("{self} is not async at capacity {capacity}"),
        }
    }

    /// Runs `scenario` on a new channel, through its blocking calls.
    pub fn run_blocking<T: Task, S: Scenario<T>>(
        self,
        shape: Shape,
        capacity: Capacity,
        scenario: S,
    ) -> S::Output {
        let runner = Runner { shape, scenario };
        match (self, capacity.limit()) {
            (Self::Dittoq(strategy), _) => {
                let (tx, rx) = dittoq(strategy, capacity);
                runner.shared((Blocking(tx), Blocking(rx)))
            }
            (Self::Crossfire, Some(limit)) => runner.blocking(mpmc::bounded_blocking(limit)),
            (Self::Crossfire, None) => runner.blocking(mpmc::unbounded_blocking()),
            (Self::Kanal, Some(limit)) => runner.blocking(kanal::bounded(limit)),
            (Self::Kanal, None) => runner.blocking(kanal::unbounded()),
            (Self::Flume, Some(limit)) => runner.blocking(flume::bounded(limit)),
            (Self::Flume, None) => runner.blocking(flume::unbounded()),
            (Self::CrossbeamChannel, Some(limit)) => {
                runner.blocking(crossbeam_channel::bounded(limit))
            }
            (Self::CrossbeamChannel, None) => runner.blocking(crossbeam_channel::unbounded()),
            (Self::Ring, Some(limit)) => {
                let (tx, rx) = rtrb::RingBuffer::new(limit);
                runner.scenario.run(vec![Peer(tx)], vec![Peer(rx)])
            }
            (Self::Fanring, Some(limit)) if shape.receivers == 1 => {
                let (tx, rx) = fanring::mpsc::channel(limit / shape.senders);
                let senders = runner.senders(tx, fanring::mpsc::Sender::try_clone);
                runner.scenario.run(senders, vec![BlockingPeer(rx)])
            }
            (Self::Fanring, Some(limit)) => {
                let (tx, rx) = fanring::mpmc::channel(limit / shape.senders);
                let senders = runner.senders(tx, fanring::mpmc::Sender::try_clone);
                (runner.scenario).run(senders, vec![BlockingPeer(rx); shape.receivers])
            }
            _ => unreachable!("{self} does not run on threads at capacity {capacity}"),
        }
    }
}

fn dittoq<T: Task>(
    strategy: Strategy,
    capacity: Capacity,
) -> (dittoq::Sender<T>, dittoq::Receiver<T>) {
    let builder = dittoq::channel("bench").strategy(strategy);
    let builder = match capacity.limit() {
        Some(limit) => builder.capacity(limit),
        None => builder.unbounded(),
    };
    builder.build().expect("the capacity is above zero")
}

fn peer<A, B>((tx, rx): (A, B)) -> (Peer<A>, Peer<B>) {
    (Peer(tx), Peer(rx))
}

/// Hands a scenario as many ends as its shape asks for.
struct Runner<S> {
    shape: Shape,
    scenario: S,
}

impl<S> Runner<S> {
    fn shared<T: Task>(self, (tx, rx): (impl Tx<T> + Clone, impl Rx<T> + Clone)) -> S::Output
    where
        S: Scenario<T>,
    {
        let Shape { senders, receivers } = self.shape;
        self.scenario.run(vec![tx; senders], vec![rx; receivers])
    }

    fn one_receiver<T: Task>(self, (tx, rx): (impl Tx<T> + Clone, impl Rx<T>)) -> S::Output
    where
        S: Scenario<T>,
    {
        self.scenario.run(vec![tx; self.shape.senders], vec![rx])
    }

    fn senders<A>(&self, first: A, try_clone: fn(&A) -> Option<A>) -> Vec<BlockingPeer<A>> {
        let clones = (1..self.shape.senders).map(|_| try_clone(&first));
        let clones: Option<Vec<_>> = clones.collect();
        let clones = clones.expect("the receiver is alive");
        clones
            .into_iter()
            .chain([first])
            .map(BlockingPeer)
            .collect()
    }

    fn blocking<T: Task, A: Clone, B: Clone>(self, (tx, rx): (A, B)) -> S::Output
    where
        S: Scenario<T>,
        BlockingPeer<A>: Tx<T>,
        BlockingPeer<B>: Rx<T>,
    {
        self.shared((BlockingPeer(tx), BlockingPeer(rx)))
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::all().find(|one| one.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::all().map(Self::name).collect();
            format!("expected one of {}", names.join(", "))
        })
    }
}
