//! The reading end of a job's standard output or standard error.

use std::io::{self, PipeWriter};

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tokio::sync::Semaphore;

use super::live::{LiveOutput, Stream};
use super::spill_buffer::SpillBuffer;

/// How many pipes stay open for background processes of finished jobs. Any more are closed.
pub const MAX_LEFT_OPEN: usize = 16;

/// The reading end of a pipe, or `None` once every writer has closed it.
#[derive(Debug)]
pub struct Pipe(Option<Receiver>);

impl Pipe {
    pub fn new() -> io::Result<(Self, PipeWriter)> {
        let (reader, writer) = io::pipe()?;
        rustix::io::ioctl_fionbio(&reader, true)?;
        let receiver = Receiver::from_owned_fd_unchecked(reader.into())?;
        Ok((Self(Some(receiver)), writer))
    }

    /// Reads to the end, and forwards the lines if the stream is `live`. Cancelling it loses
    /// nothing.
    pub async fn collect(
        &mut self,
        buffer: &mut SpillBuffer,
        live: Option<(&LiveOutput, Stream)>,
    ) -> io::Result<()> {
        while let Some(receiver) = &mut self.0 {
            if let Some((live, stream)) = live {
                live.forward(stream, buffer).await;
            }
            if receiver.read_buf(buffer.tail_mut()?).await? == 0 {
                self.0 = None;
            }
        }
        Ok(())
    }

    /// Reads to the end. If `buffer` fails, the rest is discarded, so that no writer blocks.
    pub async fn collect_or_discard(&mut self, buffer: &mut SpillBuffer) {
        if let (Err(_), Some(receiver)) = (self.collect(buffer, None).await, &mut self.0) {
            discard(receiver).await;
        }
    }

    /// Reads what has been written so far, and discards whatever is written later.
    pub fn abandon(&mut self, buffer: &mut SpillBuffer) -> io::Result<()> {
        static LEFT_OPEN: Semaphore = Semaphore::const_new(MAX_LEFT_OPEN);

        let Some(mut receiver) = self.0.take() else {
            return Ok(());
        };
        let mut rest = vec![0; rustix::io::ioctl_fionread(&receiver)? as usize];
        if !rest.is_empty() {
            let read = rustix::io::read(&receiver, &mut rest)?;
            buffer.append(&rest[..read])?;
        }
        // Closing the pipe would kill a background process at its next write.
        if let Ok(permit) = LEFT_OPEN.try_acquire() {
            tokio::spawn(async move {
                discard(&mut receiver).await;
                drop(permit);
            });
        }
        Ok(())
    }
}

async fn discard(receiver: &mut Receiver) {
    _ = tokio::io::copy(receiver, &mut tokio::io::sink()).await;
}
