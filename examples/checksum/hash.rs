//! The stage that reads files.

use std::cell::RefCell;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::PathBuf;

use dittoq::pipeline::{Context, TaskError};
use rustix::fs::{Mode, OFlags};
use sha2::{Digest, Sha256};

#[derive(Clone)]
pub struct Hashed {
    pub path: PathBuf,
    pub digest: [u8; 32],
    pub size: u64,
}

thread_local!(static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; 128 << 10]));

pub fn hash(path: PathBuf, cx: Context<PathBuf>) -> Result<Hashed, TaskError> {
    // The file may have become a link or a pipe since the walk saw it.
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let mut file = File::from(rustix::fs::open(&path, flags, Mode::empty())?);
    if !file.metadata()?.is_file() {
        return Err(TaskError::permanent("it is no longer a regular file"));
    }
    let (mut hasher, mut size) = (Sha256::new(), 0);
    BUFFER.with_borrow_mut(|buffer| {
        // A thread cannot be interrupted, so a run that is no longer wanted has to notice.
        while !cx.is_cancelled() {
            match file.read(buffer) {
                Ok(0) => {
                    let digest = hasher.finalize().into();
                    return Ok(Hashed { path, digest, size });
                }
                Ok(count) => {
                    hasher.update(&buffer[..count]);
                    size += count as u64;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Err("cancelled".into())
    })
}
