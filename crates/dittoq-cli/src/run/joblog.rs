//! The job log, which has a row for each job that has ended, in the same columns as GNU parallel's.

use std::ffi::OsStr;
use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, anyhow, bail, ensure};
use signal_hook::consts::SIGTERM;

use crate::command::{Failure, Output};
use crate::escape;
use crate::threads::lock;
use crate::writer::write_whole;

const HEADER: &str = "Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand\n";

#[derive(Debug)]
pub struct JobLog {
    path: PathBuf,
    file: Mutex<File>,
}

impl JobLog {
    /// Opens the file that `--joblog` names. Its rows are kept if a `+` comes before its name. They
    /// are also kept if there is a `journal`, since their jobs do not run again.
    pub fn open(option: &Path, journal: Option<&Path>) -> anyhow::Result<Self> {
        let added_to = option.as_os_str().as_bytes().strip_prefix(b"+");
        let path = added_to.map_or(option, |it| Path::new(OsStr::from_bytes(it)));
        ensure!(
            !path.as_os_str().is_empty(),
            "--joblog needs a file after the +"
        );
        ensure!(
            path != Path::new("-"),
            "standard output is for the jobs; give --joblog a file of its own"
        );
        let open = || {
            let file = OpenOptions::new().append(true).create(true).open(path);
            let file = file.context("cannot open the job log")?;
            let metadata = file.metadata()?;
            // Any number of writers may share `/dev/null`.
            if !metadata.file_type().is_char_device() || file.is_terminal() {
                refuse_shared(&metadata, journal)?;
            }
            if metadata.is_file() && added_to.is_none() && journal.is_none() {
                file.set_len(0).context("cannot empty the job log")?;
            }
            anyhow::Ok((file.metadata()?.len() == 0, file))
        };
        let (is_empty, file) = open().with_context(|| path.display().to_string())?;
        let log = Self {
            path: path.to_owned(),
            file: Mutex::new(file),
        };
        if is_empty {
            log.write(HEADER)?;
        }
        Ok(log)
    }

    /// Adds the row of the job with this `number`. `output` is that of its last run.
    pub fn add(
        &self,
        number: u64,
        output: Option<&Output>,
        (exit_value, signal): (i32, i32),
    ) -> anyhow::Result<()> {
        let record = output.and_then(|it| it.record.as_ref());
        let started = record.map_or_else(SystemTime::now, |it| it.started);
        let started = started.duration_since(UNIX_EPOCH).unwrap_or_default();
        let (runtime, received, words) = record.map_or_else(Default::default, |it| {
            (it.runtime, it.stdout_bytes, &it.words[..])
        });
        let words = Vec::from_iter(words.iter().map(|it| escape::shell_word(it.as_bytes())));
        self.write(&format!(
            "{number}\t:\t{:.3}\t{:10.3}\t0\t{received}\t{exit_value}\t{signal}\t{}\n",
            started.as_secs_f64(),
            runtime.as_secs_f64(),
            words.join(" ")
        ))
    }

    fn write(&self, row: &str) -> anyhow::Result<()> {
        let written = write_whole(&lock(&self.file), |it| it.write_all(row.as_bytes()));
        // The I/O error is not kept as the cause. A closed pipe would be mistaken for that of
        // standard output, and would not be reported.
        written.map_err(|it| anyhow!("{}: cannot write the job log: {it}", self.path.display()))
    }
}

/// The columns `Exitval` and `Signal` of a job that succeeded.
pub const SUCCEEDED: (i32, i32) = (0, 0);

/// Returns the columns `Exitval` and `Signal` of a job that failed. A command that could not be
/// started gets the status that a shell would give it.
pub fn failed(failure: Option<&Failure>) -> (i32, i32) {
    match failure {
        Some(Failure::Status(it)) => (it.code().unwrap_or(0), it.signal().unwrap_or(0)),
        Some(Failure::TimedOut(_) | Failure::Terminal) => (-1, SIGTERM),
        Some(Failure::Start(_, it)) if it.kind() == io::ErrorKind::NotFound => (127, 0),
        Some(Failure::Start(..)) => (126, 0),
        _ => (-1, 0),
    }
}

/// Fails if the log's file is also a standard stream or the journal, which the log would corrupt.
fn refuse_shared(log: &Metadata, journal: Option<&Path>) -> anyhow::Result<()> {
    fn of(stream: impl AsFd) -> Option<Metadata> {
        let file = File::from(stream.as_fd().try_clone_to_owned().ok()?);
        file.metadata().ok()
    }
    for (name, other) in [
        ("standard output", of(io::stdout())),
        ("standard error", of(io::stderr())),
        ("standard input", of(io::stdin())),
        ("the journal", journal.and_then(|it| it.metadata().ok())),
    ] {
        if other.is_some_and(|it| (it.dev(), it.ino()) == (log.dev(), log.ino())) {
            bail!("this is {name} too; give --joblog a file of its own");
        }
    }
    Ok(())
}
