//! How a run ends: by itself, on a signal, or on a fault, and what it then says.

use std::future::pending;
use std::pin::pin;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::timeout;

use super::chain::{self, Chain, Faults};
use super::flow::Flow;
use super::{CLOSED_PIPE, is_closed_pipe};
use crate::BAD_INPUT;
use crate::signals::{Signal, Signals};

/// How long a stop waits for a reader that is not reading.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub enum Ending {
    Complete,
    Interrupted(Signal),
    Fault(anyhow::Error),
}

impl Ending {
    /// Waits until nothing runs any more.
    pub async fn of(
        chain: Chain,
        mut faults: Faults,
        flow: &Arc<Flow>,
        signals: &mut Signals,
    ) -> Self {
        let mut drain = pin!(async {
            let _held = chain.hold().await;
            chain.stop().await;
            pending::<()>().await;
        });
        let mut ending = tokio::select! {
            fault = faults.recv() => fault.map_or(Self::Complete, Self::Fault),
            signal = signals.next() => Self::Interrupted(signal),
        };
        if let Self::Interrupted(_) = ending {
            // This shuts the gate, so that no job starts once the notice is out.
            _ = futures::poll!(&mut drain);
            let notice = "waiting for the jobs that are running; Ctrl-C again kills them";
            drop(aside(flow, |flow| flow.console.say(notice)));
            tokio::select! {
                biased;
                () = &mut drain => {}
                fault = faults.recv() => {
                    ending = fault.map_or(ending, Self::Fault);
                }
                _ = signals.next() => {}
            }
        }
        chain.stop().await;
        _ = timeout(PATIENCE, async { while faults.recv().await.is_some() {} }).await;
        ending
    }

    /// Says how it went, and gives the exit status.
    pub async fn report(self, flow: &Arc<Flow>, signals: &mut Signals) -> ExitCode {
        let is_complete = matches!(self, Self::Complete);
        let (message, status) = self.verdict(flow);
        let said = aside(flow, move |flow| {
            flow.console.remove_bar();
            message.inspect(|message| flow.console.say(message));
        });
        tokio::select! {
            _ = said => {}
            _ = signals.next() => {}
            () = tokio::time::sleep(PATIENCE), if !is_complete => {}
        }
        status
    }

    fn verdict(self, flow: &Flow) -> (Option<String>, ExitCode) {
        let progress = &flow.progress;
        let (succeeded, failed) = (progress.succeeded.get(), progress.failed.get());
        let mut counts = format!("{} succeeded", jobs(succeeded));
        if failed > 0 {
            counts += &format!(", {failed} failed");
        }
        if let skipped @ 1.. = progress.skipped.get() {
            counts += &format!(", {skipped} had finished earlier");
        }
        let resume = match flow.journal {
            Some(_) => "; the same command runs the rest",
            None => "",
        };
        let (message, status) = match self {
            Self::Fault(fault) if is_closed_pipe(&fault) => return (None, CLOSED_PIPE.into()),
            Self::Fault(fault) => (format!("{fault:#}; stopped: {counts}{resume}"), BAD_INPUT),
            Self::Interrupted(signal) => {
                return (
                    Some(format!("interrupted: {counts}{resume}")),
                    signal.exit_code(),
                );
            }
            // Only a thread's panic leaves a job without an end.
            Self::Complete if progress.ended() != progress.accepted.get() => (
                format!("not every job has ended: {counts}{resume}"),
                BAD_INPUT,
            ),
            Self::Complete if flow.has_bad_input.load(Relaxed) => {
                (format!("stopped by bad input: {counts}"), BAD_INPUT)
            }
            Self::Complete if failed > 0 => (counts, 1),
            Self::Complete if progress.skipped.get() > 0 => (counts, 0),
            Self::Complete => return (None, ExitCode::SUCCESS),
        };
        (Some(message), status.into())
    }
}

fn jobs(count: u64) -> String {
    format!("{count} job{}", if count == 1 { "" } else { "s" })
}

/// Writes on a thread that nobody has to wait for, since a write blocks while its reader does.
fn aside(flow: &Arc<Flow>, write: impl FnOnce(&Flow) + Send + 'static) -> oneshot::Receiver<()> {
    let (flow, (done, written)) = (Arc::clone(flow), oneshot::channel());
    _ = chain::spawn("message", move || {
        write(&flow);
        _ = done.send(());
    });
    written
}
