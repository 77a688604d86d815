//! What a case is given.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use dittoq::Config;
use dittoq::pipeline::backend::{Access, Backend, Feature, MessageId, Store};

use crate::handle::Handle;
use crate::wait::{LIMIT, LONG, SHORT_LEASE, TooSlow, succeed};

/// The store under test, and a channel that no other case has.
#[derive(Clone)]
pub(crate) struct Case {
    name: String,
    backend: Arc<dyn Backend>,
    config: Config,
    features: Vec<Feature>,
    pub channel: String,
}

fn fresh_channel() -> String {
    format!("c{}", MessageId::fresh())
}

impl Case {
    pub async fn new(name: &str, backend: impl Backend, config: &Config) -> Self {
        let store = succeed(async || backend.open(config).await).await;
        Self {
            name: name.to_owned(),
            backend: Arc::new(backend),
            config: config.clone(),
            features: store.features().to_vec(),
            channel: fresh_channel(),
        }
    }

    /// Runs `attempt` on fresh channels until it was not too slow to show anything.
    pub async fn until_in_time(&self, attempt: impl AsyncFn(&Self) -> Result<(), TooSlow>) {
        let (mut case, began) = (self.clone(), Instant::now());
        while attempt(&case).await.is_err() {
            let may_yet = began.elapsed() < LIMIT.get() * 4;
            assert!(
                may_yet,
                "no attempt acted within a lease of {SHORT_LEASE:?}"
            );
            case.channel = fresh_channel();
        }
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// Says that the case does not apply.
    pub fn skip(&self, reason: &str) {
        // The test harness would swallow what `eprintln!` writes in a test that passes.
        let line = format!("skipped {}: {reason}\n", self.name);
        _ = io::stderr().write_all(line.as_bytes());
    }

    /// Opens the store as a new process would.
    pub async fn open(&self) -> Arc<dyn Store> {
        succeed(async || self.backend.open(&self.config).await).await
    }

    /// A new process that has opened the case's channel.
    pub async fn process(&self, access: Access) -> Handle {
        Handle::open(self.open().await, &self.channel, access).await
    }

    pub async fn inspector(&self) -> Handle {
        self.process(Access::Inspect).await
    }

    pub async fn sender(&self) -> Handle {
        self.process(Access::Send).await
    }

    /// A worker whose leases never run out.
    pub async fn worker(&self) -> Handle {
        self.process(Access::Work(LONG)).await
    }

    pub async fn workers<const N: usize>(&self) -> [Handle; N] {
        self.workers_for(LONG).await
    }

    /// Workers whose leases last `time`.
    pub async fn workers_for<const N: usize>(&self, time: Duration) -> [Handle; N] {
        let mut workers = Vec::new();
        for _ in 0..N {
            workers.push(self.process(Access::Work(time)).await);
        }
        let mut workers = workers.into_iter();
        [(); N].map(|()| workers.next().expect("there are N"))
    }
}
