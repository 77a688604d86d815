//! The `--halt` option, which ends `dittoq run` early when jobs fail.

use std::num::NonZeroU64;
use std::str::FromStr;

use crate::shutdown::Phase;

/// The value of `--halt`, as GNU parallel spells it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    Never,
    /// Once this many jobs have failed, the shutdown advances to this phase.
    After(NonZeroU64, Phase),
}

impl Halt {
    /// Returns the phase to advance to after this many failures, if the halt is due exactly then.
    pub fn at(self, failure: u64) -> Option<Phase> {
        match self {
            Self::After(failures, phase) if failures.get() == failure => Some(phase),
            _ => None,
        }
    }
}

impl FromStr for Halt {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected never, soon or now, or a count of failures from 1, as in \
            soon,fail=3";

        let (when, condition) = text.split_once(',').unwrap_or((text, "fail=1"));
        let phase = match when {
            "never" | "0" if when == text => return Ok(Self::Never),
            "soon" | "1" => Phase::Draining,
            "now" | "2" => Phase::Terminating,
            _ => return Err(EXPECTED),
        };
        match condition.split_once('=') {
            Some(("fail", count)) if count.ends_with('%') => Err(
                "the list is read as the jobs need it, so a share of it is not known; give a \
                 count, as in soon,fail=3",
            ),
            Some(("fail", count)) => Ok(Self::After(count.parse().or(Err(EXPECTED))?, phase)),
            Some(("success" | "done", _)) => Err("only failures halt a run, as in now,fail=1"),
            _ => Err(EXPECTED),
        }
    }
}
