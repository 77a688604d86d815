//! What the metrics read of a stage.

use super::stage_shared::StageShared;
use crate::metrics::{ReadCounts, StageReading};
use crate::pipeline::task::{Event, Time};

impl ReadCounts<StageReading> for StageShared {
    fn reading(&self) -> StageReading {
        let pipeline = &self.node.pipeline;
        let counts = pipeline.snapshot().nodes[self.node.index];
        let (in_flight, retrying) = (self.in_flight(), self.queue.backlog().len() as u64);
        let partitions = self.queue.partition_counts().unwrap_or_default();
        let delayed = pipeline.delayed() * u64::from(self.is_first());
        // Before a branch or a fork, a delayed input is pending there and in no stage.
        let delayed_here = delayed * u64::from(self.node.index == 0);
        let elsewhere = self.queue.depth()
            + in_flight
            + retrying
            + partitions.beyond_the_channel
            + delayed_here;
        let (now, hold) = (pipeline.clock.now(), self.current_hold());
        let age = |since: Option<Time>| since.map(|it| now.since(it)).unwrap_or_default();
        let next_start = (self.policies().limiter.as_ref()).map(|it| it.next_start());
        let mut reading = StageReading {
            strategy: self.strategy(),
            completed: counts.completed(),
            dead: counts.total(Event::Dead),
            retries: self.runs.retries.get(),
            hedges: self.runs.hedges.get(),
            hedge_wins: self.runs.hedge_wins.get(),
            discarded_runs: self.runs.discarded_runs.get(),
            skipped: counts.total(Event::Skipped),
            handed_back: counts.total(Event::HandedBack),
            cancelled: counts.total(Event::Cancelled),
            in_flight,
            retrying,
            delayed,
            in_partitions: partitions.beyond_the_channel,
            held: counts.pending().saturating_sub(elsewhere),
            oldest_run: age(self.pool.runs().iter().map(|it| it.began).min()),
            oldest_queued: age(self.queue.oldest()),
            partitions: partitions.keys,
            is_paused: hold.is_paused,
            is_throttled: now < hold.until.max(next_start.unwrap_or_default()),
            ..StageReading::default()
        };
        pipeline.counters.add_times(self.node.index, &mut reading);
        reading
    }
}
