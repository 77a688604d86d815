//! The part of a stage that does not depend on its types: settings, workers and counts.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crossbeam_utils::CachePadded;

use super::node::Node;
use super::pool::{RunUnderWay, WorkerPool};
use crate::config::{Hedge, Settings};
use crate::metrics::{self, ReadCounts, Registration, StageReading};
use crate::pipeline::policy::{Limiter, Quota};
use crate::pipeline::queue::AnyQueue;
use crate::pipeline::task::{Position, Time, lock};
use crate::{Config, Strategy};

/// A stage's settings, and the state that lasts only as long as they do.
pub(crate) struct Policies {
    pub settings: Arc<Settings>,
    pub(super) limiter: Option<Arc<Limiter>>,
    /// The hedging that the stage does itself. It is off if a store does that for all processes.
    pub(super) hedge: Hedge,
    pub(super) hedges_in_store: bool,
}

/// What a stage is, whatever its settings.
#[derive(Clone, Copy)]
pub(super) struct Traits {
    /// Its tasks cannot be copied.
    pub runs_once: bool,
    pub takes_partition_keys: bool,
    pub hedges_in_store: bool,
}

impl Policies {
    fn new(settings: Settings, traits: Traits, earlier: Option<&Self>) -> Arc<Self> {
        let limiter = Quota::new(settings.rate(), settings.burst()).map(|quota| {
            let same = earlier
                .and_then(|it| it.limiter.clone())
                .filter(|it| it.quota == quota);
            same.unwrap_or_else(|| Arc::new(Limiter::new(quota)))
        });
        let hedges_in_store = traits.hedges_in_store;
        let hedge = if hedges_in_store {
            Hedge::Off
        } else {
            settings.hedge()
        };
        Arc::new(Self {
            settings: Arc::new(settings),
            limiter,
            hedge,
            hedges_in_store,
        })
    }
}

/// What is wrong with `settings` for a stage whose tasks run at most once, and the cure.
pub(crate) fn repeats_runs(settings: &Settings) -> Option<String> {
    let (key, cure) = match (settings.retries(), settings.hedge()) {
        (1.., _) => ("retries", "0"),
        (0, Hedge::Off) => return None,
        (0, _) => ("hedge", "\"off\""),
    };
    Some(format!(
        "was added with `stage_once`, so it cannot have `{key}`; set {key} = {cure} in its own \
         section of the config, or use `stage`"
    ))
}

