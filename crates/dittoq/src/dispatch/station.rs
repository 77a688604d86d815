//! The part of a stage that does not depend on its types: settings, workers and counts.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crossbeam_utils::CachePadded;

use super::contain::discard;
use super::crew::Crew;
use super::hub::Hub;
use super::ledger::{Account, Entry, Page};
use super::lineage::Lineage;
use super::lock;
use super::rate::Limiter;
use super::retry::Backlog;
use super::task::Payload;
use crate::channel::{self, Sender};
use crate::config::{Duplicates, Settings};
use crate::metrics::{self, Registration, Report, StageReading};
use crate::pipeline::{DeadLetter, StageStats};
use crate::{Config, Strategy};

/// A stage's settings, and the state that lasts only as long as they do.
pub(super) struct Policy {
    pub settings: Settings,
    pub limiter: Option<Arc<Limiter>>,
}

impl Policy {
    fn new(settings: Settings, earlier: Option<&Self>) -> Arc<Self> {
        let limiter = match earlier {
            Some(earlier) if earlier.settings.rate() == settings.rate() => earlier.limiter.clone(),
            _ => (settings.rate()).map(|rate| Arc::new(Limiter::new(rate.interval()))),
        };
        Arc::new(Self { settings, limiter })
    }
}

/// A stage's channel, whatever its task type.
pub(super) trait AnyChannel: Send + Sync {
    fn stats(&self) -> channel::Stats;
    fn reload(&self, config: &Config);
    fn close(&self);

    /// A channel on a server has none.
    fn audit(&self) -> Option<crate::audit::Audit> {
        None
    }
}

impl<T: Payload> AnyChannel for Sender<T> {
    fn stats(&self) -> channel::Stats {
        self.stats()
    }

    fn audit(&self) -> Option<crate::audit::Audit> {
        self.audit()
    }

    fn reload(&self, config: &Config) {
        self.reload(config);
    }

    fn close(&self) {
        self.close();
    }
}

/// A count of something that is rare beside tasks, so that all workers can share it.
#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub fn increment(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub(super) struct Counters {
    pub retries: Counter,
    pub hedges: Counter,
    pub hedge_wins: Counter,
    pub discarded_runs: Counter,
}

pub(crate) struct Station {
    pub name: Arc<str>,
    pub(super) hub: Arc<Hub>,
    pub(super) crew: Crew,
    pub(super) counters: CachePadded<Counters>,
    pub(super) backlog: Backlog,
    pub(super) channel: Box<dyn AnyChannel>,
    /// What the workers receive from. It is `channel`, unless that is on a server.
    queue: Box<dyn AnyChannel>,
    pub(super) index: usize,
    policy: Mutex<Arc<Policy>>,
    races_duplicates: AtomicBool,
    /// Present until the stage ends. Its lock also keeps reloads apart.
    registration: Mutex<Option<Registration>>,
}

impl Station {
    pub fn audit(&self) -> Option<crate::audit::Audit> {
        self.channel.audit()
    }

    pub(super) fn new(
        name: Arc<str>,
        index: usize,
        hub: &Arc<Hub>,
        settings: Settings,
        channel: Box<dyn AnyChannel>,
        queue: Box<dyn AnyChannel>,
    ) -> Arc<Self> {
        let station = Arc::new(Self {
            name,
            hub: Arc::clone(hub),
            crew: Crew::default(),
            counters: CachePadded::default(),
            backlog: Backlog::new(settings.capacity()),
            channel,
            queue,
            index,
            races_duplicates: AtomicBool::new(races_duplicates(&settings)),
            policy: Mutex::new(Policy::new(settings, None)),
            registration: Mutex::default(),
        });
        let source: Weak<Self> = Arc::downgrade(&station);
        *lock(&station.registration) = Some(metrics::report::<StageReading>(&station.name, source));
        station
    }

    pub(super) fn policy(&self) -> Arc<Policy> {
        Arc::clone(&lock(&self.policy))
    }

    /// Whether a task needs a race of its own before it enters the channel.
    #[inline]
    pub(super) fn races_duplicates(&self) -> bool {
        self.races_duplicates.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn page(&self) -> Page<'_> {
        self.hub.ledger.page(self.index)
    }

