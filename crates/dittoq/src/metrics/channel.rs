//! The methods that build a channel and register it with the metrics. They are here so that
//! `channel` does not have to import `metrics`.

use std::sync::{Arc, Weak};

use dittoq_core::sync::MODEL;

use super::registration::{ReadCounts, Registration, register_channel, register_source};
use crate::audit::{AuditObserver, AuditReading, Auditor};
use crate::channel::{BuildError, ChannelBuilder, Observer, Reading, Receiver, Sender};

impl ChannelBuilder {
    /// Builds the channel. Clone either end for more senders or receivers.
    ///
    /// # Errors
    /// Fails if the capacity is zero, or if the config gives the channel a `transport` to other
    /// machines.
    ///
    /// Receivers that get the same task clone it at the same time, so the task type must be `Clone`
    /// and `Sync`. For any other type, use [`build_exact`](Self::build_exact).
    ///
    /// ```compile_fail,E0277
    /// dittoq::channel("cells").build::<std::cell::Cell<u8>>();
    /// ```
    pub fn build<T>(self) -> Result<(Sender<T>, Receiver<T>), BuildError>
    where
        T: Clone + Send + Sync + 'static,
    {
        self.build_unlisted()
            .inspect(|(tx, _)| register_metrics(tx))
    }

    /// Builds a channel that gives each task to one receiver, and so needs only `T: Send`.
    ///
    /// If the channel is given a strategy with multiplicity, now or later, it uses the
    /// corresponding exact strategy instead, and its metrics are labelled with that one: `array`
    /// for `set-array` and `work-stealing`, `lock-free` for `set-queue`, and `lock-free-stack` for
    /// both set stacks.
    ///
    /// # Errors
    /// Fails for the same reasons as [`build`](Self::build).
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
        self.build_exact_unlisted()
            .inspect(|(tx, _)| register_metrics(tx))
    }
}

fn register_metrics<T: Send + 'static>(channel: &Sender<T>) {
    // Registering starts a thread, which the model checker cannot control.
    if MODEL {
        return;
    }
    channel.observe(|source| Box::new(register_channel(channel.name(), source)));
    if let Some(auditor) = channel.auditor() {
        let source = Arc::downgrade(auditor) as Weak<dyn ReadCounts<AuditReading>>;
        auditor.observe(|| Box::new(register_source(channel.name(), source)));
    }
}

impl Observer for Registration {
    fn finish(mut self: Box<Self>, last: Reading) {
        Registration::finish(&mut self, last);
    }
}

impl ReadCounts<AuditReading> for Auditor {
    fn reading(&self) -> AuditReading {
        self.read()
    }
}

impl AuditObserver for Registration {
    fn before_strategy_change(&self) {
        self.refresh();
    }

    fn finish(mut self: Box<Self>, last: AuditReading) {
        Registration::finish(&mut self, last);
    }
}
