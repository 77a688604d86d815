//! A task of any type, as a dead letter or a shutdown gives it to the user.

use std::any::Any;

pub(crate) enum Body {
    Shared(Box<dyn Any + Send + Sync>),
}

impl Body {
    pub fn shared(task: impl Any + Send + Sync) -> Self {
        Self::Shared(Box::new(task))
    }

    pub fn get(&self) -> Option<&dyn Any> {
        match self {
            Self::Shared(task) => Some(&**task),
        }
    }
}
