//! Histograms of durations, with fixed buckets and therefore constant memory.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The upper bounds, in seconds, of the buckets of `dittoq_task_duration_seconds` and
/// `dittoq_queue_wait_seconds`.
///
/// [`render`](super::render()) uses them. Give them to a recorder of your own, so that its buckets
/// match the ones that durations were counted in.
pub const BUCKETS: &[f64] = &[
    0.00001, 0.000025, 0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05,
    0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 1800.0,
];

/// There is one bucket for each bound, and a last one for the durations above every bound.
const BUCKET_COUNT: usize = BUCKETS.len() + 1;

/// [`BUCKETS`] in nanoseconds.
const BOUNDS_IN_NANOS: [u64; BUCKETS.len()] = {
    let (mut bounds, mut index) = ([0; BUCKETS.len()], 0);
    while index < bounds.len() {
        bounds[index] = (BUCKETS[index] * 1e9 + 0.5) as u64;
        index += 1;
    }
    bounds
};

/// The histogram in which one worker counts durations. Any thread may add it to a [`Distribution`]
/// at any time.
#[derive(Debug, Default)]
pub(crate) struct Histogram {
    /// Each bucket has its count, and the bits of an `f64` that is its sum in nanoseconds. An
    /// integer sum would overflow within an hour if a million tasks a second each waited ten
    /// seconds.
    buckets: [(AtomicU64, AtomicU64); BUCKET_COUNT],
}

#[cfg_attr(not(feature = "pipeline"), allow(dead_code))]
impl Histogram {
    #[inline]
    fn bucket(&self, nanos: u64) -> &(AtomicU64, AtomicU64) {
        // A linear search is quickest for short tasks, and those are the ones whose overhead
        // matters most.
        let found = BOUNDS_IN_NANOS.iter().position(|bound| nanos <= *bound);
        &self.buckets[found.unwrap_or(BUCKETS.len())]
    }

    /// Counts `weight` tasks that took `nanos` each. Calls must not overlap, or counts are lost.
    #[inline]
    pub fn record(&self, nanos: u64, weight: u32) {
        let (count, sum) = self.bucket(nanos);
        let total = f64::from_bits(sum.load(Relaxed)) + nanos as f64 * f64::from(weight);
        sum.store(total.to_bits(), Relaxed);
        count.store(count.load(Relaxed) + u64::from(weight), Relaxed);
    }

    pub fn add_to(&self, total: &mut Distribution) {
        for ((count, sum), bucket) in self.buckets.iter().zip(&mut total.buckets) {
            bucket.count += count.load(Relaxed);
            bucket.seconds += f64::from_bits(sum.load(Relaxed)) / 1e9;
        }
    }
}

/// The sum of any number of histograms, as plain numbers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Distribution {
    pub(super) buckets: [Bucket; BUCKET_COUNT],
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bucket {
    pub count: u64,
    pub seconds: f64,
}

impl Distribution {
    /// Raises each bucket to its value in the cumulative reading `now`, and returns the increase.
    pub(super) fn advance_to(&mut self, now: &Self) -> Self {
        let mut new = Self::default();
        let pairs = self.buckets.iter_mut().zip(now.buckets);
        for ((seen, now), new) in pairs.zip(&mut new.buckets) {
            if now.count > seen.count {
                new.count = now.count - seen.count;
                new.seconds = (now.seconds - seen.seconds).max(0.0);
                seen.count = now.count;
                seen.seconds += new.seconds;
            }
        }
        new
    }

    pub(super) fn add(&mut self, other: &Self) {
        for (bucket, other) in self.buckets.iter_mut().zip(other.buckets) {
            bucket.count += other.count;
            bucket.seconds += other.seconds;
        }
    }

    /// Returns how many durations each bucket has.
    #[cfg(feature = "pipeline")]
    pub(crate) fn counts(&self) -> Vec<u64> {
        self.buckets.iter().map(|bucket| bucket.count).collect()
    }

    pub(super) fn count(&self) -> u64 {
        self.buckets.iter().map(|bucket| bucket.count).sum()
    }

    /// Returns the mean duration and the count of each bucket that is not empty.
    pub(super) fn means(&self) -> impl Iterator<Item = (f64, u64)> {
        let used = self.buckets.iter().enumerate();
        used.filter(|(_, it)| it.count > 0).map(|(index, bucket)| {
            // A bucket's sum and count are not read at the same instant, so the mean may fall
            // outside the bucket's bounds.
            let least = index.checked_sub(1).map_or(0.0, |it| BUCKETS[it].next_up());
            let most = BUCKETS.get(index).copied().unwrap_or(f64::MAX);
            let mean = bucket.seconds / bucket.count as f64;
            (mean.clamp(least, most), bucket.count)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_on_a_bound_is_in_the_bucket_below_it() {
        let histogram = Histogram::default();
        for bound in BUCKETS {
            let nanos = (bound * 1e9).round() as u64;
            histogram.record(nanos, 1);
            histogram.record(nanos + 1, 10);
        }
        let mut total = Distribution::default();
        histogram.add_to(&mut total);
        let mut expected = [11; BUCKET_COUNT];
        (expected[0], expected[BUCKET_COUNT - 1]) = (1, 10);
        assert_eq!(total.buckets.map(|bucket| bucket.count), expected);
    }
}
