//! What was sent and what arrived. An audit never looks inside a task, so this does.

use dittoq::Stats;

/// The ids that some actors sent and received.
#[derive(Debug, Default)]
pub struct Roll {
    pub accepted: Vec<u64>,
    /// Those of batches that were cut short.
    pub perhaps: Vec<u64>,
    /// `None` is a task that arrived damaged.
    pub received: Vec<Option<u64>>,
    pub cancelled: u64,
}

impl Roll {
    pub fn merge(&mut self, other: Self) {
        self.accepted.extend(other.accepted);
        self.perhaps.extend(other.perhaps);
        self.received.extend(other.received);
        self.cancelled += other.cancelled;
    }

    /// Holds a drained channel's deliveries to what was sent, and to the channel's own counts.
    pub fn call(&self, stats: Stats) -> Result<(), String> {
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

    /// How many tasks arrived, if all did that had to, and no other.
    fn distinct(&self) -> Result<u64, String> {
        let offered = || self.accepted.iter().chain(&self.perhaps);
        // For each id that was offered, whether it has arrived.
        let mut arrived = vec![None; offered().max().map_or(0, |&last| last as usize + 1)];
        offered().for_each(|&id| arrived[id as usize] = Some(false));
        let mut distinct = 0;
        for id in &self.received {
            let id = id.ok_or("A task arrived with damaged contents.")?;
            let place = usize::try_from(id).ok().and_then(|id| arrived.get_mut(id));
            let Some(Some(arrived)) = place else {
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

    fn roll(received: &[Option<u64>]) -> Roll {
        Roll {
            accepted: vec![0, 2],
            perhaps: vec![3, 4],
            received: received.to_vec(),
            cancelled: 0,
        }
    }

    #[test]
    fn duplicates_and_part_of_a_cancelled_batch_pass() {
        assert_eq!(roll(&[2, 0, 2, 3].map(Some)).distinct(), Ok(3));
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
            let error = roll(received).call(Stats::default()).unwrap_err();
            assert!(error.contains(complaint), "{error}");
        }
    }
}
