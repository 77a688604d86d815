//! The auditor finds no violation in real channels, finds the violations of mutants, and uses
//! bounded memory.

#![cfg(not(dittoq_loom))]

mod channels;
#[allow(dead_code)]
#[path = "../conformance/support/load.rs"]
mod load;
mod memory;
mod mutants;
mod observing;

use dittoq::audit::{Audit, Mode, Recorder, Verdict, Violation};
use dittoq::{ChannelBuilder, Strategy};

/// Returns a channel builder for every strategy with every recorder.
fn each_channel(mode: Mode) -> impl Iterator<Item = (Strategy, ChannelBuilder)> {
    Strategy::ALL.iter().flat_map(move |&strategy| {
        let channel = dittoq::channel("audited").strategy(strategy).audit(mode);
        (Recorder::ALL.iter()).map(move |&recorder| (strategy, channel.clone().recorder(recorder)))
    })
}

fn violation(audit: &Audit) -> Option<Violation> {
    match audit.verdict() {
        Verdict::PresumedCorrect => None,
        Verdict::Violated(violation) => Some(violation),
    }
}

#[track_caller]
fn assert_no_violation(audit: Option<Audit>) {
    if let Some(violation) = violation(&audit.expect("an audit")) {
        panic!("false alarm on {:?}: {violation}", violation.strategy());
    }
}

/// Returns `usual`, multiplied by `DITTOQ_CASES` for a longer run.
fn scaled(usual: u64) -> u64 {
    usual * std::env::var("DITTOQ_CASES").map_or(1, |times| times.parse().unwrap())
}
