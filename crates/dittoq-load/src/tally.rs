//! Checks that every task arrived, without a write to shared memory for each task.

use anyhow::bail;

/// The tasks that one receiver got: a bit for each id, and a count.
#[derive(Clone, Debug)]
pub struct Tally {
    seen: Vec<u64>,
    deliveries: u64,
}

impl Tally {
    /// Returns an empty tally for the ids below `tasks`.
    pub fn new(tasks: u64) -> Self {
        let mut seen = vec![u64::MAX; tasks.div_ceil(64) as usize];
        // Writing the zeros brings the pages in now, rather than while the clock runs.
        std::hint::black_box(&mut seen).fill(0);
        Self {
            seen,
            deliveries: 0,
        }
    }

    /// Records a delivery. An id that was never sent either panics here or fails [`Tally::verify`].
    #[inline]
    pub fn record(&mut self, id: u64) {
        self.seen[(id / 64) as usize] |= 1 << (id % 64);
        self.deliveries += 1;
    }

    /// Checks that the receivers together got exactly the ids below `tasks`, and returns the number
    /// of duplicates. No receiver may have got an id twice, since its own calls never overlap.
    pub fn verify(tasks: u64, tallies: &[Self]) -> anyhow::Result<u64> {
        for tally in tallies {
            let repeats = tally.deliveries - tally.distinct();
            if repeats != 0 {
                bail!("a receiver got a task that it already had, {repeats} times");
            }
        }
        // The tallies are merged a word at a time, so that verifying adds nothing to peak memory.
        let mut distinct = 0;
        for index in 0..tasks.div_ceil(64) {
            let words = tallies.iter().filter_map(|it| it.seen.get(index as usize));
            let merged = words.fold(0, |merged, word| merged | word);
            let first_missing = index * 64 + u64::from(merged.trailing_ones());
            if merged != u64::MAX && first_missing < tasks {
                bail!("task {first_missing} of {tasks} never arrived");
            }
            distinct += u64::from(merged.count_ones());
        }
        if distinct != tasks {
            bail!("a task arrived that was never sent");
        }
        Ok(tallies.iter().map(|it| it.deliveries).sum::<u64>() - tasks)
    }

    fn distinct(&self) -> u64 {
        let ones = self.seen.iter().map(|word| u64::from(word.count_ones()));
        ones.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verify(tasks: u64, receivers: &[&[u64]]) -> Result<u64, String> {
        let tally = |ids: &&[u64]| {
            let mut tally = Tally::new(tasks);
            ids.iter().for_each(|&id| tally.record(id));
            tally
        };
        let tallies: Vec<_> = receivers.iter().map(tally).collect();
        Tally::verify(tasks, &tallies).map_err(|error| error.to_string())
    }

    #[test]
    fn a_task_at_three_receivers_is_two_duplicates() {
        assert_eq!(verify(3, &[&[0, 1], &[1, 2], &[1]]), Ok(2));
        assert_eq!(verify(128, &[&Vec::from_iter(0..128)]), Ok(0));
    }

    #[test]
    fn a_duplicate_does_not_hide_a_loss() {
        let error = verify(66, &[&Vec::from_iter(0..65), &[3]]);
        assert_eq!(error.unwrap_err(), "task 65 of 66 never arrived");
    }

    #[test]
    fn repeated_and_invented_tasks_fail() {
        assert!(verify(2, &[&[0, 1, 1]]).unwrap_err().contains("already"));
        assert!(verify(2, &[&[0, 1, 5]]).unwrap_err().contains("never sent"));
    }
}
