//! Makes a measurement last a given time, although a pass has a fixed number of tasks.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::measurement::Measurement;

/// Returns the number of tasks, within `limits`, that makes a pass last about `length`.
///
/// It calls `pass` with ever larger numbers of tasks until one lasts as long as `probe`, and takes
/// the rate of that one. These passes also serve as a warm-up.
pub fn calibrate(
    length: Duration,
    probe: Duration,
    limits: RangeInclusive<u64>,
    mut pass: impl FnMut(u64) -> anyhow::Result<Measurement>,
) -> anyhow::Result<u64> {
    let (min, max) = limits.into_inner();
    let mut tasks = min;
    loop {
        let measurement = pass(tasks)?;
        if measurement.elapsed >= probe || tasks == max {
            let fitting = measurement.per_second() * length.as_secs_f64();
            return Ok((fitting as u64).clamp(min, max));
        }
        tasks = max.min(tasks * 3);
    }
}

/// Repeats `pass` while one more would bring the total time nearer to `length`. Returns the total.
pub fn repeat_for(
    length: Duration,
    mut pass: impl FnMut() -> anyhow::Result<Measurement>,
) -> anyhow::Result<Measurement> {
    let mut total = Measurement::default();
    loop {
        let measurement = pass()?;
        total = total.plus(measurement);
        if total.elapsed + measurement.elapsed / 2 >= length {
            return Ok(total);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn a_second_for_each(tasks: u64) -> anyhow::Result<Measurement> {
        Ok(Measurement {
            tasks,
            duplicates: 0,
            elapsed: SECOND * tasks as u32,
        })
    }

    #[test]
    fn the_number_of_tasks_fits_the_length_within_the_limits() {
        let tasks =
            |limits| calibrate(500 * SECOND, 50 * SECOND, limits, a_second_for_each).unwrap();
        assert_eq!([1..=9000, 1..=20, 700..=9000].map(tasks), [500, 20, 700]);
    }

    #[test]
    fn passes_repeat_until_the_total_is_nearest_to_the_length() {
        let tasks = |seconds| {
            repeat_for(seconds * SECOND, || a_second_for_each(10))
                .unwrap()
                .tasks
        };
        assert_eq!([1, 34, 36].map(tasks), [10, 30, 40]);
    }
}
