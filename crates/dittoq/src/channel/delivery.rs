//! A received task, together with what is needed to tell its duplicates apart.

use std::ops::Deref;

use dittoq_core::Holder;

/// A task from [`recv_delivery`](super::Receiver::recv_delivery). It derefs to the task.
///
/// Do the idempotent work, then [`claim`](Self::claim) before the step that must happen once.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let (tx, mut rx) = dittoq::channel("invoices").build::<u32>()?;
/// tx.send(120).await?;
///
/// let delivery = rx.recv_delivery().await.unwrap();
/// let with_tax = *delivery * 11 / 10;
/// let mut totals = Vec::new();
/// if delivery.claim() {
///     totals.push(with_tax);
/// }
/// assert_eq!(totals, [132]);
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Delivery<T> {
    task: T,
    id: u64,
    holder: Holder,
}

impl<T> Delivery<T> {
    /// Builds a delivery from what a take stored in its target, if it stored anything.
    pub(super) fn from_parts(
        task: &mut Option<T>,
        id_and_holder: Option<(u64, Holder)>,
    ) -> Option<Self> {
        let (id, holder) = id_and_holder?;
        task.take().map(|task| Self { task, id, holder })
    }

    /// Returns an id that the task's duplicates share, and that no other task of the channel has.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Returns true for exactly one of the holders of this task that call it. A holder that calls
    /// it again gets the same result.
    pub fn claim(&self) -> bool {
        self.holder.claim()
    }

    /// Returns the task.
    pub fn into_inner(self) -> T {
        self.task
    }
}

impl<T> Deref for Delivery<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.task
    }
}
