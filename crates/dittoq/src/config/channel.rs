//! Building a channel from a config, and changing it to follow a new one.

use std::any::Any;
use std::sync::Arc;

use super::handle::Config;
use super::settings::{Settings, Transport};
use crate::audit::{Audit, Mode};
use crate::channel::{Attachment, ChannelBuilder, Receiver, Sender};

/// A channel keeps the config that it was last given, so that a reload can preserve the settings
/// that were made in code.
impl Attachment for Config {}

impl Config {
    /// Returns a builder for the channel `name`, with the settings that this config gives it.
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
            _ => self.local_channel(name).remote(),
        }
    }

    /// Does the same as [`channel`](Self::channel), but ignores the transport. A stage uses this
    /// for the part of its queue that is in memory.
    pub(crate) fn local_channel(&self, name: impl Into<String>) -> ChannelBuilder {
        let name = name.into();
        let settings = self.settings(&name);
        crate::channel(name)
            .strategy(settings.strategy())
            .with_capacity(settings.capacity())
            .audit(settings.audit())
            .recorder(settings.recorder())
            .attach(self.clone())
    }
}

fn warn_of_changed_audit(channel: &str, audit: Option<Audit>, wanted: &Settings) {
    if audit.is_some() != (wanted.audit() != Mode::Off) {
        tracing::warn!(channel, "a change of audit or recorder needs a restart");
    }
}

macro_rules! impl_reload {
    ($end:ident, $handle:literal) => {
        impl<T: Send + 'static> $end<T> {
            /// Applies the strategy and capacity that `config` gives this channel's name, while the
            /// channel is in use.
            ///
            /// No task is lost. Tasks sent before a change of strategy are received before those
            /// sent after it. Under a smaller capacity, senders wait until the excess has drained.
            /// An exact channel uses the corresponding exact strategy, and a channel with no name
            /// uses `[defaults]`. The audit is fixed when the channel is built, so a change to it
            /// only logs a warning.
            ///
            /// Settings that earlier configs got from [`Config::with_setting`] still override
            /// `config`. If they conflict with `config`, or if `config` was loaded from a file that
            /// has been emptied, the old settings stay and the reason is logged as a `tracing`
            /// error.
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
                // This lock orders concurrent reloads, so the config that is applied last is also
                // the one that is kept.
                let mut attachment = self.attachment();
                let current = attachment.as_deref().and_then(|it| (it as &dyn Any).downcast_ref());
                let Some(config) = config.merged_for_reload(current.unwrap_or(&Config::default())) else {
                    return;
                };
                let settings = config.settings(self.name());
                *attachment = Some(Arc::new(config));
                self.apply(&settings);
            }

            pub(crate) fn apply(&self, settings: &Settings) {
                self.set_strategy(settings.strategy());
                self.set_capacity(settings.capacity());
                warn_of_changed_audit(self.name(), self.audit(), settings);
            }
        }
    };
}

impl_reload!(Sender, "tx");
impl_reload!(Receiver, "rx");
