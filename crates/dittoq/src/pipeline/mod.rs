//! Stages of workers, joined by channels.

/// A chain of stages.
#[derive(Debug)]
pub struct Pipeline;

/// What a stage does with a task.
pub trait Handler {}
