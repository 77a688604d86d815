//! Building a channel that the metrics list.

use std::sync::{Arc, Weak};

use dittoq_core::sync::MODEL;

use super::registry::{Registration, Report, register, report};
use crate::audit::{AuditObserver, AuditReading, Auditor};
use crate::channel::{BuildError, ChannelBuilder, Observer, Reading, Receiver, Sender};

impl ChannelBuilder {
    /// Builds the channel. Clone either end for more senders or receivers.
    ///
    /// # Errors
    /// If the capacity is zero, or the config gives the channel a `transport` to other machines.
    ///
    /// Receivers that share a task clone it at the same time, so it must be `Clone` and `Sync`. For
    /// any other, there is [`build_exact`](Self::build_exact).
    ///
    /// ```compile_fail,E0277
    /// dittoq::channel("cells").build::<std::cell::Cell<u8>>();
    /// ```
    pub fn build<T>(self) -> Result<(Sender<T>, Receiver<T>), BuildError>
    where
        T: Clone + Send + Sync + 'static,
    {
        self.build_unlisted().inspect(|(tx, _)| list(tx))
    }

    /// Builds a channel that gives each task to one receiver, and so needs only `T: Send`.
    ///
    /// Given a strategy with multiplicity, now or later, it takes the exact twin, and its metrics
    /// are labelled with that: `array` for `set-array` and `work-stealing`, `lock-free` for
    /// `set-queue`, and `lock-free-stack` for both set stacks.
    ///
    /// # Errors
    /// As for [`build`](Self::build).
    ///
    /// ```
    /// use dittoq::{Config, Strategy};
    ///
    /// let config: Config = "[channels.files]\nstrategy = 'set-queue'".parse()?;
    /// let (tx, _rx) = config.channel("files").build_exact::<std::fs::File>()?;
    /// assert_eq!(tx.strategy(), Strategy::LockFree);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn build_exact<T: Send + 'static>(self) -> Result<(Sender<T>, Receiver<T>), BuildError> {
        self.build_exact_unlisted().inspect(|(tx, _)| list(tx))
    }
}

fn list<T: Send + 'static>(channel: &Sender<T>) {
    // The publishing thread would be a stranger to the model checker.
    if MODEL {
        return;
    }
    channel.observe(|source| Box::new(register(channel.name(), source)));
    if let Some(auditor) = channel.auditor() {
        let source = Arc::downgrade(auditor) as Weak<dyn Report<AuditReading>>;
        auditor.observe(|| Box::new(report(channel.name(), source)));
    }
}

impl Observer for Registration {
    fn finish(mut self: Box<Self>, last: Reading) {
        Registration::finish(&mut self, last);
    }
}

impl Report<AuditReading> for Auditor {
    fn reading(&self) -> AuditReading {
        self.read()
    }
}

impl AuditObserver for Registration {
    fn before_relabel(&self) {
        self.refresh();
    }

    fn finish(mut self: Box<Self>, last: AuditReading) {
        Registration::finish(&mut self, last);
    }
}
