//! Lets async handlers write to the console, which blocks.

use std::future::pending;
use std::sync::Arc;

use dittoq::pipeline::TaskError;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use crate::console::Console;

/// The handlers' access to the console. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Printer {
    pub console: Arc<Console>,
    /// The first failed write is sent here.
    pub errors: mpsc::Sender<anyhow::Error>,
}

impl Printer {
    /// Calls `write` on a blocking thread. If it fails, this never returns, since the task itself
    /// has not failed. The process then stops, and returns the task to the store.
    pub async fn write<T: Send + 'static>(
        self,
        write: impl FnOnce(&Console) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<T, TaskError> {
        match spawn_blocking(move || write(&self.console)).await? {
            Ok(written) => Ok(written),
            Err(error) => {
                _ = self.errors.try_send(error);
                pending().await
            }
        }
    }
}
