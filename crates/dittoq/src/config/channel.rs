//! Building a channel from a config, and changing it to follow a new one.

use super::Config;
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
        let settings = self.settings(&name);
        let builder = crate::channel(name).strategy(settings.strategy());
        builder.with_capacity(settings.capacity())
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
            }
        }
    };
}

reload!(Sender, "tx");
reload!(Receiver, "rx");
