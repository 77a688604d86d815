//! Counts of channels and stages, through the `metrics` facade.

use std::sync::Weak;

use crate::channel::{Reading, Source};

pub(crate) struct Registration;

pub(crate) fn register(_name: &str, _source: Weak<dyn Source>) -> Registration {
    Registration
}

impl Registration {
    pub(crate) fn finish(&mut self, _last: Reading) {}
}
