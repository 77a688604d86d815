//! Starts child processes, reaps them, and suspends them along with this process.
//!
//! One thread reaps every child, whether or not the child leads a run. This process adopts the
//! orphans of its jobs, as the first process of a container does anyway. So no zombie remains, and
//! a process group is empty as soon as its last member has exited.

use std::collections::HashMap;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::thread::{self, Thread};

use anyhow::Context;
use nix::sys::signal::{SigSet, SigmaskHow, Signal::SIGTSTP};
use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitOptions, WaitStatus};
use tokio::sync::watch;

use super::watchdog::Watchdog;
use crate::signals::was_ignored;
use crate::threads::{self, lock};

/// The state of the process that leads a run's process group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LeaderState {
    Running,
    /// The system has stopped the process for using the terminal, and it would wait for ever.
    WantsTerminal,
    Exited(ExitStatus),
}

#[derive(Debug)]
struct Table {
    groups: HashMap<Pid, watch::Sender<LeaderState>>,
    watchdog: Watchdog,
}

/// The children of this process.
#[derive(Debug)]
pub struct Children {
    table: Mutex<Table>,
    /// A read lock is held from before a child starts until it is in the table. So a thread that
    /// holds the write lock finds every run in the table.
    starting: RwLock<()>,
    /// The signals that were blocked when this process started, which its jobs inherit.
    inherited_mask: SigSet,
    reaper: OnceLock<Thread>,
}

impl Children {
    /// Calls `work`, which may start children. Call this once, before the process has a second
    /// thread, since every thread must inherit a blocked SIGTSTP.
    pub fn scope<T>(work: impl FnOnce(Arc<Self>) -> anyhow::Result<T>) -> anyhow::Result<T> {
        const CANNOT_SET_UP: &str = "cannot set up signals";
        if was_ignored(Signal::CHILD.as_raw()) != Some(false) {
            // While SIGCHLD is ignored, the system discards exit statuses. Installing any handler
            // prevents that.
            let unread = Arc::new(AtomicBool::new(false));
            signal_hook::flag::register(Signal::CHILD.as_raw(), unread).context(CANNOT_SET_UP)?;
        }
        // If this fails, orphans go to the system's first process, as they do on other systems.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::set_child_subreaper(Some(rustix::process::getpid()));

        let children = Arc::new(Self {
            table: Mutex::new(Table {
                groups: HashMap::new(),
                watchdog: Watchdog::start(),
            }),
            starting: RwLock::new(()),
            inherited_mask: (SigSet::from(SIGTSTP).thread_swap_mask(SigmaskHow::SIG_BLOCK))
                .context(CANNOT_SET_UP)?,
            reaper: OnceLock::new(),
        });
        let start = |name, work: fn(&Self)| {
            let children = Arc::clone(&children);
            threads::spawn(name, move || work(&children))
        };
        _ = children.reaper.set(start("reaper", Self::reap)?);
        if was_ignored(Signal::TSTP.as_raw()) != Some(true)
            && !children.inherited_mask.contains(SIGTSTP)
        {
            start("suspender", Self::suspend_on_request)?;
        }

        let outcome = work(Arc::clone(&children));
        let watchdog = std::mem::take(&mut lock(&children.table).watchdog);
        drop(watchdog);
        outcome
    }

    /// Calls `spawn` with the signal mask for a job. `spawn` must start the leader of a new process
    /// group.
    pub(super) fn start(
        self: &Arc<Self>,
        spawn: impl FnOnce(&SigSet) -> io::Result<Pid>,
    ) -> io::Result<Child> {
        let _starting = (self.starting.read()).unwrap_or_else(PoisonError::into_inner);
        let id = spawn(&self.inherited_mask)?;
        let state = watch::Sender::new(LeaderState::Running);
        let mut table = lock(&self.table);
        table.groups.insert(id, state.clone());
        table.watchdog.register(id);
        drop(table);
        self.reaper.get().inspect(|it| it.unpark());
        let children = Arc::clone(self);
        Ok(Child {
            id,
            state,
            children,
        })
    }

    fn reap(&self) {
        loop {
            match rustix::process::wait(WaitOptions::UNTRACED) {
                Ok(Some((id, status))) if !self.publish_status(id, status) => {
                    // The process is an orphan, or else leads a run that is not in the table yet.
                    let _none_starting = self.starting.write();
                    self.publish_status(id, status);
                }
                Ok(_) | Err(Errno::INTR) => {}
                // There is no child until `start` makes one.
                Err(_) => thread::park(),
            }
        }
    }

    /// Passes `status` to the run that the process `id` leads. Returns whether there is such a run.
    fn publish_status(&self, id: Pid, status: WaitStatus) -> bool {
        let state = lock(&self.table).groups.get(&id).cloned();
        // The system may have reused the id of a leader that has exited.
        let Some(state) = state.filter(|it| !matches!(*it.borrow(), LeaderState::Exited(_))) else {
            return false;
        };
        match status.stopping_signal().map(Signal::from_named_raw) {
            None => {
                _ = state.send_replace(LeaderState::Exited(ExitStatus::from_raw(status.as_raw())))
            }
            Some(Some(Signal::TTIN | Signal::TTOU)) => {
                _ = state.send_replace(LeaderState::WantsTerminal)
            }
            Some(_) => {}
        }
        true
    }

    /// Passes each Ctrl-Z on to the jobs and stops this process. Continues the jobs when this
    /// process is continued.
    ///
    /// SIGTSTP keeps its default action, so the system decides whether to stop the process. It does
    /// not stop a process that no shell could continue, or one that has had SIGCONT meanwhile.
    fn suspend_on_request(&self) {
        let request = SigSet::from(SIGTSTP);
        let signal_jobs = |signal| {
            for group in lock(&self.table).groups.keys() {
                _ = rustix::process::kill_process_group(*group, signal);
            }
        };
        while request.wait().is_ok() {
            _ = nix::sys::signal::raise(SIGTSTP);
            let _none_starting = self.starting.write();
            signal_jobs(Signal::TSTP);
            // Unblocking delivers the SIGTSTP that was raised above, which stops this process.
            _ = request.thread_unblock();
            _ = request.thread_block();
            signal_jobs(Signal::CONT);
        }
    }
}

/// The leader of a process group. Dropping this kills the group, unless the leader has exited.
#[derive(Debug)]
pub(super) struct Child {
    id: Pid,
    state: watch::Sender<LeaderState>,
    children: Arc<Children>,
}

impl Child {
    pub fn status(&self) -> Option<ExitStatus> {
        match *self.state.borrow() {
            LeaderState::Exited(status) => Some(status),
            LeaderState::Running | LeaderState::WantsTerminal => None,
        }
    }

    /// Waits for a state that `is_wanted` accepts.
    pub async fn reached(&self, is_wanted: impl Fn(&LeaderState) -> bool) -> LeaderState {
        let mut states = self.state.subscribe();
        let state = states.wait_for(is_wanted).await;
        *state.expect("the child holds a sender")
    }

    /// Whether any process is left in the group.
    pub fn has_members(&self) -> bool {
        rustix::process::test_kill_process_group(self.id) != Err(Errno::SRCH)
    }

    pub fn signal_group(&self, signal: Signal) {
        // The group may have ended by itself.
        _ = rustix::process::kill_process_group(self.id, signal);
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.status().is_none() {
            self.signal_group(Signal::KILL);
        }
        let mut table = lock(&self.children.table);
        if (table.groups.get(&self.id)).is_some_and(|it| it.same_channel(&self.state)) {
            table.groups.remove(&self.id);
            table.watchdog.unregister(self.id);
        }
    }
}
