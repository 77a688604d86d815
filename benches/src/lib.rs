//! What the benchmarks share: interleaved rounds, their summaries, tables, CSV files and plots.
//!
//! ```no_run
//! use dittoq_benches::{Summary, Table, interleave};
//!
//! # fn tasks_per_second(_: &str) -> anyhow::Result<f64> { Ok(1.0) }
//! let contenders = ["ours", "theirs"];
//! let samples = interleave(5, &contenders, |name| tasks_per_second(name))?;
//!
//! let mut table = Table::new(["contender", "tasks a second"]);
//! for (name, samples) in contenders.iter().zip(samples) {
//!     table.row([name.to_string(), format!("{:.0}", Summary::of(samples))]);
//! }
//! println!("{table}");
//! table.save_csv("example")?;
//! # anyhow::Ok(())
//! ```

mod host;
mod plot;
mod program;
mod rounds;
mod summary;
mod table;
mod targets;

pub use dittoq_load::{Tally, Work};
pub use host::{cores, machine, output_path};
pub use plot::Plot;
pub use program::{Binary, Cost};
pub use rounds::{Rounds, interleave};
pub use summary::{Summary, geometric_mean, percentile};
pub use table::Table;
pub use targets::Targets;
