//! Parked receivers: how soon they wake, and what they cost meanwhile.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use cpu_time::ProcessTime;
use dittoq_benches::{Plot, Summary, Table, Targets, interleave, percentile};
use futures::executor::block_on;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio::time::{MissedTickBehavior, interval};

use crate::grid::{Cell, Setting, USUAL};
use crate::options::Options;
use crate::rig::{Contender, Rx, Scenario, Shape, TaskKind, Tx};

const SHAPES: [Shape; 2] = [Shape::new(1, 1), Shape::new(1, 4)];
/// The pause between a thread's sends: long enough for receivers, and tokio's workers, to park.
const THREAD_GAP: Duration = Duration::from_micros(200);
/// The pause between a tokio task's sends: the finest that its timer has.
const TASK_GAP: Duration = Duration::from_millis(1);
/// Below this share of a core, in percent, the CPU used is that of taking the measurement.
const NO_CPU: f64 = 0.1;

/// Where the sender runs. A thread's send must also wake one of tokio's workers.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Task,
    Thread,
}

/// A light load: each task is the time at which it was sent.
#[derive(Clone, Copy)]
struct Trickle<'a> {
    runtime: &'a Runtime,
    origin: Origin,
    sends: usize,
    /// How long the channel then stays open and empty.
    idle: Duration,
}

struct Outcome {
    delays: Vec<Duration>,
    idle_cpu: Duration,
}

impl Scenario<u64> for Trickle<'_> {
    type Output = anyhow::Result<Outcome>;

    fn run(self, mut senders: Vec<impl Tx<u64>>, receivers: Vec<impl Rx<u64>>) -> Self::Output {
        let epoch = Instant::now();
        let now = move || epoch.elapsed().as_nanos() as u64;
        let sends = self.sends;
        let receivers = Vec::from_iter(receivers.into_iter().map(|mut rx| {
            let mut arrivals = Vec::with_capacity(sends);
            spawn(self.runtime, async move {
                while let Some(sent) = rx.take().await {
                    arrivals.push((sent, now()));
                }
                arrivals
            })
        }));
        let mut tx = senders.pop().context("no sender")?;
        if self.origin == Origin::Task {
            block_on(spawn(self.runtime, async move {
                let mut ticks = interval(TASK_GAP);
                ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
                for _ in 0..sends {
                    ticks.tick().await;
                    tx.put(now()).await;
                }
                // Closing wakes receivers too, and must not count as the last task's delay.
                ticks.tick().await;
            }))?;
            return collect(sends, receivers, Duration::ZERO);
        }
        for _ in 0..sends {
            thread::sleep(THREAD_GAP);
            block_on(tx.put(now()));
        }
        thread::sleep(10 * THREAD_GAP);
        let cpu = ProcessTime::try_now()?;
        thread::sleep(self.idle);
        let idle_cpu = cpu.try_elapsed()?;
        drop(tx);
        collect(sends, receivers, idle_cpu)
    }
}

/// Boxes the future, so that tokio's task machinery is compiled once.
pub fn spawn<R: Send + 'static>(
    runtime: &Runtime,
    future: impl Future<Output = R> + Send + 'static,
) -> JoinHandle<R> {
    runtime.spawn(futures::FutureExt::boxed(future))
}

fn collect(
    sends: usize,
    receivers: Vec<JoinHandle<Vec<(u64, u64)>>>,
    idle_cpu: Duration,
) -> anyhow::Result<Outcome> {
    let mut arrivals = Vec::new();
    for receiver in receivers {
        arrivals.extend(block_on(receiver)?);
    }
    arrivals.sort_unstable();
    arrivals.dedup_by_key(|&mut (sent, _)| sent);
    let arrived = arrivals.len();
    ensure!(arrived == sends, "{arrived} of {sends} tasks arrived");
    let delay = |(sent, received)| Duration::from_nanos(received - sent);
    let delays = arrivals.into_iter().map(delay).collect();
    Ok(Outcome { delays, idle_cpu })
}

/// The shapes that the filters admit, each with its contenders.
fn cases(options: &Options) -> impl Iterator<Item = (Shape, Vec<Contender>)> {
    let (setting, task) = (Setting::HEADLINE, TaskKind::U64);
    let cells = SHAPES.map(|shape| Cell {
        setting,
        task,
        shape,
    });
    let admitted = cells.into_iter().filter(|&cell| options.admits(cell));
    admitted.map(|cell| (cell.shape, cell.contenders(&options.contender)))
}

