//! A buffer for a run's output. Its last block is in memory, and the others spill to disk.

use std::fs::File;
use std::io::{self, BufRead, BufWriter, Read, Write};
use std::mem;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::spill_file::{BLOCK, SpillFile};

/// The initial capacity is small, since most commands print one line or nothing.
const INITIAL_CAPACITY: usize = 256;

/// A sequence of bytes of any length, which can be read many times.
#[derive(Debug, Default)]
pub struct SpillBuffer {
    file: Option<Arc<File>>,
    /// The offsets of the full blocks in `file`.
    offsets: Vec<u64>,
    tail: Vec<u8>,
}

impl SpillBuffer {
    pub fn len(&self) -> u64 {
        self.offsets.len() as u64 * BLOCK as u64 + self.tail.len() as u64
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn reader(&self) -> impl BufRead {
        Reader {
            buffer: self,
            offsets: &self.offsets,
            block: Vec::new(),
            unread: 0,
            tail: &self.tail,
        }
    }

    /// Writes the whole buffer, and returns its last byte.
    pub fn write_to(&self, to: &mut impl Write) -> io::Result<Option<u8>> {
        let (mut reader, mut last) = (self.reader(), None);
        while let bytes @ [.., end] = reader.fill_buf()? {
            to.write_all(bytes)?;
            last = Some(*end);
            let written = bytes.len();
            reader.consume(written);
        }
        Ok(last)
    }

    /// Writes the whole buffer with `prefix` before each line, and with a newline at its end.
    pub fn write_lines_to(&self, to: &mut impl Write, prefix: &[u8]) -> io::Result<()> {
        let (mut reader, mut is_mid_line) = (self.reader(), false);
        let mut writer = BufWriter::with_capacity(BLOCK, to);
        let mut write = || {
            while let bytes @ [_, ..] = reader.fill_buf()? {
                for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
                    writer.write_all(if is_mid_line { b"" } else { prefix })?;
                    writer.write_all(piece)?;
                    is_mid_line = !piece.ends_with(b"\n");
                }
                let written = bytes.len();
                reader.consume(written);
            }
            writer.write_all(if is_mid_line { b"\n" } else { b"" })?;
            writer.flush()
        };
        let written = write();
        // Dropping a `BufWriter` flushes it, which would write again after a failure.
        _ = writer.into_parts();
        written
    }

    /// Whether the block in memory has a newline. That block holds the latest read.
    pub(super) fn has_new_line(&self) -> bool {
        self.tail.contains(&b'\n')
    }

    /// Removes and returns everything up to the last newline, if the block in memory has one.
    pub(super) fn take_lines(&mut self) -> Self {
        let Some(last) = self.tail.iter().rposition(|byte| *byte == b'\n') else {
            return Self::default();
        };
        // The capacity for the next read is twice the size of this one, so that a busy job's reads
        // grow large.
        let mut rest = Self::default();
        rest.tail.reserve_exact(BLOCK.min(self.tail.len() * 2));
        rest.tail.extend(self.tail.drain(last + 1..));
        mem::replace(self, rest)
    }

    pub(super) fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.tail_mut().map(|tail| tail.extend_from_slice(bytes))
    }

    /// Returns the block in memory, with spare capacity to append to.
    pub(super) fn tail_mut(&mut self) -> io::Result<&mut Vec<u8>> {
        while self.tail.len() >= BLOCK {
            self.spill().map_err(|error| {
                let folder = std::env::temp_dir();
                let message = format!("cannot keep the output in {}: {error}", folder.display());
                io::Error::new(error.kind(), message)
            })?;
        }
        let held = self.tail.len();
        let wanted = (held * 2).clamp(INITIAL_CAPACITY, BLOCK);
        self.tail.reserve_exact(wanted - held);
        Ok(&mut self.tail)
    }

    fn spill(&mut self) -> io::Result<()> {
        let (file, offset) = SpillFile::lock().allocate()?;
        if let Err(error) = file.write_all_at(&self.tail[..BLOCK], offset) {
            SpillFile::lock().release(&[offset]);
            return Err(error);
        }
        self.file = Some(file);
        self.offsets.push(offset);
        self.tail.drain(..BLOCK);
        Ok(())
    }
}

impl Drop for SpillBuffer {
    fn drop(&mut self) {
        if !self.offsets.is_empty() {
            SpillFile::lock().release(&self.offsets);
        }
    }
}

struct Reader<'a> {
    buffer: &'a SpillBuffer,
    /// The blocks that are still to be loaded.
    offsets: &'a [u64],
    block: Vec<u8>,
    /// How many bytes at the end of `block` are still to be read.
    unread: usize,
    tail: &'a [u8],
}

impl BufRead for Reader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.unread == 0 {
            let (Some(file), [offset, rest @ ..]) = (&self.buffer.file, self.offsets) else {
                return Ok(self.tail);
            };
            self.block.resize(BLOCK, 0);
            file.read_exact_at(&mut self.block, *offset)?;
            (self.offsets, self.unread) = (rest, BLOCK);
        }
        Ok(&self.block[BLOCK - self.unread..])
    }

    fn consume(&mut self, bytes: usize) {
        match self.unread {
            0 => self.tail.consume(bytes),
            _ => self.unread -= bytes,
        }
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let bytes = self.fill_buf()?.read(into)?;
        self.consume(bytes);
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_that_share_the_file_keep_their_own_bytes_and_give_their_blocks_back() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut buffers: [(SpillBuffer, Vec<u8>); 4] = Default::default();
        for _ in 0..600 {
            let (buffer, expected) = &mut buffers[random.usize(..4)];
            let tail = buffer.tail_mut().unwrap();
            let spare = tail.capacity() - tail.len();
            let bytes = vec![random.u8(..); random.usize(1..=2 * spare).min(spare)];
            tail.extend(&bytes);
            expected.extend(&bytes);
            assert!(tail.capacity() <= BLOCK);
            if random.u8(..40) == 0 {
                let mut read = Vec::new();
                assert_eq!(
                    buffer.write_to(&mut read).unwrap(),
                    expected.last().copied()
                );
                assert!(read == *expected && buffer.len() == read.len() as u64);
                (*buffer, *expected) = Default::default();
            }
        }
        assert!(SpillFile::lock().blocks > 10);
        drop(buffers);
        assert!(SpillFile::lock().file.is_none());
    }
}
