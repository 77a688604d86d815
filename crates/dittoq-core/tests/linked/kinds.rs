//! The collections as type parameters, so that a test can pick its own type of task.

use std::sync::Arc;

use dittoq_core::queue::Backoff;
use dittoq_core::{Collection, queue, stack};

pub trait Kind: 'static {
    const FIFO: bool;
    const EXACT: bool;

    /// With no backoff, so that threads collide as often as they can.
    fn make<T: Clone + Send + Sync + 'static>() -> Arc<dyn Collection<T>>;
}

macro_rules! kind {
    ($module:ident::$name:ident, exact: $exact:literal $(, $setting:ident($value:expr))*) => {
        pub enum $name {}

        impl Kind for $name {
            const FIFO: bool = matches!(stringify!($module).as_bytes(), b"queue");
            const EXACT: bool = $exact;

            fn make<T: Clone + Send + Sync + 'static>() -> Arc<dyn Collection<T>> {
                Arc::new($module::$name::default()$(.$setting($value))*)
            }
        }
    };
}

kind!(queue::SetQueue, exact: false, with_backoff(Backoff::none()));
kind!(queue::LockFreeQueue, exact: true, with_backoff(Backoff::none()));
kind!(queue::CrossbeamQueue, exact: true);
kind!(stack::SetStack, exact: false, with_backoff(Backoff::none()));
kind!(stack::PhysicalSetStack, exact: false, with_backoff(Backoff::none()));
kind!(stack::LockFreeStack, exact: true, with_backoff(Backoff::none()));
kind!(stack::EliminationStack, exact: true, with_slots(2));
#[cfg(feature = "stm")]
kind!(stack::StmStack, exact: true);
#[cfg(feature = "stm")]
kind!(stack::StmCasStack, exact: true, with_backoff(Backoff::none()));
#[cfg(feature = "stm")]
kind!(stack::StmCasEliminationStack, exact: true, with_slots(2));
