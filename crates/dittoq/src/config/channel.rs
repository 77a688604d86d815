//! Building a channel from a config, and changing it to follow a new one.

use super::{Config, Settings, Transport};
use crate::audit::{Audit, Mode};
use crate::channel::{ChannelBuilder, Receiver, Sender};

impl Config {
    /// A builder for the channel `name`, with the settings that this config gives it.
    ///
    /// ```
    /// let config: dittoq::Config = "[channels.jobs]\ncapacity = 16".parse()?;
    /// let (tx, _rx) = config.channel("jobs").build::<u64>()?;
    /// assert_eq!(tx.max_capacity().limit(), Some(16));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn channel(&self, name: impl Into<String>) -> ChannelBuilder {
        let name = name.into();
        match self.settings(&name).transport() {
            Transport::Local => self.local_channel(name),
            Transport::Nats => self.local_channel(name).remote(),
        }
    }

    /// As [`channel`](Self::channel), whatever the transport: the part of a stage that is in memory.
    pub(crate) fn local_channel(&self, name: impl Into<String>) -> ChannelBuilder {
        let name = name.into();
        let settings = self.settings(&name);
        crate::channel(name)
            .strategy(settings.strategy())
            .with_capacity(settings.capacity())
            .audit(settings.audit())
            .recorder(settings.recorder())
    }
}

fn warn_of_changed_audit(channel: &str, audit: Option<Audit>, wanted: &Settings) {
    if audit.is_some() != (wanted.audit() != Mode::Off) {
        tracing::warn!(channel, "a change of audit or recorder needs a restart");
    }
}

macro_rules! reload {
    ($end:ident, $handle:literal) => {
        impl<T: Clone + Send + Sync + 'static> $end<T> {
            /// Takes the strategy and capacity that `config` gives this channel's name, while tasks
            /// flow.
            ///
            /// No task is lost. Tasks sent before a change of strategy are received before those
            /// sent after it. Under a smaller capacity, senders wait until the excess has drained.
            /// The audit is fixed when the channel is built, so a change to it only logs a warning.
            ///
            /// ```
            /// use dittoq::{Config, Strategy};
            ///
            /// let (tx, rx) = Config::default().channel("jobs").build::<u64>()?;
            #[doc = concat!($handle, r#".reload(&"[channels.jobs]\nstrategy = 'lock-free'".parse()?);"#)]
            /// assert_eq!(tx.strategy(), Strategy::LockFree);
            /// # Ok::<(), Box<dyn std::error::Error>>(())
            /// ```
            pub fn reload(&self, config: &Config) {
                let settings = config.settings(self.name());
                self.set_strategy(settings.strategy());
                self.set_capacity(settings.capacity());
                warn_of_changed_audit(self.name(), self.audit(), &settings);
            }
        }
    };
}

reload!(Sender, "tx");
reload!(Receiver, "rx");
