//! The temporary file that holds the blocks of all output buffers.
//!
//! Sharing one file means that any number of buffers need one descriptor. The file has no name, so
//! nothing is left behind however the process ends.

use std::fs::File;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use crate::threads;

/// The size of a block, in bytes.
pub const BLOCK: usize = 32 * 1024;

/// The temporary file. It exists for as long as any buffer has a block in it.
pub struct SpillFile {
    pub file: Option<Arc<File>>,
    /// How many blocks the file has.
    pub blocks: u64,
    /// The offsets of the blocks that no buffer uses.
    free: Vec<u64>,
}

impl SpillFile {
    const EMPTY: Self = Self {
        file: None,
        blocks: 0,
        free: Vec::new(),
    };

    pub fn lock() -> MutexGuard<'static, Self> {
        static FILE: Mutex<SpillFile> = Mutex::new(SpillFile::EMPTY);
        threads::lock(&FILE)
    }

    /// Allocates a block, and returns the file and the block's offset in it.
    pub fn allocate(&mut self) -> io::Result<(Arc<File>, u64)> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(Arc::new(tempfile::tempfile()?)),
        };
        let offset = self.free.pop().unwrap_or_else(|| {
            self.blocks += 1;
            (self.blocks - 1) * BLOCK as u64
        });
        Ok((Arc::clone(file), offset))
    }

    pub fn release(&mut self, offsets: &[u64]) {
        self.free.extend(offsets.iter().rev());
        if self.free.len() as u64 == self.blocks {
            *self = Self::EMPTY;
        }
    }
}
