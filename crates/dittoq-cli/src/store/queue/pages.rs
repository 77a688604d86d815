//! Reads the tasks of a channel, a page at a time.

use dittoq::pipeline::TaskId;
use dittoq::pipeline::backend::{Error, Listing, Queue, Scope, StoredTask};

use crate::store::retry::with_retries;

const MAX_TASKS: usize = 1000;
/// Every id in every store is below this number.
const ID_LIMIT: u64 = 1 << 56;

/// The pages of the tasks in a scope, up to the highest id that the scope had at the start.
///
/// Without that bound, `retry` would never end while the dead letters keep failing again.
pub struct Pages<'a> {
    queue: &'a dyn Queue,
    scope: Scope,
    after: Option<TaskId>,
    last: Option<TaskId>,
}

impl<'a> Pages<'a> {
    pub fn new(queue: &'a dyn Queue, scope: Scope) -> Self {
        Self {
            queue,
            scope,
            after: None,
            last: None,
        }
    }

    pub async fn next(&mut self) -> Result<Option<Vec<StoredTask>>, Error> {
        if self.last.is_some() && self.after >= self.last {
            return Ok(None);
        }
        let mut page = self.list(self.after, MAX_TASKS).await?;
        let Some(end) = page.last().map(|it| it.id) else {
            return Ok(None);
        };
        let last = match self.last {
            Some(last) => last,
            None => self.highest_id(end).await?,
        };
        (self.after, self.last) = (Some(end), Some(last));
        page.retain(|it| it.id <= last);
        Ok(Some(page))
    }

    async fn list(&self, after: Option<TaskId>, limit: usize) -> Result<Vec<StoredTask>, Error> {
        let mut listing = Listing::new(self.scope, limit);
        listing.after = after;
        with_retries(|| self.queue.list(&listing)).await
    }

    /// Finds the highest id by binary search, since a store lists only in ascending order. The
    /// first guess is `known`, which is right if there is only one page.
    async fn highest_id(&self, known: TaskId) -> Result<TaskId, Error> {
        let (mut low, mut high) = (u64::from(known), ID_LIMIT);
        let mut guess = low;
        while low < high {
            match self.list(Some(guess.into()), 1).await?.first() {
                Some(higher) => low = higher.id.into(),
                None => high = guess,
            }
            guess = low.midpoint(high);
        }
        Ok(low.into())
    }
}
