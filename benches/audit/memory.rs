//! The peak memory of an audit that is overloaded, in a short run and in one ten times as long.
//!
//! Each run has a process of its own, whose resident peak the kernel reports.

use std::process::Command;
use std::{env, fs};

use anyhow::{Context, ensure};
use dittoq::Strategy;
use dittoq::audit::Mode;
use dittoq_benches::{Table, Targets};
use dittoq_load::Load;

use crate::audited;

/// What the manual states for one channel, in MiB.
const CAP: f64 = 64.0;

/// How much higher the longer run may peak, in MiB: one more round of the auditor's buffers.
const SLACK: f64 = 8.0;

/// The arguments that make this process one run.
#[derive(Debug, clap::Args)]
pub struct Child {
    #[arg(long, hide = true, num_args = 4)]
    child: Vec<String>,
}

impl Child {
    /// Does the run and prints its peak in KiB, if this process is one.
    pub fn serve(&self) -> anyhow::Result<bool> {
        let [strategy, capacity, mode, tasks] = &self.child[..] else {
            return Ok(false);
        };
        let channel = dittoq::channel("audited").strategy(strategy.parse()?);
        let channel = channel.capacity(capacity.parse()?).audit(mode.parse()?);
        audited::pass(channel, 4, Load::new(tasks.parse()?))?;
        let status = fs::read_to_string("/proc/self/status").context("this needs Linux's /proc")?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        println!("{}", peak.context("no VmHWM")?.trim_end_matches("kB"));
        Ok(true)
    }
}

fn peak(strategy: Strategy, capacity: usize, mode: Mode, tasks: u64) -> anyhow::Result<f64> {
    let output = Command::new(env::current_exe()?)
        .args(["--child", strategy.name(), &capacity.to_string()])
        .args([mode.name(), &tasks.to_string()])
        .output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "a run failed: {complaint}");
    Ok(String::from_utf8(output.stdout)?.trim().parse::<f64>()? / 1024.0)
}

pub fn measure(tasks: u64, targets: &mut Targets) -> anyhow::Result<()> {
    let lengths = [tasks, 10 * tasks];
    let [short, long] = lengths.map(|tasks| format!("MiB at {tasks} tasks"));
    let mut table = Table::new(["strategy", "capacity", &short, &long]);
    let (mut highest, mut growth) = (0.0, f64::MIN);
    for (strategy, capacity) in [
        (Strategy::SetArray, 1024),
        (Strategy::WorkStealing, 200_000),
        (Strategy::SetStack, 1024),
    ] {
        // The receivers' tallies grow with the length, so each length has its own baseline.
        let [short, long] = lengths.map(|tasks| {
            let off = peak(strategy, capacity, Mode::Off, tasks)?;
            anyhow::Ok(peak(strategy, capacity, Mode::Full, tasks)? - off)
        });
        let (short, long) = (short?, long?);
        (highest, growth) = (short.max(long).max(highest), growth.max(long - short));
        table.row([
            strategy.to_string(),
            capacity.to_string(),
            format!("{short:.1}"),
            format!("{long:.1}"),
        ]);
    }
    println!("Resident peak of a full audit with no work, over that of no audit\n\n{table}");
    table.save_csv("audit/memory")?;
    targets.judge(
        "memory after ten times the operations",
        &format!("within {SLACK} MiB, under {CAP} MiB"),
        &format!("{growth:+.1} MiB, {highest:.1} MiB"),
        growth <= SLACK && highest <= CAP,
        true,
    );
    Ok(())
}
