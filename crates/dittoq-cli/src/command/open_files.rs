//! The limit on open files, which bounds the number of concurrent runs.

use anyhow::bail;
use rustix::process::Resource;

use super::pipe;
use crate::threads;

/// Raises the limit on open files as far as `runs` concurrent runs need. Fails if the system does
/// not allow that.
pub fn raise_open_file_limit(runs: usize) -> anyhow::Result<()> {
    /// A run keeps the reading ends of its two pipes open.
    const FILES_PER_RUN: u64 = 2;
    /// A run needs this many more files while it starts. Each thread starts one run at a time.
    const FILES_PER_START: u64 = 2;
    const OTHER_FILES: u64 = 48 + pipe::MAX_LEFT_OPEN as u64;

    let starts = runs.min(threads::cores()) as u64;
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
