//! What a server adds to a channel's counts. The metrics sum all sources of one name.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crate::channel::{Reading, Sender, Source, Stats, StrategyReading};
use crate::dispatch::lock;
use crate::dispatch::station::AnyChannel;
use crate::dispatch::task::Payload;
use crate::metrics::{self, Registration};
use crate::{Capacity, Config, Strategy};

/// What a server adds to a channel's counts.
#[derive(Debug)]
pub struct Counts {
    strategy: Strategy,
    redeliveries: AtomicU64,
    depth: AtomicU64,
    registration: Mutex<Option<Registration>>,
}

impl Counts {
    pub(super) fn listed(channel: &str, strategy: Strategy) -> Arc<Self> {
        let counts = Arc::new(Self {
            strategy,
            redeliveries: AtomicU64::new(0),
            depth: AtomicU64::new(0),
            registration: Mutex::default(),
        });
        let source: Weak<Self> = Arc::downgrade(&counts);
        *lock(&counts.registration) = Some(metrics::register_server(channel, source));
        counts
    }

    /// Counts a delivery of a message beyond its first, as a duplicate.
    pub fn count_redelivery(&self) {
        self.redeliveries.fetch_add(1, Ordering::Relaxed);
    }

    /// Sets how many tasks wait on the server.
    pub fn set_depth(&self, tasks: u64) {
        self.depth.store(tasks, Ordering::Relaxed);
    }

    fn add_to(&self, mut stats: Stats) -> Stats {
        stats.duplicates += self.redeliveries.load(Ordering::Relaxed);
        stats.depth += self.depth.load(Ordering::Relaxed);
        stats
    }
}

impl Source for Counts {
    fn reading(&self) -> Reading {
        Reading {
            strategy: self.strategy,
            capacity: Capacity::Unbounded,
            receivers: 0,
            strategies: vec![StrategyReading {
                strategy: self.strategy,
                stats: self.add_to(Stats::default()),
                eliminations: 0,
            }],
        }
    }
}

/// The parts of a channel on a server, as one.
pub(super) struct Counted<T> {
    pub local: Sender<T>,
    pub outbox: Sender<T>,
    pub counts: Arc<Counts>,
}

impl<T: Payload> AnyChannel for Counted<T> {
    fn stats(&self) -> Stats {
        self.counts.add_to(self.local.stats())
    }

    fn reload(&self, config: &Config) {
        self.local.reload(config);
        self.outbox.set_capacity(self.local.max_capacity());
    }

    fn close(&self) {
        self.local.close();
        self.outbox.close();
        let registration = lock(&self.counts.registration).take();
        if let Some(mut registration) = registration {
            registration.finish(self.counts.reading());
        }
    }
}
