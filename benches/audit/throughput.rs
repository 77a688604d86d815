//! Distinct tasks a second with each recorder, over the same with no audit.

use std::ops::RangeInclusive;
use std::time::Duration;

use dittoq::Strategy::{self, SetArray, SetQueue, SetStack, WorkStealing};
use dittoq::audit::{Mode, Recorder};
use dittoq_benches::{Summary, Table, Targets, Work, interleave};
use dittoq_load::{Load, calibrate};

use crate::audited::{self, AuditedPass};

const TARGET: f64 = 0.9;

/// The limits on the number of tasks in a pass.
const TASKS: RangeInclusive<u64> = 4096..=1 << 28;

/// A strategy, how many senders and as many receivers it has, and the work per task.
type Cell = (Strategy, usize, Duration);

/// One recorder in one cell.
struct Finding {
    recorder: Recorder,
    work: Duration,
    ratio: f64,
    skipped: u64,
}

pub fn sample(rounds: usize, length: Duration, targets: &mut Targets) -> anyhow::Result<()> {
    let cells = [
        (SetArray, 1),
        (SetArray, 4),
        (WorkStealing, 4),
        (SetQueue, 4),
    ];
    let cells = cells.map(|(strategy, pairs)| (strategy, pairs, Duration::ZERO));
    let findings = measure(Mode::Sample, &cells, rounds, length)?;
    for &recorder in Recorder::ALL {
        let (ratio, _) = worst(&findings, recorder, Duration::ZERO);
        let measure = format!("sample, no work, {recorder}: worst cell");
        targets.judge(
            &measure,
            "≥ 0.9",
            &format!("{ratio:.2}"),
            ratio >= TARGET,
            true,
        );
    }
    Ok(())
}

pub fn full(rounds: usize, length: Duration, targets: &mut Targets) -> anyhow::Result<()> {
    let work = Duration::from_micros(10);
    let cells = [
        (SetArray, 4, work),
        (WorkStealing, 4, work),
        (SetStack, 4, work),
        (SetArray, 4, Duration::ZERO),
    ];
    let findings = measure(Mode::Full, &cells, rounds, length)?;
    for &recorder in Recorder::ALL {
        let (ratio, skipped) = worst(&findings, recorder, work);
        targets.judge(
            &format!("full, {work:?} of work, {recorder}: worst cell"),
            "≥ 0.9, none skipped",
            &format!("{ratio:.2}, {skipped} skipped"),
            ratio >= TARGET && skipped == 0,
            true,
        );
    }
    Ok(())
}

/// The lowest ratio, and all that was skipped.
fn worst(findings: &[Finding], recorder: Recorder, work: Duration) -> (f64, u64) {
    let own = (findings.iter()).filter(|it| (it.recorder, it.work) == (recorder, work));
    own.fold((f64::INFINITY, 0), |(ratio, skipped), it| {
        (ratio.min(it.ratio), skipped + it.skipped)
    })
}

fn measure(
    mode: Mode,
    cells: &[Cell],
    rounds: usize,
    length: Duration,
) -> anyhow::Result<Vec<Finding>> {
    let mut audits = vec![(Mode::Off, Recorder::default())];
    audits.extend(Recorder::ALL.iter().map(|&recorder| (mode, recorder)));
    let mut table = Table::new([
        "strategy",
        "shape",
        "work",
        "recorder",
        "M tasks/s off",
        "M tasks/s audited",
        "ratio",
        "checked/s",
        "skipped",
    ]);
    let mut findings = Vec::new();
    for &(strategy, pairs, work) in cells {
        let busy = Work::lasting(work);
        let pass = |(mode, recorder), tasks| {
            let channel = dittoq::channel("audited").strategy(strategy);
            let load = Load {
                work: busy,
                ..Load::new(tasks)
            };
            audited::pass(channel.audit(mode).recorder(recorder), pairs, load)
        };
        let mut sized = Vec::new();
        for &audit in &audits {
            let measure = |tasks| Ok(pass(audit, tasks)?.measurement);
            // An audit's cost varies over a pass, so a short probe would misjudge the rate.
            sized.push((audit, calibrate(length, length, TASKS, measure)?));
        }
        let runs = interleave(rounds, &sized, |&(audit, tasks)| pass(audit, tasks))?;
        let millions = |runs: &[AuditedPass]| {
            Summary::of(runs.iter().map(|run| run.measurement.per_second() / 1e6))
        };
        let off = millions(&runs[0]);
        for (&(_, recorder), runs) in audits.iter().zip(&runs).skip(1) {
            let checked = |run: &AuditedPass| {
                run.counts.operations as f64 / run.measurement.elapsed.as_secs_f64()
            };
            let finding = Finding {
                recorder,
                work,
                ratio: millions(runs).median / off.median,
                skipped: runs.iter().map(|run| run.counts.skipped).sum(),
            };
            table.row([
                strategy.to_string(),
                format!("{pairs}×{pairs}"),
                format!("{work:?}"),
                recorder.to_string(),
                format!("{off:.3}"),
                format!("{:.3}", millions(runs)),
                format!("{:.2}", finding.ratio),
                format!("{:.0}", Summary::of(runs.iter().map(checked)).median),
                finding.skipped.to_string(),
            ]);
            findings.push(finding);
        }
    }
    println!("audit = \"{mode}\"\n\n{table}");
    table.save_csv(&format!("audit/{mode}"))?;
    Ok(findings)
}
