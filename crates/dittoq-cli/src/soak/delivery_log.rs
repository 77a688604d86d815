//! Checks the tasks that arrived against those that were sent. The audit cannot do this, since it
//! never looks inside a task.

use dittoq::Stats;

/// The ids that one or more clients sent and received.
#[derive(Debug, Default)]
pub struct DeliveryLog {
    pub accepted: Vec<u64>,
    /// The ids in batches that were cancelled or failed, which may or may not have been sent.
    pub maybe_sent: Vec<u64>,
    /// The id of each delivery, or `None` for a task that arrived damaged.
    pub received: Vec<Option<u64>>,
    pub cancelled: u64,
}

impl DeliveryLog {
    pub fn merge(&mut self, other: Self) {
        self.accepted.extend(other.accepted);
        self.maybe_sent.extend(other.maybe_sent);
        self.received.extend(other.received);
        self.cancelled += other.cancelled;
    }

    /// Checks a drained channel's deliveries against what was sent, and against the channel's own
    /// counts.
    pub fn verify(&self, stats: Stats) -> Result<(), String> {
        let distinct = self.distinct()?;
        let found = (distinct, self.received.len() as u64, 0);
        if (stats.sent, stats.delivered, stats.depth) != found {
            let (tasks, deliveries, _) = found;
            return Err(format!(
                "{tasks} tasks arrived in {deliveries} deliveries, but the channel has {stats:?}."
            ));
        }
        Ok(())
    }

    /// Returns the number of distinct tasks that arrived. Fails if an accepted task is missing, or
    /// if a task arrived that was not sent.
    fn distinct(&self) -> Result<u64, String> {
        let offered = || self.accepted.iter().chain(&self.maybe_sent);
        // This records, for each id that was offered, whether it has arrived.
        let mut arrived = vec![None; offered().max().map_or(0, |&last| last as usize + 1)];
        offered().for_each(|&id| arrived[id as usize] = Some(false));
        let mut distinct = 0;
        for id in &self.received {
            let id = id.ok_or("A task arrived with damaged contents.")?;
            let entry = usize::try_from(id).ok().and_then(|id| arrived.get_mut(id));
            let Some(Some(arrived)) = entry else {
                return Err(format!("Task {id} arrived, but no send had accepted it."));
            };
            distinct += u64::from(!std::mem::replace(arrived, true));
        }
        match (self.accepted.iter()).find(|&&id| arrived[id as usize] != Some(true)) {
            Some(id) => Err(format!("Task {id} was accepted, and never arrived.")),
            None => Ok(distinct),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log(received: &[Option<u64>]) -> DeliveryLog {
        DeliveryLog {
            accepted: vec![0, 2],
            maybe_sent: vec![3, 4],
            received: received.to_vec(),
            cancelled: 0,
        }
    }

    #[test]
    fn duplicates_and_part_of_a_cancelled_batch_pass() {
        assert_eq!(log(&[2, 0, 2, 3].map(Some)).distinct(), Ok(3));
    }

    #[test]
    fn lost_invented_damaged_and_miscounted_tasks_fail() {
        for (received, complaint) in [
            (&[Some(0), Some(0)][..], "Task 2 was accepted"),
            (&[Some(0), Some(1), Some(2)], "Task 1 arrived"),
            (&[Some(0), Some(2), Some(9)], "Task 9 arrived"),
            (&[Some(0), None], "damaged"),
            (&[Some(0), Some(2)], "2 tasks arrived in 2 deliveries"),
        ] {
            let error = log(received).verify(Stats::default()).unwrap_err();
            assert!(error.contains(complaint), "{error}");
        }
    }
}
