//! Medians, spreads and means.

use std::fmt;

/// The median and range of repeated runs. It prints as `12.3 ±4%`, with the precision asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summary {
    /// The middle run, or the mean of the middle two.
    pub median: f64,
    /// The lowest run.
    pub min: f64,
    /// The highest run.
    pub max: f64,
}

impl Summary {
    /// Summarises `samples`.
    ///
    /// # Panics
    /// If there are none.
    pub fn of(samples: impl IntoIterator<Item = f64>) -> Self {
        let mut sorted: Vec<_> = samples.into_iter().collect();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len().checked_sub(1).expect("no runs to summarise");
        Self {
            median: sorted[last / 2].midpoint(sorted[last.div_ceil(2)]),
            min: sorted[0],
            max: sorted[last],
        }
    }

    /// Half the range, as a share of the median.
    pub fn spread(&self) -> f64 {
        if self.max == self.min {
            return 0.0;
        }
        (self.max - self.min) / 2.0 / self.median.abs()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(1);
        write!(f, "{:.digits$} ±{:.0}%", self.median, self.spread() * 100.0)
    }
}

/// The geometric mean, which is the fair mean of ratios. `None` if there are none.
pub fn geometric_mean(ratios: impl IntoIterator<Item = f64>) -> Option<f64> {
    let logs: Vec<_> = ratios.into_iter().map(f64::ln).collect();
    (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

/// The least sample that `percent` of them do not exceed. Reorders `samples`.
///
/// # Panics
/// If there are none.
pub fn percentile<T: Ord + Copy>(samples: &mut [T], percent: f64) -> T {
    assert!(!samples.is_empty(), "no samples to take a percentile of");
    let rank = (percent * samples.len() as f64 / 100.0).ceil() as usize;
    let index = rank.clamp(1, samples.len()) - 1;
    *samples.select_nth_unstable(index).1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn median_ignores_an_outlier_and_spread_shows_it() {
        assert_eq!(Summary::of([30.0, 9.0, 10.0]).to_string(), "10.0 ±105%");
        assert_eq!(Summary::of([4.0, 1.0, 2.0, 9.0]).median, 3.0);
        assert_eq!(format!("{:.0}", Summary::of([0.0])), "0 ±0%");
    }

    #[test]
    fn a_doubling_cancels_a_halving() {
        assert!((geometric_mean([2.0, 0.5, 8.0]).unwrap() - 2.0).abs() < 1e-12);
        assert_eq!(geometric_mean([]), None);
    }

    #[test]
    fn percentiles_go_by_nearest_rank() {
        let mut samples: Vec<_> = (1..=200).rev().collect();
        let found = [0.0, 50.0, 99.0, 100.0].map(|percent| percentile(&mut samples, percent));
        assert_eq!(found, [1, 100, 198, 200]);
    }
}
