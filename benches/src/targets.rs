//! Measured figures beside the targets that they are held to.

use std::fmt;
use std::path::PathBuf;

use crate::Table;

/// A table of targets, each met or missed.
#[derive(Clone, Debug)]
pub struct Targets(Table);

impl Default for Targets {
    fn default() -> Self {
        Self(Table::new(["measure", "target", "measured", "verdict"]))
    }
}

impl Targets {
    /// Adds a row. Unless the figure is `complete`, the verdict says that it covers only a part.
    pub fn judge(&mut self, measure: &str, target: &str, figure: &str, met: bool, complete: bool) {
        let verdict = if met { "met" } else { "MISSED" };
        let scope = if complete { "" } else { ", in the part run" };
        self.0
            .row([measure, target, figure, &format!("{verdict}{scope}")]);
    }

    /// Whether no target was judged.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Writes `target/bench/NAME.csv`, and gives its path.
    pub fn save_csv(&self, name: &str) -> anyhow::Result<PathBuf> {
        self.0.save_csv(name)
    }
}

impl fmt::Display for Targets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
