//! The processes of one run, from their start to their end.
//!
//! Each run has a process group of its own. So a terminal's Ctrl-C does not reach the run, and one
//! signal reaches both the command and its children.

use std::ffi::OsString;
use std::future::pending;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::process::ExitStatus;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::Signal;
use tokio::time::{sleep, timeout};

use super::children::{Child, Children, LeaderState};
use super::clock::sleep_awake;
use super::exec;
use super::live::{LiveOutput, Stream};
use super::outcome::{Failure, Output};
use super::pipe::Pipe;

/// How long output is still read after the leader has exited. The leader may have started a
/// process, such as `tee`, that is still writing.
const LINGER: Duration = Duration::from_secs(1);
/// How often a group that has been signalled is checked for members.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long to wait after SIGKILL. A process survives that signal if it is stuck in a system call,
/// or belongs to another user.
const KILL_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct ProcessGroup {
    leader: Child,
    stdout: Pipe,
    stderr: Pipe,
    has_had_sigterm: bool,
    pub output: Output,
}

impl ProcessGroup {
    pub fn start(
        children: &Arc<Children>,
        program: Option<&Path>,
        words: &[OsString],
    ) -> io::Result<Self> {
        let ((stdout, out), (stderr, err)) = (Pipe::new()?, Pipe::new()?);
        let streams = [out.as_fd(), err.as_fd()];
        Ok(Self {
            leader: children.start(|mask| exec::spawn(program, words, streams, mask))?,
            stdout,
            stderr,
            has_had_sigterm: false,
            output: Output::default(),
        })
    }

    /// Returns the leader's exit status, if it has exited.
    pub fn status(&self) -> Option<ExitStatus> {
        self.leader.status()
    }

    /// Waits until the leader has exited and the output is complete. Cancelling it loses nothing.
    ///
    /// Standard output is the job's result, so it is read for as long as it is open and the group
    /// has a member. `on_stdout_held` is called repeatedly while that delays the end of the run.
    /// This waits neither for standard error nor for a daemon, which leaves the group.
    pub async fn finish(
        &mut self,
        live: Option<&LiveOutput>,
        on_stdout_held: impl Fn(),
    ) -> Result<ExitStatus, Failure> {
        let (leader, is_stdout_open) = (&self.leader, AtomicBool::new(true));
        let exit = || async {
            match leader.reached(|it| *it != LeaderState::Running).await {
                LeaderState::Exited(status) => Ok(status),
                LeaderState::Running | LeaderState::WantsTerminal => Err(Failure::Terminal),
            }
        };
        let complete = async {
            let stdout = async {
                let live = live.zip(Some(Stream::Stdout));
                let collected = self.stdout.collect(&mut self.output.stdout, live).await;
                is_stdout_open.store(false, Relaxed);
                collected
            };
            let live = live.zip(Some(Stream::Stderr));
            tokio::try_join!(stdout, self.stderr.collect(&mut self.output.stderr, live))?;
            exit().await
        };
        let lingered = async {
            let status = exit().await?;
            loop {
                sleep_awake(LINGER).await;
                if !(is_stdout_open.load(Relaxed) && leader.has_members()) {
                    return Ok(status);
                }
                on_stdout_held();
            }
        };
        // Reading is polled last. Otherwise a job that never stops printing would use up the tokio
        // task's cooperative budget, and starve the other branch.
        let status = tokio::select! {
            biased;
            status = lingered => status,
            status = complete => status,
        }?;
        self.abandon_pipes()?;
        Ok(status)
    }

    /// Sends SIGTERM, sends SIGKILL once `grace` completes, and waits until the group is empty.
    pub async fn terminate(&mut self, grace: impl Future<Output = ()>) -> io::Result<()> {
        let leader = &self.leader;
        if !std::mem::replace(&mut self.has_had_sigterm, true) {
            leader.signal_group(Signal::TERM);
            // A stopped process acts on SIGTERM only once it is continued.
            leader.signal_group(Signal::CONT);
        }
        let emptied = || async {
            leader
                .reached(|it| matches!(it, LeaderState::Exited(_)))
                .await;
            while leader.has_members() {
                sleep(POLL_INTERVAL).await;
            }
        };
        let read = async {
            tokio::join!(
                self.stdout.collect_or_discard(&mut self.output.stdout),
                self.stderr.collect_or_discard(&mut self.output.stderr),
            );
            pending().await
        };
        tokio::select! {
            biased;
            () = emptied() => {}
            () = grace => {
                leader.signal_group(Signal::KILL);
                _ = timeout(KILL_TIMEOUT, emptied()).await;
            }
            () = read => {}
        }
        self.abandon_pipes()
    }

    fn abandon_pipes(&mut self) -> io::Result<()> {
        self.stdout.abandon(&mut self.output.stdout)?;
        self.stderr.abandon(&mut self.output.stderr)
    }
}
