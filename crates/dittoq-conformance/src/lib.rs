//! Tests that a dittoq backend keeps the promises of [`dittoq::pipeline::backend`].
//!
//! Add this crate to your `[dev-dependencies]`, and call [`suite!`] in a test file or module. It
//! makes one `#[test]` for each case, so `cargo test dead_letters` runs some of them.
//!
//! - A case opens the store several times, and each stands for a process.
//! - Each case has channels and schedules of its own, so all can share one server. They are not
//!   removed afterwards, so use a store that you can throw away.
//! - A case that needs a [`Feature`](dittoq::pipeline::backend::Feature) that the store does not
//!   declare passes, and says on standard error that it was skipped.
//! - A call that gives a [passing](dittoq::pipeline::backend::Error::is_passing) error is repeated.
//!   A case fails when it has waited 30 seconds for one thing.
//! - The store's clock must be within a minute of this machine's.
//! - Many cases wait for a timer, so `-- --test-threads 8` is quicker even on few cores.
//!
//! The cases cannot break your store. What it does when its disk is full, its server is away or its
//! process is killed needs tests of your own.
//!
//! Any release may add cases for what the traits already promise.

mod case;
mod cases;
mod handle;
mod run;
mod tasks;
mod wait;

#[doc(hidden)]
pub use {run::run as __run, wait::PATIENCE as __PATIENCE};

/// Makes a `#[test]` for each case, in modules that are named for their topics.
///
/// Each test evaluates both arguments, outside any async runtime:
///
/// 1. The [`Backend`](dittoq::pipeline::backend::Backend).
/// 2. A pair: the [`Config`](dittoq::Config) that it is opened with, and any value that must live
///    until the test has ended, such as a temporary folder or a server.
///
/// ```
/// # use std::sync::Arc;
/// # use dittoq::config::Transport;
/// # use dittoq::pipeline::backend::{Backend, Error, Store};
/// # struct MyBackend;
/// # #[dittoq::pipeline::async_trait]
/// # impl Backend for MyBackend {
/// #     fn transport(&self) -> Transport { Transport::Custom }
/// #     async fn open(&self, _: &Config) -> Result<Arc<dyn Store>, Error> { unimplemented!() }
/// # }
/// # struct Server;
/// # impl Server { fn start() -> Self { Self } }
/// use dittoq::Config;
///
/// dittoq_conformance::suite!(MyBackend, (Config::default(), Server::start()));
/// # fn main() {}
/// ```
#[macro_export]
macro_rules! suite {
    ($backend:expr, $store:expr $(,)?) => {
        #[allow(dead_code, reason = "only tests call it")]
        fn run_conformance_case(name: &str) {
            let (config, _kept) = $store;
            $crate::__run(name, $backend, &config, $crate::__PATIENCE);
        }

        $crate::__with_cases!($crate::__tests);
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __tests {
    ($($topic:ident $needs:tt { $($case:ident $([$($more:ident)*])?,)* })*) => {$(
        mod $topic {$(
            #[test]
            fn $case() {
                super::run_conformance_case(concat!(stringify!($topic), "::", stringify!($case)));
            }
        )*}
    )*};
}
