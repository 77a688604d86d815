//! The handlers that read the file system. Each blocks, and is safe to run twice.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dittoq::pipeline::{Context, TaskError};
use sha2::{Digest, Sha256};

/// Only so much of a line is kept, so that one endless line cannot fill memory.
const MOST_LINE_BYTES: u64 = 4096;

#[derive(Clone)]
pub struct Hashed {
    pub path: Arc<Path>,
    pub sha256: String,
}

#[derive(Clone)]
pub struct Counts {
    pub bytes: i64,
    pub lines: i64,
    /// It has no NUL.
    pub is_text: bool,
}

/// Gives the regular files in `directory`, and feeds its stage the directories. Links are left out.
pub fn list(directory: PathBuf, cx: Context<PathBuf>) -> Result<Vec<PathBuf>, TaskError> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        match entry.file_type()? {
            kind if kind.is_dir() => cx.feed(entry.path()),
            kind if kind.is_file() => files.push(entry.path()),
            _ => {}
        }
    }
    Ok(files)
}

/// `buffer` is the worker's own, and serves for file after file.
#[expect(clippy::ptr_arg, reason = "the state is a `Vec`")]
pub fn hash(buffer: &mut Vec<u8>, path: PathBuf) -> Result<Hashed, TaskError> {
    let (mut file, mut hasher) = (File::open(&path)?, Sha256::new());
    while let read @ 1.. = file.read(buffer)? {
        hasher.update(&buffer[..read]);
    }
    let (path, sha256) = (path.into(), format!("{:x}", hasher.finalize()));
    Ok(Hashed { path, sha256 })
}

pub fn count(path: PathBuf) -> Result<Counts, TaskError> {
    let (mut bytes, mut lines, mut is_text, mut last) = (0, 0, true, b'\n');
    for byte in BufReader::new(File::open(path)?).bytes() {
        last = byte?;
        bytes += 1;
        lines += i64::from(last == b'\n');
        is_text &= last != 0;
    }
    lines += i64::from(last != b'\n');
    Ok(Counts {
        bytes,
        lines,
        is_text,
    })
}

/// The lines of a file, without their endings.
pub fn lines(path: &Path) -> io::Result<impl Iterator<Item = io::Result<String>> + use<>> {
    let mut reader = BufReader::new(File::open(path)?);
    let mut next_line = move || {
        let mut line = Vec::new();
        if (&mut reader)
            .take(MOST_LINE_BYTES)
            .read_until(b'\n', &mut line)?
            == 0
        {
            return Ok(None);
        }
        if line.pop_if(|end| *end == b'\n').is_none() {
            reader.skip_until(b'\n')?;
        }
        Ok(Some(String::from_utf8_lossy(&line).into_owned()))
    };
    Ok(std::iter::from_fn(move || next_line().transpose()))
}
