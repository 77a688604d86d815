//! The machine that a benchmark runs on, and where its files go.

use std::path::{Path, PathBuf};
use std::{env, fs, thread};

use anyhow::Context;

/// The number of cores that this process may use.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// One line on the hardware, to print above the figures.
pub fn machine() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info
        .lines()
        .filter_map(|line| line.split_once(':'))
        .find(|(key, _)| key.trim() == "model name")
        .map_or("unknown processor", |(_, model)| model.trim());
    let (os, arch) = (env::consts::OS, env::consts::ARCH);
    format!("{model}, {} cores, {os} on {arch}", cores())
}

/// The path of `file` under `target/bench/`, with its directories made.
pub fn output_path(file: &str) -> anyhow::Result<PathBuf> {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("");
    let target = env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into());
    let path = workspace.join(target).join("bench").join(file);
    if let Some(directory) = path.parent() {
        fs::create_dir_all(directory)
            .with_context(|| format!("cannot make {}", directory.display()))?;
    }
    Ok(path)
}
