//! One pass of tasks through an audited channel, on tokio.

use std::time::Duration;

use anyhow::bail;
use dittoq::ChannelBuilder;
use dittoq::audit::{Counts, Verdict};
use dittoq_load::{Load, Measurement};
use tokio::runtime::Runtime;

pub struct AuditedPass {
    /// Its time includes the audit's last check.
    pub measurement: Measurement,
    pub counts: Counts,
}

/// Runs `load` with `pairs` senders and as many receivers.
pub fn pass(channel: ChannelBuilder, pairs: usize, load: Load) -> anyhow::Result<AuditedPass> {
    let runtime = Runtime::new()?;
    let (tx, rx) = channel.build::<u64>()?;
    let loops = load.loops(vec![tx; pairs], vec![rx.clone(); pairs]);
    let pass = loops.run_on_tokio(&runtime, Duration::MAX)?;
    if let Some(Verdict::Violated(violation)) = rx.audit().map(|audit| audit.verdict()) {
        bail!(violation);
    }
    let elapsed = pass.start.elapsed();
    let verified = pass.verify()?.check_stats(rx.stats())?;
    Ok(AuditedPass {
        measurement: Measurement {
            elapsed,
            ..verified
        },
        counts: rx.audit().map(|audit| audit.counts()).unwrap_or_default(),
    })
}