    pub(super) fn pending(&self) -> u64 {
        self.hub.balance().pending(self.index)
    }

    /// Passes on the letter of a task that is in the ledger as dead, and waits for any backpressure.
    pub(super) async fn post(&self, letter: DeadLetter, lineage: Option<Lineage>) {
        let parent = lineage.as_ref().and_then(|it| it.span.as_ref()?.id());
        let (stage, id, attempts, error) =
            (&*self.name, letter.id(), letter.attempts(), letter.error());
        tracing::warn!(target: "dittoq", parent: parent, stage, id, attempts, %error, "dead letter");
        let hub = &self.hub;
        let is_streamed = (lineage.as_ref()).is_none_or(|it| it.offer_dead_letter(&letter));
        let is_overfull = if is_streamed {
            hub.dead_letters.post(letter)
        } else {
            discard(letter);
            false
        };
        lineage.into_iter().for_each(Lineage::end);
        self.page().enter(Entry::Delivered, 1);
        hub.nudge();
        if is_overfull {
            hub.stop.run_until_cancelled(hub.dead_letters.room()).await;
        }
    }

    pub fn reload(&self, config: &Config) {
        let settings = config.settings(&self.name);
        let registration = lock(&self.registration);
        let earlier = self.policy();
        let Some(registration) = registration
            .as_ref()
            .filter(|_| earlier.settings != settings)
        else {
            return;
        };
        let fixed = |it: &Settings| (it.transport(), it.ack_wait());
        if fixed(&earlier.settings) != fixed(&settings) {
            let stage = &*self.name;
            tracing::warn!(target: "dittoq", stage, "a change of transport or ack_wait needs a restart");
        }
        registration.refresh();
        (self.races_duplicates).store(races_duplicates(&settings), Ordering::Relaxed);
        self.backlog.resize(settings.capacity());
        self.channel.reload(config);
        *lock(&self.policy) = Policy::new(settings, Some(&earlier));
        self.crew.announce();
        self.hub.reloaded.notify_one();
    }

    /// Gives the metrics the stage's final counts.
    pub(super) fn finish(&self) {
        if let Some(mut registration) = lock(&self.registration).take() {
            registration.finish(self.reading());
        }
    }

    pub fn stats(&self, arrived: u64, account: &Account) -> StageStats {
        StageStats {
            name: self.name.to_string(),
            strategy: self.policy().settings.strategy(),
            channel: self.channel.stats(),
            entered: arrived + account.fed() - account.stored(),
            completed: account.completed(),
            dead: account.dead(),
            skipped: account.skipped(),
            handed_back: account.handed_back(),
            pending: account.pending(arrived),
            in_flight: self.crew.running(),
            retries: self.counters.retries.get(),
            hedges: self.counters.hedges.get(),
            hedge_wins: self.counters.hedge_wins.get(),
            discarded_runs: self.counters.discarded_runs.get(),
        }
    }
}

impl Report<StageReading> for Station {
    fn reading(&self) -> StageReading {
        let balance = self.hub.balance();
        let (arrived, account) = (balance.stages().nth(self.index)).expect("it is in the ledger");
        let (in_flight, retrying) = (self.crew.running(), self.backlog.len() as u64);
        let elsewhere = self.queue.stats().depth + in_flight + retrying;
        let mut reading = StageReading {
            strategy: self.policy().settings.strategy(),
            completed: account.completed(),
            dead: account.dead(),
            retries: self.counters.retries.get(),
            hedges: self.counters.hedges.get(),
            hedge_wins: self.counters.hedge_wins.get(),
            discarded_runs: self.counters.discarded_runs.get(),
            skipped: account.skipped(),
            handed_back: account.handed_back(),
            in_flight,
            retrying,
            held: account.pending(arrived).saturating_sub(elsewhere),
            oldest_run: self.crew.oldest_run(),
            ..StageReading::default()
        };
        self.hub.ledger.add_times(self.index, &mut reading);
        reading
    }
}

fn races_duplicates(settings: &Settings) -> bool {
    let strategy = settings.strategy();
    // An array gives each delivery to one receiver, so a race would be an allocation wasted.
    let is_array = matches!(strategy, Strategy::SetArray | Strategy::WorkStealing);
    strategy.may_duplicate() && !is_array && settings.duplicates() == Duplicates::Run
}
