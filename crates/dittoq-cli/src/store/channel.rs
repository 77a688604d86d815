//! The three backends, and a channel that is open in one of them.

use std::sync::Arc;

use anyhow::anyhow;
use dittoq::config::Transport;
use dittoq::pipeline::Durable;
use dittoq::pipeline::backend::{Access, Backend, Feature, IdFormat, Queue, Scope, Store};
use dittoq::{Config, Pipeline};
use dittoq_nats::Nats;
use dittoq_postgres::Postgres;
use dittoq_sqlite::Sqlite;

use super::dead_letters::refuse_dead_letters;
use super::retry::with_retries;
use super::task::Task;
use crate::stderr::report;
use crate::text::count;

/// Returns a pipeline whose stages may be in any of the stores.
pub fn durable_pipeline(config: &Config) -> Pipeline<Task, Task, Durable> {
    let pipeline = Pipeline::durable(config);
    pipeline.backend(Sqlite).backend(Postgres).backend(Nats)
}

pub fn backend(transport: Transport) -> &'static dyn Backend {
    let backends: [&dyn Backend; 3] = [&Sqlite, &Postgres, &Nats];
    let backend = backends.into_iter().find(|it| it.transport() == transport);
    backend.expect("only these transports can be chosen")
}

/// Returns the error for the option or action `what`, on a store that lacks `feature`.
pub fn unsupported(what: &str, transport: Transport, feature: Feature) -> anyhow::Error {
    anyhow!(
        "{what} is refused, since transport {:?} has no {feature}; use SQLite or PostgreSQL",
        transport.name()
    )
}

/// A channel that is open in a store.
pub struct Channel {
    pub name: String,
    pub store: Arc<dyn Store>,
    pub queue: Arc<dyn Queue>,
    transport: Transport,
}

impl Channel {
    pub async fn open(
        config: &Config,
        transport: Transport,
        name: &str,
        access: Access,
    ) -> anyhow::Result<Self> {
        refuse_dead_letters(name, transport)?;
        let store = backend(transport).open(config).await?;
        let queue = with_retries(|| store.queue(name, access)).await;
        Ok(Self {
            name: name.to_owned(),
            queue: queue.map_err(|it| it.in_channel(name))?,
            store,
            transport,
        })
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.store.features().contains(&feature)
    }

    /// Returns the format in which the ids of the tasks in `scope` are printed and parsed.
    pub fn ids(&self, scope: Scope) -> IdFormat {
        IdFormat::new(&*self.store, &self.name, scope)
    }

    /// Says how many tasks are scheduled for later. A process that ends when the channel is empty
    /// waits for them, and would otherwise seem to hang.
    pub async fn report_scheduled_tasks(&self) -> anyhow::Result<()> {
        if self.has(Feature::Status) {
            let scheduled = with_retries(|| self.queue.counts()).await?.scheduled;
            if scheduled > 0 {
                let tasks = count(scheduled, "task");
                report(&format!("this also waits for {tasks} scheduled for later"));
            }
        }
        Ok(())
    }

    /// Refuses the option or action `what`, unless the store has `feature`.
    pub fn require(&self, feature: Feature, what: &str) -> anyhow::Result<()> {
        match self.has(feature) {
            true => Ok(()),
            false => Err(unsupported(what, self.transport, feature)),
        }
    }
}
