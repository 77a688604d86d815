//! Writes to a file or a stream with no buffer, so that what has been written survives a `kill -9`.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use rustix::event::{PollFd, PollFlags};

/// Calls `write` to append to `file`. If that fails, as on a full disk, its partial output is
/// removed from a regular file.
pub fn write_whole<T>(
    file: &File,
    write: impl FnOnce(&mut Writer) -> io::Result<T>,
) -> io::Result<T> {
    let mut writer = Writer::to(file);
    let outcome = write(&mut writer);
    if outcome.is_err() && writer.written > 0 {
        _ = remove_written(file, writer.written);
    }
    outcome
}

/// Removes the last `bytes` bytes that were written, if they are still the end of a regular file.
fn remove_written(mut file: &File, bytes: u64) -> io::Result<()> {
    let (metadata, end) = (file.metadata()?, file.stream_position()?);
    if let Some(start) = end.checked_sub(bytes)
        && metadata.is_file()
        && metadata.len() == end
    {
        file.set_len(start)?;
        file.seek(SeekFrom::Start(start))?;
    }
    Ok(())
}

/// A writer that counts its bytes, and that waits if the file is non-blocking and full.
pub struct Writer<'a> {
    file: &'a File,
    written: u64,
}

impl<'a> Writer<'a> {
    pub fn to(file: &'a File) -> Self {
        Self { file, written: 0 }
    }
}

impl Write for Writer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        loop {
            match self.file.write(bytes) {
                // Another process that shares the stream has made it non-blocking.
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    rustix::event::poll(&mut [PollFd::new(self.file, PollFlags::OUT)], None)?;
                }
                written => return written.inspect(|bytes| self.written += *bytes as u64),
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