/// A count of something that is rare beside tasks, so that all workers can share it.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, times: usize) {
        self.0.fetch_add(times as u64, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct RunCounters {
    pub retries: Counter,
    pub hedges: Counter,
    pub hedge_wins: Counter,
    pub discarded_runs: Counter,
}

/// What keeps a whole stage from starting runs.
#[derive(Clone, Copy, Default)]
pub(super) struct Hold {
    pub is_paused: bool,
    /// A handler's error has asked for a wait until then.
    pub until: Time,
}

pub(crate) struct StageShared {
    pub node: Node,
    pub queue: Arc<dyn AnyQueue>,
    pub runs: CachePadded<RunCounters>,
    pub(super) pool: WorkerPool,
    policies: Mutex<Arc<Policies>>,
    hold: Mutex<Hold>,
    /// It reports the pipeline's delayed inputs, as the first of its stages.
    is_first: AtomicBool,
    traits: Traits,
    /// Present until the stage ends. Its lock also keeps reloads apart.
    registration: Mutex<Option<Registration>>,
}

impl StageShared {
    pub(super) fn new(
        node: Node,
        queue: Arc<dyn AnyQueue>,
        settings: Settings,
        traits: Traits,
    ) -> Arc<Self> {
        node.set_unread_dead_tasks(settings.unread_dead_tasks());
        let stage = Arc::new(Self {
            node,
            queue,
            runs: CachePadded::default(),
            pool: WorkerPool::default(),
            policies: Mutex::new(Policies::new(settings, traits, None)),
            hold: Mutex::default(),
            is_first: AtomicBool::new(false),
            traits,
            registration: Mutex::default(),
        });
        let source: Weak<Self> = Arc::downgrade(&stage);
        let registration = metrics::register_source::<StageReading>(&stage.node.name, source);
        *lock(&stage.registration) = Some(registration);
        stage
    }

    pub fn policies(&self) -> Arc<Policies> {
        Arc::clone(&lock(&self.policies))
    }

    /// The strategy that new tasks go to.
    pub fn strategy(&self) -> Strategy {
        let strategy = self.policies().settings.strategy();
        match self.traits.runs_once {
            true => strategy.exact_twin(),
            false => strategy,
        }
    }

    /// Tasks that handlers are working on, once for each run.
    pub fn in_flight(&self) -> u64 {
        self.pool.running()
    }

    pub fn runs_under_way(&self) -> Vec<RunUnderWay> {
        self.pool.runs()
    }

    pub fn has_partitions(&self) -> bool {
        self.traits.takes_partition_keys
    }

    pub fn has_finished(&self) -> bool {
        lock(&self.registration).is_none()
    }

    pub(super) fn mark_as_first(&self) {
        self.is_first.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_first(&self) -> bool {
        self.is_first.load(Ordering::Relaxed)
    }

    pub(super) fn current_hold(&self) -> Hold {
        *lock(&self.hold)
    }

    pub fn is_paused(&self) -> bool {
        self.current_hold().is_paused
    }

    pub fn set_paused(&self, is_paused: bool) {
        lock(&self.hold).is_paused = is_paused;
        self.pool.announce();
        // The intake from a store waits for a resumption.
        self.node.pipeline.progress.notify();
    }

    /// Lets no run start before `until`.
    pub(super) fn hold(&self, until: Time) {
        let mut hold = lock(&self.hold);
        hold.until = hold.until.max(until);
        drop(hold);
        self.pool.announce();
    }

    /// When a run may start, apart from the rate.
    pub(super) fn next_start(&self) -> Time {
        let hold = self.current_hold();
        if hold.is_paused {
            Time::NEVER
        } else {
            hold.until
        }
    }

    pub fn wake_workers(&self) {
        self.pool.wake_all();
    }

    /// Ends a cancelled task if it is still queued at this position in a partition.
    pub fn withdraw(&self, position: Position, priority: u8) {
        if let Some(header) = self.queue.withdraw(position, priority) {
            self.node.cancel(header);
        }
    }

    /// An error says why the stage keeps its old settings.
    pub fn reload(&self, config: &Config) -> Result<(), String> {
        let stage = &*self.node.name;
        let settings = config.settings(stage);
        let registration = lock(&self.registration);
        let earlier = self.policies();
        let is_changed = *earlier.settings != settings;
        let Some(registration) = registration.as_ref().filter(|_| is_changed) else {
            return Ok(());
        };
        self.refusal(config, &settings).map_or(Ok(()), Err)?;
        let fixed = |it: &Settings| (it.transport(), it.ack_wait());
        if fixed(&earlier.settings) != fixed(&settings) {
            tracing::warn!(target: "dittoq", stage, "a change of transport or ack_wait needs a restart");
        }
        registration.refresh();
        self.queue.reload(&settings);
        self.node
            .set_unread_dead_tasks(settings.unread_dead_tasks());
        *lock(&self.policies) = Policies::new(settings, self.traits, Some(&earlier));
        self.pool.announce();
        self.node.pipeline.reloaded.notify_one();
        Ok(())
    }

    /// Why the stage cannot take the `settings` that `config` gives it.
    fn refusal(&self, config: &Config, settings: &Settings) -> Option<String> {
        let stage = &*self.node.name;
        if let Some(problem) = repeats_runs(settings).filter(|_| self.traits.runs_once) {
            return Some(format!("stage {stage:?} {problem}"));
        }
        let refused = match (self.traits.takes_partition_keys, self.queue.link()) {
            (false, _) => config.refuse_partition_keys(stage),
            (true, Some(_)) => config.refuse_partition_capacity(stage),
            (true, None) => Ok(()),
        };
        refused.err().map(|it| it.to_string())
    }

    /// Closes the queue, and gives the metrics the stage's final counts.
    pub(super) fn finish(&self) {
        self.queue.close();
        self.pool.clear_wakers();
        if let Some(mut registration) = lock(&self.registration).take() {
            registration.finish(self.reading());
        }
    }
}
