//! Running a command on one line, with no shell, and keeping what it prints.
//!
//! Each run leads a process group of its own. So a terminal's Ctrl-C does not reach it, and one
//! signal kills it with its children.

mod guard;
mod spool;
mod template;

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rustix::fs::Access;
use rustix::process::{Pid, Resource, Signal, WaitId, WaitIdOptions};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::process::{Child, Command};

pub use guard::Guard;
pub use spool::Spool;
pub use template::Template;

/// How often a run is looked at, in case it has been stopped.
const STOP_CHECK: Duration = Duration::from_millis(500);

/// What a run has printed.
#[derive(Debug, Default)]
pub struct Output {
    pub stdout: Spool,
    pub stderr: Spool,
}

/// Why a run failed.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{}", describe(*.0))]
    Status(ExitStatus),
    #[error("cannot start {0:?}: {1}")]
    Start(OsString, io::Error),
    #[error("it asked for the terminal, as for a password, and jobs have none")]
    Terminal,
    #[error("{0}")]
    Io(io::Error),
}

impl Failure {
    /// Whether another attempt is sure to fail as well.
    pub fn is_permanent(&self) -> bool {
        use io::ErrorKind::{ArgumentListTooLong, InvalidInput};
        match self {
            Self::Start(_, error) => matches!(error.kind(), ArgumentListTooLong | InvalidInput),
            Self::Terminal => true,
            Self::Status(_) | Self::Io(_) => false,
        }
    }
}

fn describe(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (Some(code), _) => format!("exit status {code}"),
        (_, Some(signal)) => format!("killed by signal {signal}"),
        _ => status.to_string(),
    }
}

/// A command, ready to run on any line.
#[derive(Clone, Debug)]
pub struct Runner {
    template: Template,
    /// Looked up once, unless the line is part of its name.
    program: Option<PathBuf>,
    guard: Arc<Guard>,
}

impl Runner {
    /// Fails unless the first of `words` names a program.
    pub fn new(words: Vec<OsString>, guard: &Arc<Guard>) -> anyhow::Result<Self> {
        let template = Template::new(words)?;
        Ok(Self {
            program: template.program().map(locate).transpose()?,
            template,
            guard: Arc::clone(guard),
        })
    }

    pub fn template(&self) -> &Template {
        &self.template
    }

    /// Runs the command until it has exited and its output has ended.
    ///
    /// Dropping the future kills the run with its children. `output` keeps what was read by then.
    pub async fn run(&self, line: &[u8], output: &mut Output) -> Result<(), Failure> {
        let mut group = self.start(line)?;
        let stuck = stopped_by_terminal(group.id);
        let status = tokio::select! {
            biased;
            status = group.end(output) => status.map_err(Failure::Io)?,
            () = stuck => return Err(Failure::Terminal),
        };
        if !status.success() {
            return Err(Failure::Status(status));
        }
        Ok(())
    }

    fn start(&self, line: &[u8]) -> Result<Group<'_>, Failure> {
        let mut words = self.template.fill(line);
        let name = words.next().expect("a template has a first word");
        let leader = Command::new(self.program.as_deref().unwrap_or(Path::new(&name)))
            .arg0(&name)
            .args(words)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .spawn()
            .map_err(|error| Failure::Start(name, error))?;
        let id = leader
            .id()
            .and_then(|id| Pid::from_raw(id.try_into().ok()?));
        let id = id.expect("a child has an id until it is reaped");
        self.guard.watch(id);
        let guard = &self.guard;
        Ok(Group { id, leader, guard })
    }
}

/// The processes of one run, which are killed if it is dropped before its end.
struct Group<'a> {
    id: Pid,
    leader: Child,
    guard: &'a Guard,
}

impl Group<'_> {
    async fn end(&mut self, output: &mut Output) -> io::Result<ExitStatus> {
        let (stdout, stderr) = (self.leader.stdout.take(), self.leader.stderr.take());
        tokio::try_join!(
            collect(stdout.expect("it is piped"), &mut output.stdout),
            collect(stderr.expect("it is piped"), &mut output.stderr),
        )?;
        // This comes last: until the leader is reaped, no other group can get its id.
        self.leader.wait().await
    }
}

impl Drop for Group<'_> {
    fn drop(&mut self) {
        if self.leader.id().is_some() {
            guard::kill(self.id);
        }
        self.guard.forget(self.id);
    }
}

async fn collect(mut pipe: impl AsyncRead + Unpin, spool: &mut Spool) -> io::Result<()> {
    while pipe.read_buf(spool.room()?).await? > 0 {}
    Ok(())
}

/// Returns once the system has stopped the group for using the terminal. It would wait for ever.
async fn stopped_by_terminal(leader: Pid) {
    let signals = [Signal::TTIN, Signal::TTOU].map(|it| Some(it.as_raw()));
    loop {
        tokio::time::sleep(STOP_CHECK).await;
        let options = WaitIdOptions::STOPPED | WaitIdOptions::NOHANG;
        if let Ok(Some(status)) = rustix::process::waitid(WaitId::Pid(leader), options)
            && signals.contains(&status.stopping_signal())
        {
            return;
        }
    }
}

/// The file that `name` stands for, by the rules of `execvp`.
fn locate(name: &OsStr) -> anyhow::Result<PathBuf> {
    let is_program =
        |path: &Path| path.is_file() && rustix::fs::access(path, Access::EXEC_OK).is_ok();
    let bytes = name.as_encoded_bytes();
    let hint = match bytes.contains(&b' ') {
        true => "; no shell splits it, so give each word as an argument of its own",
        false => "",
    };
    if bytes.contains(&b'/') {
        let path = Path::new(name);
        ensure!(path.exists(), "command not found: {name:?}{hint}");
        ensure!(is_program(path), "{name:?} is not an executable file");
        return Ok(path.to_owned());
    }
    let folders = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    // An empty entry means the current folder, and a bare name would be looked up again.
    let mut paths = std::env::split_paths(&folders).map(|it| Path::new(".").join(it).join(name));
    let found = paths.find(|path| is_program(path));
    found.with_context(|| format!("command not found in PATH: {name:?}{hint}"))
}

/// Raises the limit on open files if `runs` at once need that, or fails if it cannot go so high.
pub fn allow_runs(runs: usize) -> anyhow::Result<()> {
    /// Two pipes and the handle that tells of the exit.
    const FILES_PER_RUN: u64 = 3;
    /// A run needs this many more while it starts, and each thread starts one at a time.
    const FILES_PER_START: u64 = 4;
    const OTHER_FILES: u64 = 48;

    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let starts = runs.min(threads) as u64;
    let needed = runs as u64 * FILES_PER_RUN + starts * FILES_PER_START + OTHER_FILES;
    let mut limit = rustix::process::getrlimit(Resource::Nofile);
    if limit.current.is_none_or(|files| files >= needed) {
        return Ok(());
    }
    limit.current = Some(needed);
    if rustix::process::setrlimit(Resource::Nofile, limit).is_err() {
        bail!(
            "{runs} jobs at once need {needed} open files, which is over the limit; \
             run fewer at once, or raise `ulimit -Hn`"
        );
    }
    Ok(())
}
