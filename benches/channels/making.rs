//! The time that a small channel takes to make and to drop.

use std::hint::black_box;
use std::time::Instant;

use dittoq_benches::{Summary, Targets, interleave};

use crate::options::Options;
use crate::small::{self, MAKERS};

const CHANNELS: u32 = 100_000;

pub fn time(options: &Options, targets: &mut Targets) -> anyhow::Result<()> {
    let runs = interleave(options.rounds.rounds, &MAKERS, |maker| {
        let start = Instant::now();
        (0..CHANNELS).for_each(|_| drop(black_box((maker.make)())));
        Ok(start.elapsed().as_nanos() as f64 / f64::from(CHANNELS))
    })?;
    let costs = Vec::from_iter(runs.into_iter().map(Summary::of));
    let table = small::report("Making and dropping", "nanoseconds", &costs, targets);
    table.save_csv("channels/making")?;
    Ok(())
}
