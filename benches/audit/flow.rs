//! One run of tasks through a channel on tokio.

use std::time::{Duration, Instant};

use anyhow::{bail, ensure};
use dittoq::audit::{Counts, Verdict};
use dittoq::{ChannelBuilder, Receiver};
use dittoq_benches::Work;
use futures::future::try_join_all;

/// When the senders stop.
#[derive(Clone, Copy)]
pub enum Until {
    Time(Duration),
    Tasks(u64),
}

pub struct Run {
    pub tasks: u64,
    pub time: Duration,
    pub counts: Counts,
}

/// Runs `pairs` senders and as many receivers. The time includes the audit's last check.
#[tokio::main]
pub async fn run(
    channel: ChannelBuilder,
    pairs: u64,
    work: Work,
    until: Until,
) -> anyhow::Result<Run> {
    let (tx, rx) = channel.build::<u64>()?;
    let share = match until {
        Until::Time(_) => u64::MAX,
        Until::Tasks(tasks) => tasks / pairs,
    };
    let started = Instant::now();
    let mut receivers = Vec::new();
    for tx in vec![tx; pairs as usize] {
        receivers.push(tokio::spawn(receive(rx.clone(), work)));
        tokio::spawn(async move {
            for task in 0..share {
                if tx.send(task).await.is_err() {
                    break;
                }
            }
        });
    }
    if let Until::Time(length) = until {
        tokio::time::sleep(length).await;
        rx.close();
    }
    let deliveries: u64 = try_join_all(receivers).await?.into_iter().sum();
    if let Some(Verdict::Violated(violation)) = rx.audit().map(|audit| audit.verdict()) {
        bail!(violation);
    }
    let (time, stats) = (started.elapsed(), rx.stats());
    ensure!(
        deliveries == stats.sent + stats.duplicates,
        "{deliveries} deliveries do not fit {stats:?}"
    );
    Ok(Run {
        tasks: stats.sent,
        time,
        counts: rx.audit().map(|audit| audit.counts()).unwrap_or_default(),
    })
}

async fn receive(mut rx: Receiver<u64>, work: Work) -> u64 {
    let mut deliveries = 0;
    while rx.recv().await.is_some() {
        work.run();
        deliveries += 1;
    }
    deliveries
}
