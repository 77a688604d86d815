//! The journal of finished jobs, which lets `dittoq run` resume where it stopped.
//!
//! A job is recorded after its output is written, in one unbuffered `write`. So a `kill -9` can
//! make a job run and print again, but can never lose a job.

mod format;

use std::collections::HashMap;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use crate::threads::lock;
use format::Contents;
pub use format::{Header, Key};

/// The lock is tried repeatedly, since a process that was just killed may not have released it yet.
const LOCK_TRIES: u32 = 50;
const LOCK_DELAY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub struct Journal {
    path: PathBuf,
    /// For each key, the number of finished jobs that no line of the input has matched yet.
    finished: Mutex<HashMap<Key, u32>>,
    damage: Option<(u64, u64)>,
    /// The file is locked for as long as it is open. This is `None` with `--dry-run`.
    file: Option<File>,
    /// Whether a write has failed. A record after a torn one would be unreadable.
    has_failed: Mutex<bool>,
}

impl Journal {
    /// Opens or creates the journal, locks it, and repairs a torn write at its end.
    pub fn open(path: &Path, header: &Header) -> anyhow::Result<Self> {
        let open = || {
            exists(path)?;
            let mut options = OpenOptions::new();
            let file = options.read(true).append(true).create(true).open(path);
            let file = file.context("cannot open the journal")?;
            take_lock(&file)?;
            let contents = format::read(BufReader::new(&file), header)?;
            repair(&file, &contents, header).context("cannot write the journal")?;
            anyhow::Ok(Self::new(path, contents, Some(file)))
        };
        open().with_context(|| path.display().to_string())
    }

    /// Reads the journal if there is one, and changes nothing.
    pub fn open_read_only(path: &Path, header: &Header) -> anyhow::Result<Self> {
        let read = || {
            if !exists(path)? {
                return anyhow::Ok(Contents::default());
            }
            let file = File::open(path).context("cannot open the journal")?;
            Ok(format::read(BufReader::new(file), header)?)
        };
        let contents = read().with_context(|| path.display().to_string())?;
        Ok(Self::new(path, contents, None))
    }

    fn new(path: &Path, contents: Contents, file: Option<File>) -> Self {
        Self {
            path: path.to_owned(),
            finished: Mutex::new(contents.finished),
            damage: contents.damage,
            file,
            has_failed: Mutex::new(false),
        }
    }

    pub fn warning(&self) -> Option<String> {
        let (path, (first, lines)) = (self.path.display(), self.damage?);
        Some(match lines - 1 {
            0 => format!("{path}:{first}: this record is damaged, so its job runs again"),
            more => format!(
                "{path}:{first}: this record and {more} more are damaged, so their jobs run again"
            ),
        })
    }

    /// Uses up one record of `key`, and returns whether there was one. Each record stands for one
    /// finished job.
    pub fn take_record(&self, key: Key) -> bool {
        match lock(&self.finished).get_mut(&key) {
            Some(jobs @ 1..) => *jobs -= 1,
            _ => return false,
        }
        true
    }

    /// Appends a record for each of one job's keys.
    pub fn record(&self, keys: &[Key]) -> anyhow::Result<()> {
        let mut has_failed = lock(&self.has_failed);
        let (Some(mut file), false) = (self.file.as_ref(), *has_failed) else {
            return Ok(());
        };
        let records = String::from_iter(keys.iter().map(|it| it.record()));
        let written = file.write_all(records.as_bytes());
        *has_failed = written.is_err();
        written.with_context(|| self.cannot_write())
    }

    /// Whether a write has failed, after which nothing more is recorded.
    pub fn has_failed(&self) -> bool {
        *lock(&self.has_failed)
    }

    /// Waits until the records are on the disk.
    pub fn sync(&self) -> anyhow::Result<()> {
        let synced = self.file.as_ref().map_or(Ok(()), File::sync_data);
        synced.with_context(|| self.cannot_write())
    }

    fn cannot_write(&self) -> String {
        format!("{}: cannot write the journal", self.path.display())
    }
}

/// Whether the file exists. Fails on a folder, a pipe or a device, which could block when opened or
/// never end when read.
fn exists(path: &Path) -> anyhow::Result<bool> {
    match path.metadata() {
        Ok(metadata) => ensure!(metadata.is_file(), "a journal must be a regular file"),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        Err(error) => return Err(error).context("cannot open the journal"),
    }
    Ok(true)
}

fn take_lock(file: &File) -> anyhow::Result<()> {
    for _ in 0..LOCK_TRIES {
        match file.try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::WouldBlock) => thread::sleep(LOCK_DELAY),
            Err(TryLockError::Error(error)) => {
                return Err(error).context("cannot lock the journal");
            }
        }
    }
    bail!("the journal is in use by another run; wait for that one, or give --journal another file")
}

fn repair(mut file: &File, contents: &Contents, header: &Header) -> io::Result<()> {
    file.set_len(contents.valid_bytes)?;
    if contents.valid_bytes == 0 {
        file.write_all(header.text().as_bytes())?;
        // Without this sync, a power cut could leave zeros in place of the header, and the file
        // would not be recognised as a journal.
        file.sync_data()?;
    } else if contents.needs_newline {
        file.write_all(b"\n")?;
    }
    Ok(())
}
