//! The options for how a stage reports the outputs and the failures of its runs.

use std::sync::Arc;

use super::columns::Value;
use super::halt_barrier::HaltBarrier;
use super::live::{LiveOutput, LiveQueue};
use crate::escape;

#[derive(Clone, Debug, Default)]
pub struct Reporting {
    /// Whether each line that is printed starts with the job's values.
    pub tags: bool,
    /// The queue for lines that are printed as they come, if output is live.
    pub live: Option<LiveQueue>,
    /// Whether standard output is the next stage's input, which is never live.
    pub is_passed_on: bool,
    /// This is present if a failure may halt the process.
    pub halt_barrier: Option<HaltBarrier>,
}

impl Reporting {
    /// Returns the text that goes before each line that a job with these `values` prints.
    pub(super) fn tag(&self, values: &[Value]) -> Option<Arc<[u8]>> {
        let tag = || escape::field(&values.join(&b' ')) + "\t";
        self.tags.then(|| tag().into_bytes().into())
    }

    /// Returns the live output for a run that is about to start, if output is live.
    pub(super) fn live(&self, tag: Option<Arc<[u8]>>) -> Option<LiveOutput> {
        let queue = self.live.clone()?;
        Some(LiveOutput::new(
            queue,
            !self.is_passed_on,
            tag.unwrap_or_default(),
        ))
    }
}
