//! The metrics file, which a reader sees whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Finds out now, not after the job, whether `path` can be written. Returns it as an absolute path.
pub(super) fn prepare(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    if is_replaceable(&path) {
        let draft = draft(&path);
        File::create_new(&draft)?;
        fs::remove_file(draft)?;
    }
    Ok(path)
}

pub(super) fn write(path: &Path, text: &str) -> io::Result<()> {
    if !is_replaceable(path) {
        return fs::write(path, text);
    }
    let draft = draft(path);
    let written = File::create_new(&draft)?.write_all(text.as_bytes());
    written
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| _ = fs::remove_file(&draft))
}

/// A symlink, a pipe or a device such as `/dev/stderr` is written through instead.
fn is_replaceable(path: &Path) -> bool {
    path.symlink_metadata()
        .map_or(true, |found| found.is_file())
}

/// A name beside `path` that no collector of `*.prom` picks up.
fn draft(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{:08x}.tmp", fastrand::u32(..)));
    name.into()
}
