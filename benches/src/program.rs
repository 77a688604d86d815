//! The `dittoq` binary, and what a run of any program costs.

use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, ensure};

use crate::output_path;

/// How often a running program's memory is read.
const SAMPLE: Duration = Duration::from_millis(2);

/// The argument of a benchmark that runs the binary. Add it with `#[command(flatten)]`.
#[derive(Clone, Debug, clap::Args)]
pub struct Binary {
    /// The dittoq binary to measure [default: a release build of this checkout]
    #[arg(long, value_name = "PATH")]
    dittoq: Option<PathBuf>,
}

impl Binary {
    /// Where it is, once it has been built.
    pub fn path(&self) -> anyhow::Result<PathBuf> {
        if let Some(path) = &self.dittoq {
            return fs::canonicalize(path).with_context(|| path.display().to_string());
        }
        let status = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
            .args(["build", "--quiet", "--release", "--package", "dittoq-cli"])
            .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
            .status()
            .context("cannot start cargo")?;
        ensure!(status.success(), "cannot build the dittoq binary");
        output_path("../release/dittoq")
    }
}

/// How a program ended, and what it cost.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// Its exit status.
    pub status: ExitStatus,
    /// The time from its start to its end.
    pub seconds: f64,
    /// The most memory that it had resident, its children aside. It needs Linux.
    pub mebibytes: f64,
}

impl Cost {
    /// Waits for a child that has just been started.
    pub fn of(mut child: Child) -> anyhow::Result<Self> {
        let (started, mut mebibytes) = (Instant::now(), None);
        loop {
            mebibytes = peak_mebibytes(child.id()).or(mebibytes);
            if let Some(status) = child.try_wait()? {
                return Ok(Self {
                    status,
                    seconds: started.elapsed().as_secs_f64(),
                    mebibytes: mebibytes.context("cannot read the program's memory in /proc")?,
                });
            }
            thread::sleep(SAMPLE);
        }
    }
}

/// The kernel keeps the peak, so a reading misses only what comes after the last one.
fn peak_mebibytes(process: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let peak = status.lines().find_map(|it| it.strip_prefix("VmHWM:"))?;
    let kibibytes: f64 = peak.trim().strip_suffix(" kB")?.parse().ok()?;
    Some(kibibytes / 1024.0)
}
