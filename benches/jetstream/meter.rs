//! The time that a run takes, and the CPU time of both ends.

use std::fs;
use std::time::Instant;

use anyhow::{Context, Result};
use cpu_time::ProcessTime;
use dittoq_testkit::server::Server;

/// Linux reports CPU time in hundredths of a second, whatever its timer's rate.
const MICROS_A_TICK: f64 = 10_000.0;

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub tasks_a_second: f64,
    pub client_micros: f64,
    pub server_micros: f64,
}

impl Cost {
    /// Runs `work`, which deals with `tasks` tasks.
    pub async fn of<T>(
        server: &Server,
        tasks: u64,
        work: impl Future<Output = Result<T>>,
    ) -> Result<(Self, T)> {
        let (server_before, client, began) = (micros(server)?, ProcessTime::now(), Instant::now());
        let (outcome, tasks) = (work.await?, tasks as f64);
        let cost = Self {
            tasks_a_second: tasks / began.elapsed().as_secs_f64(),
            client_micros: client.elapsed().as_secs_f64() * 1e6 / tasks,
            server_micros: (micros(server)? - server_before) / tasks,
        };
        Ok((cost, outcome))
    }
}

/// The server's user and system time so far.
fn micros(server: &Server) -> Result<f64> {
    let path = format!("/proc/{}/stat", server.id());
    let stat = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
    let after_name = stat.rsplit(')').next().unwrap_or_default();
    let ticks = after_name.split_whitespace().skip(11).take(2);
    Ok(ticks.map(str::parse::<f64>).sum::<Result<f64, _>>()? * MICROS_A_TICK)
}
