//! Taking turns, so that a drift in the machine's speed falls on every contender alike.

use clap::builder::RangedU64ValueParser;

/// The arguments of every benchmark. Add them with `#[command(flatten)]`.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Rounds {
    /// Runs of each contender; the median is reported
    #[arg(long, default_value_t = 5, value_parser = RangedU64ValueParser::<usize>::new().range(1..=1000))]
    pub rounds: usize,

    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

/// Runs every contender once a round, and gives each one's results, in the order of `contenders`.
///
/// Each round starts one contender later than the one before. The first error ends it.
pub fn interleave<C, R>(
    rounds: usize,
    contenders: &[C],
    mut run: impl FnMut(&C) -> anyhow::Result<R>,
) -> anyhow::Result<Vec<Vec<R>>> {
    let mut results: Vec<_> = contenders.iter().map(|_| Vec::new()).collect();
    for round in 0..rounds {
        for turn in 0..contenders.len() {
            let index = (round + turn) % contenders.len();
            results[index].push(run(&contenders[index])?);
        }
    }
    Ok(results)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_rotate_and_results_stay_with_their_contender() {
        let mut order = String::new();
        let results = interleave(2, &['a', 'b', 'c'], |&name| {
            order.push(name);
            Ok(order.len())
        });
        assert_eq!(order, "abcbca");
        assert_eq!(results.unwrap(), [[1, 6], [2, 4], [3, 5]]);
    }
}