fn rounds(
    trickle: Trickle<'_>,
    shape: Shape,
    contenders: &[Contender],
    options: &Options,
) -> anyhow::Result<Vec<Vec<Outcome>>> {
    interleave(options.rounds.rounds, contenders, |contender| {
        let outcome = contender.run_async(shape, USUAL, trickle);
        outcome.with_context(|| format!("{contender} failed at {shape} under a light load"))
    })
}

/// Measures wake-up latency. Gives whether the filters left anything to run.
pub fn latency(
    runtime: &Runtime,
    options: &Options,
    targets: &mut Targets,
) -> anyhow::Result<bool> {
    let mut table = Table::new(["case", "contender", "p50 µs", "p99 µs"]);
    let mut plot = Plot::new("Wake-up latency at p99", "case", "microseconds");
    for (origin, source, gap) in [
        (Origin::Task, "task", TASK_GAP),
        (Origin::Thread, "thread", THREAD_GAP),
    ] {
        for (shape, contenders) in cases(options) {
            let case = format!("from a {source}, {shape}");
            let sends = (10 * options.length()).div_duration_f64(gap) as usize;
            let idle = Duration::ZERO;
            let trickle = Trickle {
                runtime,
                origin,
                sends,
                idle,
            };
            let runs = rounds(trickle, shape, &contenders, options)?;
            let mut tails = Vec::new();
            for (&contender, mut runs) in contenders.iter().zip(runs) {
                let [p50, p99] = [50.0, 99.0].map(|percent| {
                    let delays = runs.iter_mut().map(|r| percentile(&mut r.delays, percent));
                    Summary::of(delays.map(|delay| delay.as_secs_f64() * 1e6))
                });
                let (name, figures) = (contender.name(), [p50, p99].map(|p| format!("{p:.2}")));
                table.row([&case, name, &figures[0], &figures[1]]);
                plot.point(contender, &case, p99);
                tails.push((contender, p99.median));
            }
            judge_tails(&case, &tails, options, targets);
        }
    }
    if table.is_empty() {
        return Ok(false);
    }
    println!("Wake-up latency at a light load\n\n{table}");
    table.save_csv("channels/latency")?;
    plot.save_bars("channels/latency")?;
    Ok(true)
}

fn judge_tails(case: &str, tails: &[(Contender, f64)], options: &Options, targets: &mut Targets) {
    let peers = tails.iter().filter(|(contender, _)| contender.is_peer());
    let Some((peer, best)) = peers.min_by(|a, b| a.1.total_cmp(&b.1)) else {
        return;
    };
    for (ours, tail) in tails.iter().filter(|(contender, _)| contender.is_ours()) {
        targets.judge(
            &format!("Wake-up p99 {case}: {ours} over the best peer"),
            "≤ 1.2",
            &format!("{:.2}, against {peer}", tail / best),
            tail / best <= 1.2,
            options.contender.is_empty(),
        );
    }
}

/// Measures the CPU used while receivers wait. Gives whether the filters left anything to run.
pub fn idle(runtime: &Runtime, options: &Options, targets: &mut Targets) -> anyhow::Result<bool> {
    let Some((shape, contenders)) = cases(options).last() else {
        return Ok(false);
    };
    let idle = Duration::from_millis(200).max(options.length());
    let (origin, sends) = (Origin::Thread, 20);
    let trickle = Trickle {
        runtime,
        origin,
        sends,
        idle,
    };
    let runs = rounds(trickle, shape, &contenders, options)?;
    let mut table = Table::new(["contender", "percent of a core"]);
    for (contender, runs) in contenders.into_iter().zip(runs) {
        let shares = runs.iter().map(|run| run.idle_cpu.div_duration_f64(idle));
        let used = Summary::of(shares.map(|share| share * 100.0));
        table.row([contender.to_string(), format!("{used:.3}")]);
        if contender.is_ours() {
            targets.judge(
                &format!("CPU while idle: {contender}"),
                &format!("none (< {NO_CPU}% of a core)"),
                &format!("{:.3}%", used.median),
                used.median < NO_CPU,
                true,
            );
        }
    }
    println!("CPU of the whole process while receivers wait, {shape}\n\n{table}");
    table.save_csv("channels/idle")?;
    Ok(true)
}
