//! A task of any type, as a dead letter or a shutdown gives it to the user.

use std::any::Any;
use std::sync::{Mutex, PoisonError};

pub(crate) enum Body {
    Shared(Box<dyn Any + Send + Sync>),
    /// The task is not known to be `Sync`, so it can be taken and not looked at.
    Exclusive(Mutex<Box<dyn Any + Send>>),
    /// The task was moved into its handler.
    Gone,
}

impl Body {
    pub fn shared(task: impl Any + Send + Sync) -> Self {
        Self::Shared(Box::new(task))
    }

    pub fn exclusive(task: impl Any + Send) -> Self {
        Self::Exclusive(Mutex::new(Box::new(task)))
    }

    pub fn get(&self) -> Option<&dyn Any> {
        match self {
            Self::Shared(task) => Some(&**task),
            Self::Exclusive(_) | Self::Gone => None,
        }
    }

    pub fn take<T: 'static>(self) -> Result<T, Self> {
        match self {
            Self::Shared(task) => task.downcast().map_err(Self::Shared),
            Self::Exclusive(task) => {
                let task = task.into_inner().unwrap_or_else(PoisonError::into_inner);
                task.downcast()
                    .map_err(|it| Self::Exclusive(Mutex::new(it)))
            }
            Self::Gone => Err(Self::Gone),
        }
        .map(|task| *task)
    }
}
