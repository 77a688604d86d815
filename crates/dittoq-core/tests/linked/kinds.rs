//! The collections as type parameters, so that a test can pick its own type of task.

use std::sync::Arc;

use dittoq_check::Model;
use dittoq_core::queue::Backoff;
use dittoq_core::{Collection, queue, stack};

pub trait Kind: 'static {
    const MODEL: Model;
    const FIFO: bool = matches!(Self::MODEL.name().as_bytes(), b"queue");
    const EXACT: bool = Self::MODEL.is_exact();

    /// With no backoff, so that threads collide as often as they can.
    fn make<T: Clone + Send + Sync + 'static>() -> Arc<dyn Collection<T>>;
}

macro_rules! kind {
    ($module:ident::$name:ident, $model:expr $(, $setting:ident($value:expr))*) => {
        pub enum $name {}

        impl Kind for $name {
            const MODEL: Model = $model;

            fn make<T: Clone + Send + Sync + 'static>() -> Arc<dyn Collection<T>> {
                Arc::new($module::$name::default()$(.$setting($value))*)
            }
        }
    };
}

kind!(queue::SetArray, Model::QUEUE);
kind!(queue::WorkStealing, Model::POOL);
kind!(queue::SetQueue, Model::QUEUE, with_backoff(Backoff::none()));
kind!(
    queue::LockFreeQueue,
    Model::QUEUE.exact(),
    with_backoff(Backoff::none())
);
kind!(queue::CrossbeamQueue, Model::QUEUE.exact());
kind!(stack::SetStack, Model::STACK, with_backoff(Backoff::none()));
kind!(
    stack::PhysicalSetStack,
    Model::STACK,
    with_backoff(Backoff::none())
);
kind!(
    stack::LockFreeStack,
    Model::STACK.exact(),
    with_backoff(Backoff::none())
);
kind!(stack::EliminationStack, Model::STACK.exact(), with_slots(2));
#[cfg(feature = "stm")]
kind!(stack::StmStack, Model::STACK.exact());
#[cfg(feature = "stm")]
kind!(
    stack::StmCasStack,
    Model::STACK.exact(),
    with_backoff(Backoff::none())
);
#[cfg(feature = "stm")]
kind!(
    stack::StmCasEliminationStack,
    Model::STACK.exact(),
    with_slots(2)
);
