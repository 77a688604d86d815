//! Writing the metrics file atomically, so that a reader never sees a part of it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Checks that `path` can be written, so that a mistake shows before the job runs and not after it.
/// Returns the absolute path.
pub(super) fn prepare(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    if is_replaceable(&path) {
        let temporary = temporary_path(&path);
        File::create_new(&temporary)?;
        fs::remove_file(temporary)?;
    }
    Ok(path)
}

pub(super) fn write(path: &Path, text: &str) -> io::Result<()> {
    if !is_replaceable(path) {
        return fs::write(path, text);
    }
    let temporary = temporary_path(path);
    let written = File::create_new(&temporary)?.write_all(text.as_bytes());
    written
        .and_then(|()| fs::rename(&temporary, path))
        .inspect_err(|_| _ = fs::remove_file(&temporary))
}

/// Returns whether a rename may replace `path`. A symlink, a pipe or a device such as `/dev/stderr`
/// must be written to directly instead.
fn is_replaceable(path: &Path) -> bool {
    path.symlink_metadata()
        .map_or(true, |found| found.is_file())
}

/// Returns a name in the same directory as `path`, which a collector of `*.prom` files ignores.
fn temporary_path(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{:08x}.tmp", fastrand::u32(..)));
    name.into()
}
