//! One taker's standing among all who took the same task.

/// One taker's standing among all who took the same task.
#[derive(Debug)]
pub struct Holder(());

impl Holder {
    /// The holder of a task that nobody else got.
    pub fn sole() -> Self {
        Self(())
    }

    /// False for exactly one holder of each task, so that duplicates can be counted.
    pub fn is_duplicate(&self) -> bool {
        false
    }

    /// True for exactly one of the task's holders who call it. Asking again gives the same answer.
    pub fn claim(&self) -> bool {
        true
    }
}
