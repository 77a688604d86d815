//! The part of a stage that does not depend on its types: settings, workers and counts.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crossbeam_utils::CachePadded;

use super::node::Node;
use super::pool::WorkerPool;
use crate::config::{Hedge, Settings};
use crate::metrics::{self, Registration, Report, StageReading};
use crate::pipeline::policy::Limiter;
use crate::pipeline::queue::AnyQueue;
use crate::pipeline::task::{Event, lock};
use crate::{Config, Strategy};

/// A stage's settings, and the state that lasts only as long as they do.
pub(crate) struct Policies {
    pub settings: Settings,
    pub(super) limiter: Option<Arc<Limiter>>,
}

impl Policies {
    fn new(settings: Settings, earlier: Option<&Self>) -> Arc<Self> {
        let limiter = match earlier {
            Some(earlier) if earlier.settings.rate() == settings.rate() => earlier.limiter.clone(),
            _ => (settings.rate()).map(|rate| Arc::new(Limiter::new(rate.interval()))),
        };
        Arc::new(Self { settings, limiter })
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

pub(crate) struct StageShared {
    pub node: Node,
    pub queue: Arc<dyn AnyQueue>,
    pub runs: CachePadded<RunCounters>,
    pub(super) pool: WorkerPool,
    policies: Mutex<Arc<Policies>>,
    /// Its tasks cannot be copied.
    runs_once: bool,
    /// Present until the stage ends. Its lock also keeps reloads apart.
    registration: Mutex<Option<Registration>>,
}

impl StageShared {
    pub(super) fn new(
        node: Node,
        queue: Arc<dyn AnyQueue>,
        settings: Settings,
        runs_once: bool,
    ) -> Arc<Self> {
        let stage = Arc::new(Self {
            node,
            queue,
            runs: CachePadded::default(),
            pool: WorkerPool::default(),
            policies: Mutex::new(Policies::new(settings, None)),
            runs_once,
            registration: Mutex::default(),
        });
        let source: Weak<Self> = Arc::downgrade(&stage);
        let registration = metrics::report::<StageReading>(&stage.node.name, source);
        *lock(&stage.registration) = Some(registration);
        stage
    }

    pub fn policies(&self) -> Arc<Policies> {
        Arc::clone(&lock(&self.policies))
    }

    /// The strategy that new tasks go to.
    pub fn strategy(&self) -> Strategy {
        let strategy = self.policies().settings.strategy();
        match self.runs_once {
            true => strategy.exact_twin(),
            false => strategy,
        }
    }

    /// Tasks that handlers are working on, once for each run.
    pub fn in_flight(&self) -> u64 {
        self.pool.running()
    }

    pub fn reload(&self, config: &Config) {
        let stage = &*self.node.name;
        let settings = config.settings(stage);
        let registration = lock(&self.registration);
        let earlier = self.policies();
        let is_changed = earlier.settings != settings;
        let Some(registration) = registration.as_ref().filter(|_| is_changed) else {
            return;
        };
        if let Some(problem) = repeats_runs(&settings).filter(|_| self.runs_once) {
            let error = format!("stage {stage:?} {problem}");
            return tracing::error!(target: "dittoq", %error, "keeping the stage's old settings");
        }
        let fixed = |it: &Settings| (it.transport(), it.ack_wait());
        if fixed(&earlier.settings) != fixed(&settings) {
            tracing::warn!(target: "dittoq", stage, "a change of transport or ack_wait needs a restart");
        }
        registration.refresh();
        self.queue.reload(config, &settings);
        *lock(&self.policies) = Policies::new(settings, Some(&earlier));
        self.pool.announce();
        self.node.pipeline.reloaded.notify_one();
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

impl Report<StageReading> for StageShared {
    fn reading(&self) -> StageReading {
        let pipeline = &self.node.pipeline;
        let counts = pipeline.snapshot().nodes[self.node.index];
        let (in_flight, retrying) = (self.in_flight(), self.queue.backlog().len() as u64);
        let elsewhere = self.queue.depth() + in_flight + retrying;
        let oldest_run = self.pool.oldest_run();
        let mut reading = StageReading {
            strategy: self.strategy(),
            completed: counts.completed(),
            dead: counts.total(Event::Dead),
            retries: self.runs.retries.get(),
            hedges: self.runs.hedges.get(),
            hedge_wins: self.runs.hedge_wins.get(),
            discarded_runs: self.runs.discarded_runs.get(),
            skipped: counts.total(Event::Skipped),
            handed_back: counts.total(Event::HandedBack),
            in_flight,
            retrying,
            held: counts.pending().saturating_sub(elsewhere),
            oldest_run: (oldest_run.map(|it| pipeline.clock.now().since(it))).unwrap_or_default(),
            ..StageReading::default()
        };
        pipeline.counters.add_times(self.node.index, &mut reading);
        reading
    }
}
