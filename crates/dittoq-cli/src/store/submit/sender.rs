//! One interface for storing tasks in order, in any store.

use dittoq::Config;
use dittoq::config::Transport;
use dittoq::pipeline::TaskId;
use dittoq::pipeline::backend::{Access, Feature, NewTask};
use dittoq_nats::OrderedSender;
use tokio_util::sync::CancellationToken;

use super::batches::BatchSender;
use crate::store::channel::{Channel, unsupported};
use crate::store::task::Task;

pub enum Sender {
    Sql(BatchSender),
    /// NATS has no transactions, so its sender must remove a task that overtakes an earlier one.
    Nats(OrderedSender<Task>),
}

impl Sender {
    /// Opens the channel, and creates it if it is missing. `needs` lists the given options that
    /// only some stores support, each with the feature that it needs.
    pub async fn open(
        config: &Config,
        name: &str,
        mut needs: impl Iterator<Item = (&str, Feature)>,
    ) -> anyhow::Result<Self> {
        let transport = config.settings(name).transport();
        if transport != Transport::Nats {
            let channel = Channel::open(config, transport, name, Access::Send).await?;
            needs.try_for_each(|(option, feature)| channel.require(feature, option))?;
            return Ok(Self::Sql(BatchSender::new(channel)));
        }
        if let Some((option, feature)) = needs.next() {
            return Err(unsupported(option, transport, feature));
        }
        let sender = dittoq_nats::Sender::connect(config, name).await?;
        Ok(Self::Nats(sender.in_order()))
    }

    pub fn push(&mut self, task: NewTask) -> anyhow::Result<()> {
        match self {
            Self::Sql(it) => it.push(task),
            Self::Nats(it) => Ok(it.push_task(task)?),
        }
    }

    /// Stores the tasks that were pushed, unless `deadline` comes first. The counts stay correct if
    /// this is cancelled.
    pub async fn flush(&mut self, deadline: &CancellationToken) -> anyhow::Result<()> {
        match self {
            Self::Sql(it) => it.flush(deadline).await?,
            Self::Nats(it) => (deadline.run_until_cancelled(it.flush()).await).unwrap_or(Ok(()))?,
        }
        Ok(())
    }

    /// Returns how many tasks are stored, counting from the first and up to the first that is not.
    pub fn stored(&self) -> u64 {
        match self {
            Self::Sql(it) => it.stored(),
            Self::Nats(it) => it.stored(),
        }
    }

    /// Whether it is certain that the store has none of the later tasks.
    pub fn is_exact(&self) -> bool {
        match self {
            Self::Sql(it) => it.is_exact(),
            Self::Nats(it) => it.is_exact(),
        }
    }

    /// Returns the ids of the tasks that were stored since the last call. NATS has no such ids.
    pub fn take_ids(&mut self) -> Vec<TaskId> {
        match self {
            Self::Sql(it) => it.take_ids(),
            Self::Nats(_) => Vec::new(),
        }
    }
}
